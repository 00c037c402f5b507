"""An auction's instrument is its weight in the won arm, less that in the lost one."""

from dataclasses import replace

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import RULES, exposures

from bidlift.models.joins.aggregates import ZERO_BID
from bidlift.models.joins.bid_win import HELD_OUT, LOST, UNPRICED, WON
from bidlift.models.outcomes.instruments import (
    BID_ON,
    DISCOUNT,
    DRAWN,
    EQUATIONS,
    GHOSTS,
    REPEAT,
    Instruments,
)


def one_round(arm, auctions, context=0, own_rules=RULES, has_ghosts=False, **columns):
    """The instruments, and Z [equation, row]."""
    instruments, new = Instruments.starting(RULES), exposures(HOUR, arm, auctions, **columns)
    instruments.start_experiments(new, 0, own_rules, has_ghosts)
    instruments.make_room(4)
    z, context = np.zeros((EQUATIONS, len(new))), context + np.zeros(len(new), int)
    for weighted, _ in instruments.add_exposures(
        new, context, 2 * HOUR, own_rules, True, has_ghosts
    ):
        z[weighted.equation, weighted.rows] = weighted.weights @ [-1, 1]
    return instruments, z


def test_winning_less_its_chance_has_an_equation_for_each_band_of_activity():
    _, z = one_round([LOST, WON] * 2, [8000, 2000, 3000, 7000], activity=[0, 0, 3, 3])
    assert z[[0, 2]] == pytest.approx(np.array([[-0.2, 0.8, 0, 0], [0, 0, -0.7, 0.3]]), abs=0.005)
    assert not np.delete(z, [0, 2], axis=0).any()


def test_repeats_are_compared_among_themselves_as_well_as_with_all():
    _, z = one_round([LOST, WON] * 2, [8000, 2000, 3000, 7000], frequency=[0, 0, 2, 2])
    assert z[0] == pytest.approx([-0.45, 0.55] * 2, abs=0.005)
    assert z[REPEAT] == pytest.approx([0, 0, -0.7, 0.3], abs=0.005)


def test_zero_bid_has_no_chance_unless_the_log_shows_zero_bids_winning():
    _, z = one_round([LOST, LOST, WON], 500, step=[ZERO_BID, 0, 0])
    assert z[0] == pytest.approx([0, -0.5, 0.5])
    _, z = one_round([LOST, WON], [700, 300], step=ZERO_BID)
    assert z[0] == pytest.approx([-0.3, 0.7], abs=0.01)


def test_wins_keep_some_weight_when_nothing_is_lost():
    assert one_round(WON, 1e9)[1][0] == pytest.approx(0.001)


def test_discount_less_its_mean_is_an_instrument_among_priced_wins_alone():
    _, z = one_round([LOST, WON, WON, WON], [9, 9, 3000, 1000], discount=[*[UNPRICED] * 2, 2, 10])
    assert z[DISCOUNT] == pytest.approx([0, 0, -2 / 16, 6 / 16], abs=0.001)


def test_being_bid_on_is_an_instrument_across_contexts_once_some_are_held_out():
    _, z = one_round([LOST, WON, HELD_OUT], [450, 450, 100], context=[0, 0, 1])
    # The round counts by its share of wins.
    assert z[BID_ON] == pytest.approx(0.5 * np.array([0.1, 0.1, -0.9]))
    assert z[0] == pytest.approx([-0.5, 0.5, 0])


def test_ghost_wins_take_the_place_of_every_other_instrument():
    _, z = one_round([WON, HELD_OUT], [900, 100], has_ghosts=True, discount=[3, UNPRICED])
    assert z[GHOSTS[0]] == pytest.approx([0.1, -0.9])
    assert not np.delete(z, GHOSTS[0], axis=0).any()


def test_drawn_bid_is_centred_in_each_context_whatever_was_won():
    own, columns = replace(RULES, random_bids=True), {"step": [0, 40, ZERO_BID, 300, 300]}
    columns |= {"auctions": [300, 100, 50, 10, 10], "context": [0, 0, 0, 1, 1]}
    _, z = one_round([LOST, WON, LOST, WON, LOST], own_rules=own, **columns)
    _, unlucky = one_round([WON, LOST, LOST, LOST, LOST], own_rules=own, **columns)
    assert z[DRAWN, 1] > 0 and z[DRAWN] == pytest.approx(
        z[DRAWN, 1] * np.array([-1 / 3, 1, 0, 0, 0])
    )
    assert unlucky[DRAWN] == pytest.approx(z[DRAWN])


def test_context_where_our_bid_alone_decides_is_not_by_chance():
    instruments, _ = one_round([LOST, WON] * 2, 500, context=[0, 0, 1, 1], step=[0, 0, 0, 40])
    assert instruments.by_chance[:2].tolist() == [True, False] and instruments.is_by_chance
    assert not one_round([LOST, WON], 500, step=[0, 40])[0].is_by_chance


def test_discordance_counts_the_pairs_that_nested_loops_find():
    rng = np.random.default_rng(0)
    context, step, auctions, won = rng.integers([0, -3, 1, 0], [3, 3, 5, 2], (60, 4)).T
    expected = np.zeros((4, 2))
    for win in np.flatnonzero(won):
        for loss in np.flatnonzero((won == 0) & (context == context[win])):
            pairs = auctions[win] * auctions[loss] / auctions[context == context[win]].sum()
            expected[context[win]] += pairs * (step[loss] >= step[win]), pairs
    assert one_round(won, auctions, context, step=step)[0].discordance == pytest.approx(expected)

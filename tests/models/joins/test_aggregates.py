import math

import numpy as np
import pytest
from blocks import bids, rows
from logs import HOUR, bid, rules

from bidlift.models.joins.aggregates import (
    ABOVE,
    BELOW,
    EXACT,
    STEP,
    WinMatches,
    rival_bids_shown,
    step_of,
    sum_rival_bids,
    sum_totals,
)

NAN = math.nan


def ladder(price):
    return math.ceil(100 * math.log(price))


def test_price_on_a_step_stays_there_and_one_just_above_goes_up():
    steps = np.arange(-2000, 2000)
    assert step_of(np.exp(steps * STEP)).tolist() == steps.tolist()
    assert step_of(np.exp(steps * STEP) * 1.0001).tolist() == (steps + 1).tolist()


def test_zero_and_infinity_stand_at_the_ends_of_the_ladder():
    assert step_of(np.array([0, np.inf])).tolist() == [ladder(1e-30), ladder(1e30)]


def test_totals_are_summed_by_round_and_context():
    offers = bids(bid("a", 1), bid("b", HOUR, bid=0), bid("c", HOUR + 1), bid("d", 2, "u", "app"))
    won, price = np.array([True, False, True, False]), np.array([1.5, NAN, 0.5, NAN])
    totals = sum_totals(offers, won, price, rules())
    assert rows(totals, "label", "auctions", "wins", "spend", "offers", "offered") == [
        ("app", 1, 0, 0.0, 1, 2.0),
        ("web", 1, 1, 0.5, 1, 2.0),
        ("web", 2, 1, 1.5, 1, 2.0),
    ]


@pytest.mark.parametrize(
    ("won", "price", "expected"),
    [
        pytest.param(True, 1.5, (1.5, 1.5), id="known"),
        pytest.param(True, NAN, (0, 2), id="unknown"),
        pytest.param(True, 0.0, (0, 0), id="free"),
        pytest.param(True, 1500.0, (0, 2), id="a thousand times too high"),
        pytest.param(True, 20.0, (0, 2), id="ten times the bid"),
        pytest.param(True, 2.5, (2.5, 2.5), id="with a fee"),
        pytest.param(True, 0.0015, (0.0015, 2), id="a thousand times too low"),
        pytest.param(False, NAN, (0, 0), id="lost"),
    ],
)
def test_bid_stands_in_for_the_cost_of_a_win_with_no_plausible_price(won, price, expected):
    totals = sum_totals(bids(bid("a", 0, bid=2.0)), np.array([won]), np.array([price]), rules())
    assert rows(totals, "spend", "cost") == [expected]


@pytest.mark.parametrize(
    ("auction", "won", "price", "min_to_win", "side", "at"),
    [
        ("second_price", True, 1.5, NAN, EXACT, 1.5),
        ("second_price", True, 1.5, 1.2, EXACT, 1.2),
        ("second_price", True, NAN, NAN, BELOW, 2.0),
        ("second_price", True, 1500.0, NAN, BELOW, 2.0),
        ("second_price", False, NAN, NAN, ABOVE, 2.0),
        ("first_price", True, 2.0, NAN, BELOW, 2.0),
        ("first_price", True, 2.0, 1.2, EXACT, 1.2),
        ("first_price", False, NAN, 500.0, EXACT, 500.0),
        ("first_price", False, NAN, 0.0, ABOVE, 2.0),
    ],
)
def test_rival_bid_is_known_or_bounded_by_our_own(auction, won, price, min_to_win, side, at):
    own = rules(campaigns={"x": {"auction": auction}})
    offers = bids(bid("a", 0, bid=2.0, campaign="x"))
    won, price, min_to_win = (np.array([value]) for value in (won, price, min_to_win))
    rivals = sum_rival_bids(offers, won, rival_bids_shown(offers, won, price, min_to_win, own), own)
    assert rows(rivals, "side", "step") == [(side, ladder(at))]


def test_like_auctions_of_a_round_share_a_row_and_a_zero_bid_tells_nothing():
    offers = bids(bid("z", 1, "u", "tv", bid=0), *(bid("a", at) for at in (1, 2, 3, HOUR + 1)))
    unknown = np.full(5, NAN)
    rivals = sum_rival_bids(offers, np.arange(5) == 3, unknown, rules())
    expected = [("web", BELOW, 1), ("web", ABOVE, 1), ("web", ABOVE, 2)]
    assert rows(rivals, "label", "side", "auctions") == expected


def test_rival_bids_of_other_contexts_and_steps_have_rows_of_their_own():
    offers = bids(bid("a", 1, bid=1.0), bid("b", 1, bid=2.0), bid("c", 1, "u", "app", bid=2.0))
    unknown = np.full(3, NAN)
    rivals = sum_rival_bids(offers, np.zeros(3, bool), unknown, rules())
    assert rows(rivals, "label", "step") == [("app", ladder(2)), ("web", 0), ("web", ladder(2))]


def test_price_of_a_zero_bid_says_nothing_about_the_price_unit():
    totals = sum_totals(bids(bid("a", 0, bid=0)), np.array([True]), np.array([1.5]), rules())
    assert rows(totals, "cost") == [(1.5,)]


def test_matched_and_unmatched_wins_are_counted_by_round():
    matches = WinMatches.of(np.array([1, 2, HOUR, HOUR + 1]), np.bool_([1, 0, 1, 0]), rules())
    assert rows(matches, "matched", "unmatched") == [(0, 1), (2, 1)]

from datetime import timedelta

import numpy as np
import pytest
from logs import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    START,
    awkward_log,
    bid,
    brute_force,
    conversion,
    learn,
    nonzero,
    rules,
    totals,
    win,
)

WEB = ("default", "web")


@pytest.mark.parametrize("attribution", ["every_auction", "last_auction"])
@pytest.mark.parametrize("join_on", ["user_id", "auction_id"])
@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 2, 3, 4, 5))]
)
def test_joins_equal_a_brute_force_join_however_time_is_cut(seed, join_on, attribution):
    own = rules(join_on=join_on, attribution=attribution)
    until = [16 * HOUR, 6 * HOUR + 7 * MINUTE][seed % 2]
    log = [
        [event for event in events if event["arrival"] <= START + until]
        for events in awkward_log(seed, own, late=True)
    ]
    ledger, expected = brute_force(own, *log, until)
    for steps in 1, 23:
        learner, tables = learn(own, *log, until, steps)
        assert totals(tables) == expected
        assert nonzero(learner.ledger.lines()) == nonzero(ledger)


def test_win_that_arrives_before_its_bid_still_joins():
    _, tables = learn(rules(), [bid("a", MINUTE), bid("b", MINUTE)], [win("a", 0, price=1.5)])
    assert totals(tables) == {WEB: (2, 1, 0, 1.5)}


def test_win_beats_a_loss_notice_in_either_order():
    notices = [win("a", 1, won=False), win("a", 2), win("b", 1), win("b", 2, won=False)]
    _, tables = learn(rules(), [bid("a", 0), bid("b", 0)], notices)
    assert totals(tables) == {WEB: (2, 2, 0, 2.0)}


def test_win_with_an_unknown_price_counts_and_adds_no_spend():
    _, tables = learn(rules(), [bid("a", 0)], [win("a", 1, price=float("nan"))])
    assert totals(tables) == {WEB: (1, 1, 0, 0.0)}


def test_bid_repeated_past_the_horizon_is_a_new_auction():
    learner, _ = learn(rules(), [bid("a", 0), bid("a", HOUR), bid("a", HOUR + SECOND)])
    assert nonzero(learner.ledger.lines())["bids"] == {"read": 3, "lost": 2, "duplicate": 1}


def test_refund_under_its_orders_id_is_no_duplicate():
    orders = [conversion("u", HOUR, 30, "o1"), conversion("u", 2 * HOUR, -30, "o1")]
    learner, _ = learn(rules(), [bid("a", 0)], [], orders)
    assert nonzero(learner.ledger.lines())["conversions"] == {"read": 2, "attributed": 2}


@pytest.mark.parametrize("steps", [1, 48])
def test_bot_does_not_move_the_lift_even_when_it_is_found_late(steps):
    rng = np.random.default_rng(1)
    bids = [bid(f"a{n}", n * 5 * SECOND, f"u{n}") for n in range(4000)]
    wins = [win(f"a{n}", n * 5 * SECOND) for n in range(0, 4000, 2)]
    buyers = np.flatnonzero(rng.random(4000) < np.tile([0.3, 0.1], 2000)).tolist()
    orders = [conversion(f"u{n}", n * 5 * SECOND + MINUTE) for n in buyers]
    bot_bids = [bid(f"b{n}", n * 10 * SECOND, "bot") for n in range(1500)]
    bot_wins = [win(f"b{n}", n * 10 * SECOND) for n in range(1500)]
    bot_orders = [conversion("bot", 30 * MINUTE, 500)]
    own = rules(max_auctions_per_user=700)

    _, clean = learn(own, bids, wins, orders, steps=steps)
    learner, tables = learn(own, bids + bot_bids, wins + bot_wins, orders + bot_orders, DAY, steps)
    assert tables.lift[0] == pytest.approx(clean.lift[0], abs=0.3 * clean.lift_sd[0])
    assert tables.lift_sd[0] == pytest.approx(clean.lift_sd[0], rel=0.25)
    assert totals(tables)[WEB][:3] == (5500, 3500, len(orders))
    assert learner.ledger.lines()["conversions"]["unattributed"] == 1


def test_contexts_past_the_limit_are_counted_on_the_star_row_with_a_warning():
    bids = [bid(f"a{n}", n, context=f"c{n}") for n in range(5)]
    _, tables = learn(rules(max_contexts=3, round=timedelta(hours=6)), bids)
    assert tables.context == ("c0", "c1", "c2", "*")
    assert tables.evidence.totals[:, 0].tolist() == [1, 1, 1, 2]
    assert (tables.warnings & 64).all()

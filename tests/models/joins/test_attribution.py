from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from blocks import TIMEOUT, auction, auctions, conversions, decided, gathered, rows, step_through
from logs import DAY, HOUR, MINUTE, conversion, rules

from bidlift.models.joins.attribution import AttributionJoin
from bidlift.models.joins.bid_win import LOST, WON
from bidlift.models.joins.bots import MAX_CONVERSIONS_PER_USER
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.exposures import Exposures, OtherWins


def follow(settled, orders, *times, **changes):
    blocks = [auctions(*settled), conversions(*orders)]
    return step_through(AttributionJoin(), blocks, *times, own_rules=rules(**changes))


def net(kind, name, records):
    """A column's sum by context, without the contexts where it comes to nothing."""
    sums = Counter()
    for context, value in rows(gathered(kind, records), "label", name):
        sums[context] += value
    return {context: total for context, total in sums.items() if total}


def test_conversion_that_comes_before_its_auctions_settle_is_credited_to_each_once():
    settled = [auction(0), auction(MINUTE, context="app", arm=LOST)]
    records = follow(settled, [conversion("u", 2 * MINUTE)], 2 * MINUTE, TIMEOUT, HOUR, DAY)
    found = rows(gathered(Credits, records), "label", "counted", "siblings")
    assert found == [("app", 1, 1), ("web", 1, 0)]
    assert decided("conversions", records) == {"attributed": 1}


def test_conversion_with_no_user_is_not_kept():
    stage = AttributionJoin()
    step_through(stage, [conversions(conversion(None, 0), conversion("u", 1))], HOUR)
    assert rows(stage.conversions, "time") == [(1,)]


def test_last_auction_waits_for_the_auctions_that_are_still_open():
    log = [auction(0), auction(HOUR, context="app", arm=LOST)], [conversion("u", HOUR + 1)]
    decision = HOUR + 1 + TIMEOUT + MINUTE
    early = follow(*log, decision - 1, attribution="last_auction")
    records = follow(*log, HOUR + 1, decision, attribution="last_auction")
    assert net(Credits, "counted", early) == {}
    assert net(Credits, "counted", records) == {"app": 1}
    assert net(Credits, "last_touch", records) == {"web": 1}
    assert net(OtherWins, "weight", records) == {}


@pytest.mark.parametrize("attribution", ["every_auction", "last_auction"])
def test_auction_is_kept_for_the_latest_possible_conversion_and_then_dropped(attribution):
    blocks = [auctions(auction(0)), conversions(conversion("u", 3 * HOUR, late=2 * HOUR))]
    stage, times = AttributionJoin(), [5 * HOUR - 1, 5 * HOUR + TIMEOUT + MINUTE - 1, DAY]
    own = rules(attribution=attribution, refund_window=timedelta(hours=4))
    records = step_through(stage, blocks, *times, own_rules=own)
    assert net(Credits, "counted", records) == {"web": 1}
    assert [len(getattr(stage, log.name)) for log in stage.LOGS] == [0] * 5


@pytest.mark.parametrize("times", [[4 * HOUR], [HOUR, 2 * HOUR, 4 * HOUR]])
def test_all_that_a_bot_taught_is_taken_back(times):
    bot = [auction(at, "bot", "tv") for at in (0, 1, 3 * HOUR)]
    orders = [conversion("bot", MINUTE), conversion("bot", 3 * HOUR), conversion("u", MINUTE)]
    records = follow([*bot, auction(0), auction(1)], orders, *times, max_auctions_per_user=2)
    assert net(Exposures, "auctions", records) == net(Credits, "counted", records) == {"web": 2}
    assert net(Credits, "first", records) == net(Credits, "last_touch", records) == {"web": 1}
    assert net(OtherWins, "weight", records) == {"web": 2}
    assert decided("conversions", records) == {"attributed": 1}


def test_user_whose_auctions_span_more_than_a_window_is_no_bot():
    records = follow(map(auction, (0, 1, 3 * HOUR + 1)), [], 4 * HOUR, max_auctions_per_user=2)
    assert net(Exposures, "auctions", records) == {"web": 3}


@pytest.mark.parametrize(("extra", "exposures"), [(0, {"web": 1}), (1, {})])
def test_user_with_too_many_conversions_is_a_bot(extra, exposures):
    orders = [conversion("u", n) for n in range(MAX_CONVERSIONS_PER_USER + extra)]
    assert net(Exposures, "auctions", follow([auction(0)], orders, HOUR)) == exposures


@pytest.mark.parametrize("times", [[3 * HOUR], [30 * MINUTE, 3 * HOUR]], ids=["once", "cut"])
@pytest.mark.parametrize("orders_first", [False, True])
@pytest.mark.parametrize(("orders", "exposures"), [(100, {"web": 1000}), (101, {})])
def test_user_with_too_many_pairs_is_a_bot(orders, exposures, orders_first, times):
    settled = [auction(orders_first * HOUR + n) for n in range(1000)]
    bought = [conversion("u", (not orders_first) * HOUR + n) for n in range(orders)]
    assert net(Exposures, "auctions", follow(settled, bought, *times)) == exposures


def test_bot_is_followed_again_only_after_a_long_silence():
    returns = [auction(hours * HOUR, context=f"after {hours}h") for hours in (4, 12, 20)]
    settled, times = [*map(auction, range(3)), *returns], range(HOUR, DAY, HOUR)
    records = follow(settled, [conversion("u", 8 * HOUR)], *times, max_auctions_per_user=2)
    assert net(Exposures, "auctions", records) == {"after 20h": 1}


@pytest.mark.parametrize("step", [DAY, 25 * MINUTE])
@pytest.mark.parametrize("attribution", ["every_auction", "last_auction"])
def test_credits_equal_those_of_nested_loops_however_time_is_cut(attribution, step):
    rng = np.random.default_rng(0)
    # Events are two minutes apart or more, which keeps the clocks' skew out of it.
    times = 2 * MINUTE * rng.permutation(300)[:120]
    events = list(zip(times.tolist(), rng.choice(list("abcdefgh"), 120).tolist(), strict=True))
    settled, orders, expected = events[:80], events[80:], Counter()
    for at, user in orders:
        own = sorted(then for then, who in settled if who == user and 0 < at - then <= 3 * HOUR)
        expected.update(map(str, own if attribution == "every_auction" else own[-1:]))
    records = follow(
        [auction(at, user, context=str(at)) for at, user in settled],
        [conversion(user, at, late=int(rng.integers(2 * HOUR))) for at, user in orders],
        *range(step, 13 * HOUR, step),
        DAY,
        attribution=attribution,
    )
    assert net(Credits, "counted", records) == expected


def test_retraction_keeps_the_arrival_of_what_it_takes_back_and_so_its_delay():
    settled = map(auction, (0, 2 * MINUTE, HOUR))
    orders = [conversion("u", 1), conversion("u", 30 * MINUTE)]
    records = follow(settled, orders, HOUR, 2 * HOUR, max_auctions_per_user=2)
    for kind, name in (OtherWins, "weight"), (Credits, "counted"), (Credits, "before"):
        found = [row for row in rows(gathered(kind, records), "arrival", name) if row[1]]
        assert found and found == sorted((at, -n) for at, n in found)


def test_first_conversion_counts_the_orders_of_earlier_steps():
    orders = [conversion("u", HOUR, 5), conversion("u", 2 * HOUR, 7)]
    records = follow([auction(0, arm=LOST)], orders, HOUR, 2 * HOUR, attribution="first_conversion")
    assert rows(gathered(Credits, records), "value", "counted") == [(5, 1)]
    assert decided("conversions", records) == {"attributed": 1}


@pytest.mark.parametrize("times", [[DAY], range(HOUR, DAY, 20 * MINUTE)])
def test_order_before_an_auction_is_reported_once_however_time_is_cut(times):
    settled = [auction(2 * HOUR), auction(3 * HOUR, context="app"), auction(5 * HOUR, context="tv")]
    orders = [conversion("u", HOUR), conversion("u", HOUR + 1, late=90 * MINUTE)]
    assert net(Credits, "before", follow(settled, orders, *times)) == {"web": 2, "app": 2}


def won_and_lost(count=300):
    """Two campaigns' auctions for 12 users over four days, each in a context of its own."""
    rng = np.random.default_rng(0)
    times = rng.choice(4 * DAY, count, replace=False).tolist()
    users, arms = rng.geometric(0.25, count).clip(max=12), rng.choice([LOST, WON, WON], count)
    return [
        auction(at, f"u{user}", str(at), campaign, arm, tie)
        for tie, (at, user, campaign, arm) in enumerate(
            zip(times, users, rng.choice(["x", "y"], count).tolist(), arms, strict=True)
        )
    ]


def levels_by_nested_loops(log):
    """By context. frequency.csv has rows for 0, 1 and 2 wins, and for 3, 5 and 9 or more."""
    levels = {}
    for user, time, _, (campaign, context), *_ in log:
        wins = sum(
            (who, where[0], arm) == (user, campaign, WON) and 0 < time - then <= DAY
            for who, then, _, where, arm, _ in log
        )
        levels[context] = sum(wins >= least for least in (1, 2, 3, 5, 9))
    return levels


STEPS = pytest.mark.parametrize("step", [5 * DAY, 150 * MINUTE], ids=["one step", "many"])


@STEPS
def test_frequencies_equal_those_of_nested_loops_however_time_is_cut(step):
    log = won_and_lost()
    records = follow(log, [], *range(step, 5 * DAY + 1, step), attribution_window="2d")
    expected = levels_by_nested_loops(log)
    assert dict(rows(gathered(Exposures, records), "label", "frequency")) == expected
    assert set(expected.values()) == set(range(6))


@STEPS
def test_other_wins_equal_those_of_nested_loops_however_time_is_cut(step):
    # No user has over eight earlier auctions in a window, so none is sampled.
    log = [one for one in won_and_lost() if one[0] not in ("u1", "u2", "u3", "u4")]
    levels = levels_by_nested_loops(log)
    expected = [
        (own[1], levels[own[1]], arm, other[1], levels[other[1]], then > time, 1)
        for user, time, _, own, arm, _ in log
        for who, then, _, other, its_arm, _ in log
        if (who, its_arm) == (user, WON) and 0 < abs(then - time) <= DAY
    ]
    records = follow(log, [], *range(step, 5 * DAY + 1, step), attribution_window="1d")
    columns = "label", "frequency", "arm", "win_label", "win_frequency", "is_later", "weight"
    assert rows(gathered(OtherWins, records), *columns) == sorted(expected)
    assert len(expected) > 200


def test_sample_of_busy_users_other_wins_is_the_same_in_many_steps_and_weighs_what_all_do():
    log, columns = won_and_lost(), ("label", "win_label", "win_frequency", "weight")
    once, often = (
        gathered(
            OtherWins, follow(log, [], *range(step, 5 * DAY + 1, step), attribution_window="2d")
        )
        for step in (5 * DAY, 150 * MINUTE)
    )
    every = sum(
        (who, arm) == (user, WON) and 0 < abs(then - time) <= 2 * DAY
        for user, time, *_ in log
        for who, then, _, _, arm, _ in log
    )
    assert rows(once, *columns) == rows(often, *columns) and len(once) < every / 2
    # Each of some 2,000 pairs holds a win or not by chance, which is good to 1.5%.
    assert once.weight.sum() == pytest.approx(every, rel=0.05)


@pytest.mark.parametrize("times", [[9 * DAY], [DAY, 3 * DAY, 5 * DAY, 9 * DAY]])
@pytest.mark.parametrize(
    ("refund", "refunded"), [(-30, "web"), (-25, "app"), (-5, "tv"), (-45, None), (-50, None)]
)
def test_refund_with_no_order_id_goes_to_the_same_amount_or_the_last_larger(
    refund, refunded, times
):
    settled = [auction(0), auction(2 * DAY, context="app"), auction(4 * DAY, context="tv")]
    # The order of 50 followed no auction.
    values = {MINUTE: 30, DAY: 50, 2 * DAY + MINUTE: 40, 4 * DAY + MINUTE: 10, 8 * DAY: refund}
    records = follow(settled, [conversion("u", *order) for order in values.items()], *times)
    credits = rows(gathered(Credits, records), "label", "value", "counted")
    expected = [(refunded, refund, 1)] if refunded else []
    assert [row for row in credits if row[1] < 0] == expected


@pytest.mark.parametrize("times", [(), (5 * DAY, 8 * DAY + HOUR)])
@pytest.mark.parametrize(
    ("refunds", "refunded"),
    [
        ((-30, -30, -30), [("app", -30), ("web", -30)]),
        ((-20, -20, -10), [("app", -20), ("app", -10), ("web", -20)]),
    ],
)
def test_refunds_with_no_order_id_take_no_order_back_twice(refunds, refunded, times):
    settled = [auction(0), auction(2 * DAY, context="app")]
    values = {MINUTE: 30, 2 * DAY + MINUTE: 30}
    values |= {8 * DAY + 2 * turn * HOUR: refund for turn, refund in enumerate(refunds)}
    orders = [conversion("u", *order) for order in values.items()]
    records = follow(settled, orders, *times, 10 * DAY)
    credits = rows(gathered(Credits, records), "label", "value")
    assert sorted(row for row in credits if row[1] < 0) == refunded

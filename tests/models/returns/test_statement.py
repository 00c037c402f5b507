"""Small experiments whose answer is a difference in means, times the wins."""

import math
import random

import pytest
from logs import HOUR, MINUTE, bid, conversion, learn, rules, win


def experiment(users=4000, won=0.5, anyway=0.1, caused=0.2, context="web", seed=0, hour=0):
    rng, log = random.Random(seed), ([], [], [])
    for number in range(users):
        name, at, is_won = f"{context}{hour}-{number}", hour * HOUR + MINUTE, rng.random() < won
        log[0].append(bid(name, at, name, context))
        log[1].extend([win(name, at, 0.5)] * is_won)
        if rng.random() < anyway + caused * is_won:
            log[2].append(conversion(name, at + HOUR, rng.choice([5.0, 15.0]), name))
    return log


def by_hand(bids, wins, orders):
    """Incremental orders and revenue, the revenue's standard error, and last touch's claim."""
    won, value = {one["auction_id"] for one in wins}, {one["key"]: one["value"] for one in orders}
    arms = [
        [value.get(b["user_id"], 0) for b in bids if (b["auction_id"] in won) == w] for w in (0, 1)
    ]
    rates = [sum(map(bool, arm)) / len(arm) for arm in arms]
    means = [sum(arm) / len(arm) for arm in arms]
    variance = sum(
        (sum(v**2 for v in a) / len(a) - m**2) / len(a) for a, m in zip(arms, means, strict=True)
    )
    lifts = rates[1] - rates[0], means[1] - means[0], variance**0.5
    return *(len(won) * one for one in lifts), sum(arms[1])


def together(*logs):
    return [[event for log in logs for event in log[stream]] for stream in range(3)]


def stated(log, **settings):
    return learn(rules(shards=1, **settings), *log)[0].statements["default"]


def test_returns_are_the_difference_in_means_times_the_wins():
    log = experiment()
    orders, revenue, error, last_touch = by_hand(*log)
    got = stated(log, margin=0.4).returns
    assert (got.wins, got.spend) == (len(log[1]), 0.5 * len(log[1]))
    assert got.last_touch_revenue == pytest.approx(last_touch)
    assert (got.incremental_orders, got.incremental_revenue) == pytest.approx(
        (orders, revenue), rel=0.01
    )
    # The error is measured on 32 groups, and so is itself uncertain by an eighth.
    assert got.incremental_revenue_high - got.incremental_revenue == pytest.approx(
        1.645 * error, rel=0.3
    )
    assert got.incremental_profit_low == pytest.approx(
        0.4 * got.incremental_revenue_low - got.spend
    )
    assert got.iroas_high == pytest.approx(got.incremental_revenue_high / got.spend)
    assert got.cost_per_incremental_order == pytest.approx(got.spend / got.incremental_orders)


def test_thin_contexts_that_are_won_more_for_being_better_are_not_shrunk_to_the_rest():
    good = [experiment(60, 0.75, 0.4, 0.25, f"good{n}", n) for n in range(60)]
    poor = [experiment(60, 0.25, 0.4, 0.0, f"poor{n}", 100 + n) for n in range(60)]
    learner, tables = learn(rules(shards=1), *together(*good, *poor))
    revenue = sum(by_hand(*log)[1] for log in good + poor)
    assert learner.statements["default"].returns.incremental_revenue == pytest.approx(
        revenue, rel=0.06
    )
    assert tables.lift @ tables.evidence.totals[:, 1] == pytest.approx(revenue, rel=0.06)


def test_bots_wins_cost_money_and_bring_none():
    log = experiment()
    bot = (
        [bid(f"bot{n}", n * 1000, "bot") for n in range(1000)],
        [win(f"bot{n}", n * 1000, 0.5) for n in range(1000)],
        [],
    )
    clean, got = stated(log), stated(together(log, bot), max_auctions_per_user=100)
    assert got.checks.bot_wins == 1000 and got.returns.spend == clean.returns.spend + 500
    assert got.returns.incremental_revenue == pytest.approx(
        clean.returns.incremental_revenue, rel=0.02
    )


def test_win_with_no_price_is_taken_to_cost_its_bid_until_it_is_billed():
    bids = [bid("a", 0), bid("b", 0), bid("c", 0)]
    wins = [
        win("a", 0, 0.5),
        win("b", 0, math.nan),
        win("c", 0, math.nan),
        win("c", 30 * MINUTE, 0.25),
    ]
    got = stated((bids, wins, []))
    assert (got.returns.spend, got.checks.unpriced_spend) == (2.75, 2)


def test_huge_test_order_is_in_neither_figure():
    log = experiment()
    huge = conversion(log[1][0]["auction_id"], 2 * HOUR, 1e7)
    clean, got = stated(log).returns, stated(together(log, ([], [], [huge]))).returns
    assert got.last_touch_revenue == clean.last_touch_revenue
    assert got.incremental_revenue == pytest.approx(clean.incremental_revenue)


def test_with_no_lost_auction_all_spend_after_a_win_is_an_upper_bound_and_there_is_no_lower():
    got = stated(experiment(won=1)).returns
    assert got.incremental_revenue == pytest.approx(got.last_touch_revenue / 2, rel=0.01)
    # The bound allows for the noise in that spend, which is 3%.
    assert 1 < got.incremental_revenue_high / got.last_touch_revenue < 1.06
    assert all(map(math.isnan, [got.incremental_orders_low, got.iroas_low]))
    assert math.isnan(got.incremental_profit_low) and got.basis == "none"


def test_with_no_user_followed_there_is_a_spend_and_no_return():
    got = stated(([bid("a", 0, None), bid("b", 0, None)], [win("a", 0)], []))
    assert got.returns.spend == 1 and math.isnan(got.returns.incremental_revenue)
    assert all(math.isnan(row.incremental_revenue_per_day) for row in got.response)


@pytest.mark.parametrize(
    ("until", "share"), [(HOUR, 49 / 180), (2 * HOUR, 109 / 180), (9 * HOUR, 1)]
)
def test_window_has_matured_by_the_age_of_its_wins(until, share):
    log = experiment(300)
    checks = learn(rules(shards=1), *log, until=until)[0].statements["default"].checks
    assert checks.matured == pytest.approx(share, abs=0.01)
    assert checks.orders == checks.matched_orders == len(log[2]) * (until > HOUR)


@pytest.mark.parametrize(("step", "days"), [(5 * MINUTE, 2), (HOUR, 0)], ids=["export", "ramp"])
def test_orders_that_start_late_and_at_full_pace_are_noticed(step, days):
    bids = [bid(f"a{hour}", hour * HOUR + 1, f"u{hour}") for hour in range(96)]
    orders = [conversion("v", 48 * HOUR + n * step, id=str(n)) for n in range(40)]
    learner, _ = learn(rules(shards=1, round="1d"), bids, [], orders, until=96 * HOUR)
    assert learner.statements["default"].checks.silent_days == pytest.approx(days, abs=0.05)

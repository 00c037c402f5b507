"""Unfinished logs in which money arrives at another pace than the campaign's orders."""

from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest
from logs import DAY, HOUR, START, rules

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.campaign.learner import Learner

WINDOW = 2 * DAY


def learn_from(context, won, time, anyway, caused, values, until, **changes):
    """Users buy `anyway` at a steady pace, and within hours when an ad has `caused` it."""
    rng, count = np.random.default_rng(1), len(time)
    ids, blank = pa.array(np.arange(count)).cast(pa.string()), np.full(count, np.nan)
    when = {"time": START + time, "arrival": START + time}
    bids = {"user_id": ids, "context": context, "campaign": ["c"] * count, "bid": np.ones(count)}
    bids = pa.table({"auction_id": ids, **when, **bids, "holdout": np.zeros(count, bool)})
    wins = pa.table({"auction_id": ids, **when, "won": won, "price": blank, "min_to_win": blank})

    steady, quick = (np.flatnonzero(rng.random(count) < rate) for rate in (anyway, caused * won))
    buyer = np.r_[steady, quick]
    delay = np.r_[rng.uniform(0, WINDOW, len(steady)), rng.exponential(2 * HOUR, len(quick))]
    at, none = START + time[buyer] + delay.astype(int), pa.nulls(len(buyer), pa.string())
    value = np.repeat(np.array(values, float), [len(steady), len(quick)])
    orders = {"time": at, "arrival": at, "key": ids.take(buyer), "value": value}
    orders = pa.table(orders | {"conversion_id": none, "campaign": none})
    own = rules(attribution_window=timedelta(milliseconds=WINDOW), **changes)
    return Learner(own).advance(bids, wins.filter(won), orders, START + until)


def steady_traffic(count=200_000, until=WINDOW):
    rng = np.random.default_rng(0)
    return rng.random(count), np.sort(rng.integers(1, until, count))


def test_contexts_that_owe_different_shares_to_the_ad_each_get_their_own_lift():
    luck, time = steady_traffic()
    loyal = np.arange(len(time)) % 2 == 0
    rates = np.where(loyal, 0.4, 0.02), np.where(loyal, 0.04, 0.2)
    context = np.where(loyal, "loyal", "new")
    tables = learn_from(context, luck < 0.5, time, *rates, (1, 1), WINDOW, round=timedelta(hours=6))
    # The errors are about 0.006. One curve for both contexts would be off by 0.08.
    assert tables.lift[:2] == pytest.approx([0.04, 0.2], abs=0.02)


@pytest.mark.parametrize("quick_value", [0.2, 3, -0.5])
def test_quick_orders_of_another_size_and_quick_refunds_count_at_their_value(quick_value):
    luck, time = steady_traffic()
    market = ["web"] * len(time), luck < 0.5, time, 0.3, 0.2, (1, quick_value)
    tables = learn_from(*market, WINDOW, round=timedelta(hours=6))
    assert tables.lift[0] == pytest.approx(0.2 * quick_value, abs=0.015)


@pytest.mark.slow
def test_daily_cycle_of_wins_and_buying_is_no_lift_when_a_window_holds_many_rounds():
    luck, time = steady_traffic(300_000, 3 * DAY)
    cycle = np.sin(2 * np.pi * time / (4 * HOUR))
    market = ["web"] * len(time), luck < 0.5 + 0.3 * cycle, time, 0.3 + 0.2 * cycle, 0, (1, 1)
    tables = learn_from(*market, 3 * DAY, round=timedelta(minutes=10))
    # Plain totals would give 0.12.
    assert abs(tables.lift[0]) < 0.015


def test_campaign_with_no_conversion_is_flagged_and_never_settled():
    luck, time = steady_traffic()
    tables = learn_from(["web"] * len(time), luck < 0.5, time, 0, 0, (1, 1), WINDOW)
    assert (tables.warnings == WarningFlag.NO_CONVERSIONS).all()
    assert not tables.settled.any()

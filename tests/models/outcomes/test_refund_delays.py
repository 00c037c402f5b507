"""Refunds that are still to come are allowed for, as far as older orders have shown them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest

from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.durations import DAY_MS
from bidlift.simulation import Setup
from bidlift.simulation.study.habits import SOUND, shop_logs


def test_revenue_is_net_of_the_refunds_that_young_orders_will_get():
    shop = replace(SOUND, rounds=20, round=4 * SOUND.round, auctions=1500, contexts=2)
    logs = shop_logs(shop.with_order_value(0.03), Setup(seed=0))
    bids, wins, orders = logs.events
    rng = np.random.default_rng(0)
    # Two orders in five come back after 8 to 12 days, so about half of the refunds are not in yet.
    returned = orders.filter(pa.array(rng.random(len(orders)) < 0.4))
    time = returned["time"].to_numpy() + rng.integers(8 * DAY_MS, 12 * DAY_MS, len(returned))
    changed = {"time": time, "arrival": time, "value": -returned["value"].to_numpy()}
    refunds = pa.table({name: changed.get(name, returned[name]) for name in orders.column_names})
    refunds = refunds.filter(pa.array(time <= logs.until_ms))

    def revenue(conversions):
        learner = Learner(replace(logs.truth.rules, random_bids=False))
        learner.advance(bids, wins, conversions, logs.until_ms, reviews=True)
        return learner.statements["default"].returns.incremental_revenue

    # With only the refunds that have come, this would be 0.8. Its noise is about 0.04.
    net = revenue(pa.concat_tables([orders, refunds]))
    assert net / revenue(orders) == pytest.approx(0.6, abs=0.1)

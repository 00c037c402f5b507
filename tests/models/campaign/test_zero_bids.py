"""Whether a bidder logs the auctions that it lets go makes no difference."""

from dataclasses import replace

import pyarrow.compute as pc
import pytest

from bidlift.models.campaign.learner import Learner
from bidlift.simulation import Setup
from bidlift.simulation.markets.catalog import AUDIENCES
from bidlift.simulation.study.habits import shop_logs


@pytest.mark.slow
def test_zero_bids_after_a_purchase_leave_the_revenue_as_it_is_without_them():
    shop = replace(AUDIENCES["realistic"], contexts=2)
    logs = shop_logs(shop, Setup(seed=0))
    bids, wins, orders = logs.events
    placed = bids.filter(pc.field("bid") > 0)
    assert len(placed) < 0.95 * len(bids)

    def returns(bids):
        learner = Learner(logs.truth.rules)
        learner.advance(bids, wins, orders, logs.until_ms, reviews=True)
        return learner.statements["default"].returns

    logged, unlogged = returns(bids), returns(placed)
    for figure in "incremental_revenue", "incremental_revenue_low", "incremental_revenue_high":
        assert getattr(logged, figure) == pytest.approx(getattr(unlogged, figure), rel=0.03)

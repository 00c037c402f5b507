"""A bidder that scores, caps and skips its users, against rivals whose prices stick to them."""

from dataclasses import replace

import pyarrow.compute as pc
import pytest

from bidlift.models.campaign.learner import Learner
from bidlift.models.outcomes import cohorts
from bidlift.simulation import Setup
from bidlift.simulation.markets.catalog import AUDIENCES
from bidlift.simulation.study.habits import shop_logs

pytestmark = pytest.mark.slow


def returns(logs, bids=None):
    learner = Learner(replace(logs.truth.rules, round="1h", history_every="10d"))
    learner.advance(bids or logs.events.bids, *logs.events[1:], logs.until_ms, reviews=True)
    return learner.statements["default"].returns


def assert_alike(one, other, tolerance):
    for figure in "incremental_revenue", "incremental_revenue_low", "incremental_revenue_high":
        assert getattr(one, figure) == pytest.approx(getattr(other, figure), rel=tolerance)


@pytest.fixture(scope="module")
def realistic():
    logs = shop_logs(replace(AUDIENCES["realistic"], contexts=2), Setup(seed=0))
    return logs, returns(logs)


def test_zero_bids_after_a_purchase_leave_the_revenue_as_it_is_without_them(realistic):
    logs, logged = realistic
    placed = logs.events.bids.filter(pc.field("bid") > 0)
    assert len(placed) < 0.95 * len(logs.events.bids)
    assert_alike(returns(logs, placed), logged, 0.03)


def test_merging_rounds_under_a_daily_cycle_leaves_the_revenue_as_it_is(realistic, monkeypatch):
    # A cohort then spans three hours on average, as at the tightest limit under default settings.
    monkeypatch.setattr(cohorts, "_COHORTS", (32, 32))
    logs, apart = realistic
    assert_alike(returns(logs), apart, 0.02)


def test_scored_bids_at_sticky_prices_are_no_bias_and_no_wear():
    """Comparing users who were won equally often makes this 7% too low."""
    shop = replace(AUDIENCES["scored"], price_spread=0.3, contexts=2).with_order_value(0.015)
    logs = shop_logs(shop, Setup(seed=0))
    # Its standard error is about 2%.
    truth = logs.campaigns["default"].revenue
    assert returns(logs).incremental_revenue == pytest.approx(truth, rel=0.045)

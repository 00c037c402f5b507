"""The pace of a campaign whose logs are replayed, so that no bidder saw the tables on the way."""

from datetime import timedelta

import pytest
from shops import SMALL, at

from bidlift.models.campaign.learner import Learner
from bidlift.simulation.markets.events import DelayQueue

LOGS = SMALL.logs(0)


def forecast_spend(**changes):
    """Of a day at the bids of a midnight, when the whole budget is still to be spent."""
    learner = Learner(SMALL.rules(round=timedelta(hours=3), **changes))
    learner.advance(*DelayQueue().deliver(LOGS, at(3)), at(3), reviews=True)
    [day] = (one for one in learner.statements["default"].response if one.multiplier == 1)
    return day.spend_per_day


@pytest.fixture(scope="module")
def unlimited():
    return forecast_spend()


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_last_table_spends_the_budget_whatever_the_logs_spent(share, unlimited):
    """Multipliers are 6% apart and rounded down, and cost is steeper than the multiplier."""
    assert 0.75 < forecast_spend(daily_budget=share * unlimited) / (share * unlimited) < 1.1

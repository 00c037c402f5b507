"""The pace of a campaign whose logged bids are not those of its tables."""

from datetime import timedelta
from unittest import mock

import pytest
from logs import HOUR, bid, learn, rules
from shops import SMALL, at

from bidlift.models.bidding.pacing import Pacer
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


@pytest.mark.parametrize(
    "share", [0.1, 0.9, *(pytest.param(share, marks=pytest.mark.slow) for share in (0.3, 0.5, 0.7))]
)
def test_last_table_spends_the_budget_whatever_the_logs_spent(share, unlimited):
    """Multipliers are 6% apart and rounded down, and cost is steeper than the multiplier."""
    assert 0.75 < forecast_spend(daily_budget=share * unlimited) / (share * unlimited) < 1.1


def test_bids_of_zero_do_not_make_a_bidder_seem_to_ignore_the_plan():
    """A holdout or a frequency cap lowers the cost, which is what the pacer should learn."""
    bids = [bid(f"a{n}", n, f"u{n}", bid=amount) for n, amount in enumerate([0, 0, 2.0, 4.0])]
    with mock.patch.object(Pacer, "record", autospec=True, side_effect=Pacer.record) as record:
        learn(rules(daily_budget=5.0), bids, [], [], HOUR)
    [(_, auctions, _, mean_bid, *_)] = (call.args for call in record.call_args_list)
    assert (auctions.sum(), mean_bid) == (4, 3)

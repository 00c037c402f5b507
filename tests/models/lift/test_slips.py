import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import fitted, market

from bidlift.models.lift.slips import is_implausible, orders_come_early


def test_lift_is_implausible_once_it_is_surely_25_times_the_price():
    moments = fitted(market(500))[2]._replace(mean=0.6, mean_variance=0.05**2)
    verdicts = [is_implausible(moments, price, 100) for price in (0.0199, 0.0201, 0)]
    assert verdicts == [True, False, False]
    assert not is_implausible(moments, 0.001, 9)


@pytest.mark.parametrize("orders", [16, 10_000])
def test_price_is_implausible_once_it_is_surely_25_times_all_spend_after_a_win(orders):
    log = market(500)
    moments = fitted(log)[2]
    limit = 25 * log.spend[log.arm == 1].mean() * (1 + 3.6 / orders**0.5)
    assert [is_implausible(moments, limit * by, orders) for by in (0.99, 1.01)] == [False, True]


def come_early(log, named=False):
    campaign, design, moments = fitted(log)
    return orders_come_early(campaign.outcomes, moments, design, named)


@pytest.mark.parametrize(("shift", "early"), [(0, False), (HOUR // 2, True), (2 * HOUR, True)])
def test_orders_come_early_when_their_clock_is_behind(shift, early):
    log = market(4000)
    orders = [(user, time - shift, value) for user, time, value in log.orders]
    assert come_early(log._replace(orders=orders)) == early


def test_orders_that_earlier_wins_caused_are_not_early():
    assert not come_early(market(3000, each=3, gap=HOUR, sticky=1, caused=0.6))


@pytest.mark.parametrize(("moved", "early"), [(15, False), (60, True)])
def test_orders_that_name_their_auction_are_early_once_a_twentieth_come_before_it(moved, early):
    log = market(4000, anyway=0)
    users = np.flatnonzero(log.arm[:, 0])[:moved]
    log.orders.extend((user, log.time[user, 0] - HOUR, 1.0) for user in users.tolist())
    # The wins caused some 600 orders.
    assert come_early(log, named=True) == early

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import RULES, fitted, market

from bidlift.models.lift.slips import is_implausible, losers_never_buy, orders_come_early


def never_buy(log, orders=None):
    campaign, fit = fitted(log)
    orders = campaign.orders if orders is None else orders
    return losers_never_buy(orders, fit.arms, campaign.wins.counts[:, 0])


@pytest.mark.parametrize(
    ("anyway", "caused", "flagged"), [(0, 0.3, True), (0.3, 0.3, False), (0, 0.004, False)]
)
def test_losers_never_buy_only_where_several_orders_were_due(anyway, caused, flagged):
    assert never_buy(market(500, anyway=anyway, caused=caused)) == flagged


def test_order_after_a_users_win_and_loss_is_no_sign_that_losers_buy():
    log = market(1000, each=2, anyway=0)
    log.time[100:, 1] += 2 * RULES.window_ms
    orders = [order for order in log.orders if order[0] < 100 or log.arm[order[0], 0]]
    log = log._replace(orders=orders)
    assert fitted(log)[1].orders.orders[0, 0] > 0 and never_buy(log)


def test_users_who_all_win_sooner_or_later_are_no_sign_that_losers_never_buy():
    assert not never_buy(market(100, each=12, anyway=0))


def test_one_order_after_a_rare_win_is_no_sign_that_losers_never_buy():
    log = market(400, anyway=0, caused=0)
    log.arm[:], log.arm[:40] = 0, 1
    log.orders.append((0, int(log.time[0, 0]) + 1000, 1.0))
    assert not never_buy(log)


@pytest.mark.parametrize(("wins", "flagged"), [(200, True), (1000, False)])
def test_stray_orders_are_judged_by_how_many_the_losers_would_have_had(wins, flagged):
    log = market(2000, anyway=0.3, caused=0)
    log.arm[:], log.arm[:wins] = 0, 1
    # Of 1,000 orders, 30 follow no win: few where nine auctions in ten are lost.
    assert never_buy(log, np.array([[1000, 970, 0, 0, 1000], [0] * 5])) == flagged


@pytest.fixture(scope="module")
def rows():
    """A lift of 0.3, give or take 0.02."""
    return fitted(market(4000))[1].rows


def test_lift_is_implausible_once_it_is_surely_25_times_the_price(rows):
    verdicts = [is_implausible(rows, 0.6, price, 100) for price in (0.2 / 25, 0.3 / 25, 0)]
    assert verdicts == [True, False, False]
    assert not is_implausible(rows, 0.6, 0.001, 9)


@pytest.mark.parametrize(("orders", "flagged"), [(16, False), (10_000, True)])
def test_price_is_implausible_once_it_is_surely_25_times_all_spend_after_a_win(
    rows, orders, flagged
):
    verdicts = [is_implausible(rows, 0.6, 0.6 * times, orders) for times in (24, 30, 60)]
    assert verdicts == [False, flagged, True]


def come_early(log, named=False):
    campaign, fit = fitted(log)
    return orders_come_early(fit.spend, campaign.wins, fit.rows, fit.compares, named)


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

import numpy as np
import pytest
from scipy import stats

from bidlift.models.joins.bid_win import GROUPS
from bidlift.models.returns.planning import FOR_BIAS, INTERVAL, Trial, error_to_detect, plan

TRIAL = Trial(1000.0, 0.3, 0.05, order_value=2.0, value_spread=0.0, price=0.01, lift=0.04)


def test_interval_is_students_for_the_groups():
    assert pytest.approx(stats.t.ppf(0.95, GROUPS - 1), abs=1e-3) == INTERVAL


def test_planned_auctions_less_the_room_for_a_bias_find_the_lift_as_often_as_promised():
    rng, days = (
        np.random.default_rng(0),
        plan(TRIAL, error_to_detect(0.04, 0.8), 0.1)["lost_auctions"].days,
    )
    auctions = 1000 * days / FOR_BIAS * np.array([[0.7], [0.3]])
    orders = rng.poisson(auctions * [[0.05], [0.07]], (2, 20_000))
    z = np.diff(orders / auctions, axis=0) / np.sqrt((orders / auctions**2).sum(axis=0))
    assert np.mean(z > INTERVAL) == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize("each", [1, 5])
def test_holdouts_variance_is_that_of_comparing_users(each):
    """Each user has all their auctions at once, and buys 0.05 times with no ad."""
    rng, users, lift = np.random.default_rng(1), np.array([[1800], [200]]), 0.02
    wins = rng.binomial(users * each, [[0.3], [0]], (2, 40_000))
    spend = 2.0 * rng.poisson(0.05 * users + lift * wins) / users
    measured = (spend[0] - spend[1]) / (wins[0] / 1800)
    trial = Trial(1, 0.3, 0.05 + lift * 0.3 * (each - 1), 2.0, 0.0, auctions_per_user=each)
    assert trial.against_holdout(2 * lift, 0.1) / (2000 * each) == pytest.approx(
        measured.var(), rel=0.03
    )

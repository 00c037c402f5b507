import numpy as np
import pytest
from statistics_inputs import fitted, market

from bidlift.models.joins.bid_win import GROUPS
from bidlift.models.lift.noise import cluster_variance, group_errors
from bidlift.models.rules.remedies import Remedies

SIGNS = np.array([-1.0, 1.0])


def test_equal_groups_give_the_textbook_variance_of_paired_means():
    sums = np.random.default_rng(0).normal(size=(GROUPS, 2))
    errors = group_errors(sums, np.full((GROUPS, 2), 5.0), SIGNS / (5 * GROUPS))
    assert cluster_variance(errors) == pytest.approx(np.var(sums @ SIGNS / 5, ddof=1) / GROUPS)


def test_cluster_variance_is_that_of_users_however_many_auctions_each_has():
    rng = np.random.default_rng(0)
    users = rng.poisson(200, (400, GROUPS, 2))
    errors = group_errors(6 * rng.poisson(0.2 * users), 6 * users, SIGNS / (6 * users.sum(axis=1)))
    # Each has 31 degrees of freedom, so the mean of 400 is good to 1.3%.
    assert cluster_variance(errors).mean() == pytest.approx(2 * 0.2 / 6400, rel=0.05)


def arms_of(orders, auctions, value=1.0):
    """Each context has as many auctions in each arm, and `orders` [context, arm] worth 5 or 15."""
    contexts, rng = len(orders), np.random.default_rng(0)
    log = market(2 * contexts * auctions, anyway=0, caused=0, contexts=contexts)
    log.arm[:, 0] = np.arange(len(log.arm)) // contexts % 2
    context, arm = np.divmod(np.arange(orders.size).repeat(orders.ravel()), 2)
    users = (2 * rng.integers(auctions, size=len(arm)) + arm) * contexts + context
    values = np.resize([5.0, 15], len(arm)) * np.broadcast_to(value, contexts)[context]
    log.orders.extend(
        zip(users.tolist(), log.time[users, 0].tolist(), values.tolist(), strict=True)
    )
    campaign, fit = fitted(log)
    rows = [campaign.contexts.index(f"c{number}") for number in range(contexts)]
    return fit.arms._make([*(column[rows] for column in fit.arms[:-1]), fit.arms.design_effect])


def test_variances_are_those_of_a_compound_poisson_mean():
    arms = arms_of(np.tile([100, 200], (10, 1)), 500)
    assert arms.spend.mean(axis=0) == pytest.approx([2, 4], rel=0.02)
    # Ten contexts' groups show the design effect to 8%. Like contexts pool their orders' values,
    # which hold a fifth of the variance.
    assert arms.variance.mean(axis=0) == pytest.approx(np.array([0.2, 0.4]) * 125 / 500, rel=0.25)


def test_context_that_had_no_order_by_luck_is_no_surer_than_the_others():
    orders = np.random.default_rng(0).poisson(1, (300, 2))
    variance = arms_of(orders, 20).variance.sum(axis=1)
    assert variance[orders.sum(axis=1) == 0].mean() == pytest.approx(variance.mean(), rel=0.2)


def test_weighing_by_expected_noise_leaves_the_mean_of_unequal_lifts_unbiased():
    rng = np.random.default_rng(0)
    background, lift = rng.gamma(10, 1, 500), rng.exponential(10, 500)
    orders = rng.poisson(np.c_[background, background + lift])
    difference, weight = orders @ SIGNS, 1 / arms_of(orders, 20).variance.sum(axis=1)
    assert np.average(difference, weights=1 / orders.sum(axis=1)) < 0.85 * difference.mean()
    assert np.average(difference, weights=weight) == pytest.approx(difference.mean(), rel=0.05)


def test_busy_contexts_keep_their_own_rates_and_values():
    arms = arms_of(np.array([[400, 400], [4000, 4000]]), 2000, value=[1, 3])
    assert arms.rate[:, 0] == pytest.approx([0.2, 2], rel=0.03)
    assert arms.value[:, 0] == pytest.approx([10, 30], rel=0.02)


@pytest.mark.parametrize("each", [1, 4])
def test_design_effect_is_the_number_of_auctions_that_share_a_price_and_orders(each):
    # Given their frequency, such a user's later auctions are foregone and would weigh nothing.
    log = market(4000, each, sticky=1, caused=0, anyway=1, contexts=10)
    _, fit = fitted(log, remedies=Remedies(within_rounds=False))
    # Ten contexts have 310 degrees of freedom: 8%.
    assert fit.arms.design_effect == pytest.approx(each, rel=0.3)


def test_design_effect_is_one_until_there_are_orders():
    assert fitted(market(100, 4, sticky=1, caused=0, anyway=0))[1].arms.design_effect == 1

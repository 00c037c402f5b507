import numpy as np
import pytest

from bidlift.models.lift.clusters import cluster_variance, design_effect, group_errors

SIGNS = np.array([-1.0, 1.0])


def repeated_orders(copies, users=200):
    """Each user's `copies` auctions share an arm and all orders, so the design effect is that."""
    rng, copies = np.random.default_rng(0), np.array(copies, float)[:, None, None]
    members = rng.poisson(users, (len(copies), 2, 32))
    orders = rng.poisson(0.2 * members)
    return copies * orders, copies * members


def effects_of(sums, weights, prior=1.0):
    credits = sums.sum(axis=2)
    return design_effect(group_errors(sums, weights, SIGNS), weights, credits, credits, prior)


def test_equal_groups_give_the_textbook_variance_of_paired_means():
    sums = np.random.default_rng(0).normal(size=(2, 32))
    errors = group_errors(sums, np.full((2, 32), 5.0), SIGNS)
    assert cluster_variance(errors) == pytest.approx(np.var((sums[1] - sums[0]) / 5, ddof=1) / 32)


def test_cluster_variance_is_that_of_users_however_many_auctions_each_has():
    variance = cluster_variance(group_errors(*repeated_orders([6] * 400), SIGNS))
    # Each has 31 degrees of freedom, so the mean of 400 is good to 1.3%.
    assert variance.mean() == pytest.approx(2 * 0.2 / 6400, rel=0.05)


@pytest.mark.parametrize("copies", [1, 6])
def test_like_contexts_all_get_the_true_design_effect(copies):
    # Alone, each would be off by 25%, and the worst of 200 by 70%.
    assert effects_of(*repeated_orders([copies] * 200)) == pytest.approx(copies, rel=0.2)


def test_unlike_contexts_keep_their_own_design_effects():
    effects = effects_of(*repeated_orders([1, 10] * 100)).reshape(-1, 2)
    # The mean of 100 is good to 2.5%, and pooling draws each in by 5%.
    assert effects.mean(axis=0) == pytest.approx([1, 10], rel=0.17)


def test_design_effect_is_the_prior_until_there_are_orders():
    sums, weights = repeated_orders([1, 1])
    assert effects_of(0 * sums, weights, prior=3.0) == pytest.approx(3)


def test_design_effect_allows_for_errors_being_measured_from_their_own_mean():
    # With four groups, their mean takes a quarter of the squared errors with it.
    weights = np.full((2000, 2, 4), 1000.0)
    sums = np.random.default_rng(0).poisson(0.05 * weights)
    assert effects_of(sums, weights).mean() == pytest.approx(1, rel=0.1)

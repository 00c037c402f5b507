import numpy as np
import pytest
from scipy import stats

from bidlift.models.outcomes.gibbs import OFFSET_VARIANCE
from bidlift.models.outcomes.orders import Orders
from bidlift.models.outcomes.value_priors import ValueShapes, starting_shape


def priors_of(values, components=1, excess=0.0):
    """`values` are [context, arm, order]. One more context has no orders."""
    orders, ones, (contexts, _, each) = Orders(), np.ones(values.size), values.shape
    orders.add(np.arange(2 * contexts).repeat(each), values.ravel(), ones, ones)
    plain = np.stack([values.mean(axis=2) * (1 + excess), values.var(axis=2) / each], axis=-1)
    plain = np.concatenate([plain, [[[0, np.inf]] * 2]])
    bins = orders.summarise(contexts + 1, np.inf).bins
    return ValueShapes().priors(bins, plain, components, 1.0, 0)


def test_unseen_context_expects_each_arms_location_and_variance():
    values = np.random.default_rng(0).lognormal([[2], [2.5]], [[0.5], [0.8]], (20, 2, 400))
    priors = priors_of(values)
    # Of 8,000 orders, a mean log is good to 0.01 and a variance to 1.6%.
    assert priors.location[-1, :, 0] == pytest.approx([2, 2.5], abs=0.04)
    assert starting_shape(priors.mixture[-1])[:, 1, 0] == pytest.approx([0.25, 0.64], rel=0.07)


def test_two_price_ranges_become_two_components():
    rng = np.random.default_rng(0)
    values = rng.lognormal(np.where(rng.random((10, 2, 400)) < 0.25, 4, 1), 0.3)
    offset, _, weight = starting_shape(priors_of(values, 2).mixture[-1, 0])
    # Of 4,000 orders, a share is good to 0.007 and the gap to 0.011.
    assert np.sort(offset) == pytest.approx([-0.75, 2.25], abs=0.1)
    assert np.sort(weight) == pytest.approx([0.25, 0.75], abs=0.03)


def test_contexts_own_orders_do_not_sharpen_its_prior():
    mixture = priors_of(np.random.default_rng(0).lognormal(2, 0.5, (1, 2, 1000))).mixture
    own, unseen = mixture[:, 0, OFFSET_VARIANCE, 0]
    # A variance of 1,000 orders is good to 4.5%.
    assert unseen == pytest.approx(0.25 / 1000, rel=0.2)
    assert own > 100 * unseen


@pytest.mark.parametrize("excess", [0, 0.05])
def test_misfit_is_how_far_plain_means_lie_above_the_mixtures(excess):
    priors = priors_of(np.random.default_rng(0).lognormal(2, 0.5, (20, 2, 400)), excess=excess)
    # The pooled error is 0.006, and the prior takes a tenth off.
    assert priors.misfit[-1, :, 0] == pytest.approx(excess, abs=0.015)


def test_with_no_orders_the_prior_expects_an_order_of_the_guessed_value():
    bins, plain = np.zeros((1, 2, 1, 3)), np.tile([0, np.inf], (1, 2, 1))
    priors = ValueShapes().priors(bins, plain, 1, 40.0, 0)
    # Log values are first taken to have a variance of 0.7.
    assert np.exp(priors.location[0, :, 0] + 0.7 / 2) == pytest.approx(40)


def test_prior_on_the_variance_is_as_sharp_as_the_others_orders_make_it():
    values = np.random.default_rng(0).lognormal(2, 0.5, (5, 2, 200))
    _, _, shape, rate, count = priors_of(values).mixture[-1, 0, :, 0]
    prior, variance = stats.invgamma(shape, scale=rate), np.log(values[:, 0]).var()
    assert prior.mean() == pytest.approx(variance, rel=0.03)
    assert prior.std() == pytest.approx(variance * np.sqrt(2 / 1000), rel=0.03)
    assert count == pytest.approx(1000, rel=0.01)


def test_new_contexts_location_is_as_vague_as_the_others_are_unlike():
    levels = np.linspace(1, 3, 30)
    values = np.random.default_rng(0).lognormal(levels[:, None, None], 0.5, (30, 2, 50))
    assert priors_of(values).location[-1, :, 1] == pytest.approx(levels.var(ddof=1), rel=0.15)


def test_priors_are_the_same_in_any_currency():
    values = np.random.default_rng(0).lognormal(2, 0.5, (10, 2, 40))
    # A whole number of the tally's steps leaves the bins as they were.
    plain, dearer = priors_of(values), priors_of(values * np.exp(3))
    assert dearer.location == pytest.approx(plain.location + np.array([3, 0]))
    assert dearer.mixture == pytest.approx(plain.mixture, abs=1e-6)
    assert dearer.misfit == pytest.approx(plain.misfit)

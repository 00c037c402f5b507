"""The mean value of an order, on values whose true mean is known."""

import numpy as np
import pytest

from bidlift.models.lift.values import fit_values
from bidlift.models.outcomes.orders import Orders


def values_of(values, components=2, copies=1.0):
    """`values` are [context, arm, order]. One more context has no orders."""
    orders, ones, (contexts, _, each) = Orders(), np.ones(values.size), values.shape
    orders.add(np.arange(2 * contexts).repeat(each), values.ravel(), copies * ones, ones)
    summary = orders.summarise(contexts + 1, np.inf)
    return fit_values(summary, np.full((contexts + 1, 2), copies), components, 40.0)


def papers_mixture(rng, shape):
    """Of two lognormals with a mean of 1, as in the paper's study."""
    variance = np.where(rng.random(shape) < 0.55, 1.75, 0.25)
    return rng.lognormal(-variance / 2, np.sqrt(variance))


KINDS = {
    "lognormal": lambda rng, shape: rng.lognormal(-0.32, 0.8, shape),
    "mixture": papers_mixture,
    "two ranges": lambda rng, shape: (
        rng.lognormal(-0.045, 0.3, shape) * rng.choice([0.2, 3.4], shape, p=[0.75, 0.25])
    ),
    "price points": lambda rng, shape: rng.choice([0.25, 1.3, 10], shape, p=[0.7, 0.25, 0.05]),
    "uniform": lambda rng, shape: rng.uniform(0, 2, shape),
    "pareto": lambda rng, shape: 0.6 * (1 + rng.pareto(2.5, shape)),
}
"""Each has a mean of 1."""


def contexts_of(kind, contexts, each):
    """Their true means [context, arm], and their values."""
    rng = np.random.default_rng(0)
    truth = 30 * rng.lognormal(0, 0.5, (contexts, 1)) * [1, 1.3]
    return truth, truth[..., None] * KINDS[kind](rng, (contexts, 2, each))


@pytest.mark.parametrize("kind", KINDS)
def test_means_are_unbiased_and_miss_by_about_as_much_as_they_say(kind):
    truth, values = contexts_of(kind, 100, 200)
    found = values_of(values)
    errors = found.mean[:-1] / truth - 1
    # The mean of 40,000 orders is good to 1% at worst, and that of 200 squares to 10%.
    assert errors.mean() == pytest.approx(0, abs=0.03)
    # Exact prices fix a location better than the narrowest component allows for.
    least = 0.05 if kind == "price points" else 0.25
    assert least < (errors**2 / found.relative_variance[:-1]).mean() < 1.5


@pytest.mark.parametrize("kind", KINDS)
def test_few_contexts_means_miss_by_about_as_much_as_they_say(kind):
    """Then the shape of the values is as unknown as their location."""
    rng = np.random.default_rng(0)
    fits = [values_of(30 * KINDS[kind](rng, (1, 2, 600))) for _ in range(25)]
    squares = [(one.mean[0] / 30 - 1) ** 2 / one.relative_variance[0] for one in fits]
    # The root of a mean of 50 squares is good to 10%.
    assert np.sqrt(np.mean(squares)) < 1.6


def test_mixture_is_far_closer_than_the_plain_mean_on_heavy_tails():
    truth, values = contexts_of("mixture", 100, 100)
    means = values_of(values).mean[:-1], values.mean(axis=2)
    modelled, plain = (np.sqrt(np.mean((mean / truth - 1) ** 2)) for mean in means)
    assert modelled < 0.7 * plain


@pytest.mark.parametrize("components", [1, 2, 3])
@pytest.mark.parametrize("kind", ["price points", "uniform", "pareto"])
def test_many_orders_that_are_not_lognormal_come_to_their_plain_mean(kind, components):
    _, values = contexts_of(kind, 1, 100_000)
    error = values.std(axis=2) / np.sqrt(100_000)
    assert (np.abs(values_of(values, components).mean[:1] - values.mean(axis=2)) < error).all()


def test_one_price_is_its_own_mean():
    assert values_of(np.full((3, 2, 500), 25.0)).mean[:-1] == pytest.approx(25, rel=0.005)


def test_unseen_context_expects_each_arms_mean():
    values = np.random.default_rng(0).lognormal([[2], [2.5]], [[0.5], [0.8]], (20, 2, 400))
    # Of 8,000 orders, a mean is good to 1%.
    expected = np.exp([2 + 0.5**2 / 2, 2.5 + 0.8**2 / 2])
    assert values_of(values).mean[-1] == pytest.approx(expected, rel=0.03)


def test_unseen_contexts_mean_is_as_vague_as_the_others_are_unlike():
    levels = np.linspace(1, 3, 30)
    values = np.random.default_rng(0).lognormal(levels[:, None, None], 0.5, (30, 2, 50))
    assert values_of(values).relative_variance[-1] == pytest.approx(levels.var(ddof=1), rel=0.15)


def test_with_no_orders_one_is_expected_at_the_guessed_value_give_or_take_as_much():
    found = values_of(np.zeros((1, 2, 0)))
    assert (found.mean == 40).all() and (found.relative_variance == 1).all()


def test_means_are_the_same_in_any_currency_and_no_surer_for_orders_counted_again():
    _, values = contexts_of("mixture", 10, 40)
    # A whole number of the tally's steps leaves the bins as they were.
    plain, other = values_of(values), values_of(values * np.exp(3), copies=7.0)
    assert other.mean == pytest.approx(plain.mean * np.exp(3))
    assert other.relative_variance == pytest.approx(plain.relative_variance)

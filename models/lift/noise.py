"""Each context's mean spend in each arm, and how noisy it is.

The noise is what is usual for the context, and never its own sample's. Otherwise a context that
happened to have no orders would look the surest of all.
"""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import GROUPS, LOST
from ..outcomes.orders import OrderSummary
from ..outcomes.spend import Spend
from ..outcomes.wins import Wins
from .pooling import pool
from .values import fit_values

_LEVEL_PRIOR = 0.1, 0.3
"""As `pool` takes them, for a context's rate of orders over the campaign's."""
PRIOR_ORDERS = 5.0
"""What is assumed of a variance or a mean counts for this many orders."""


class Guess(NamedTuple):
    """What is assumed before any order has been seen, in plain currency."""

    lift: float
    value: float
    max_value: float


class Arms(NamedTuple):
    """[context, arm], in plain currency, of the orders so far."""

    weights: np.ndarray
    spend: np.ndarray
    """An auction's mean, with order values as `fit_values` has them."""
    variance: np.ndarray
    rate: np.ndarray
    """The orders that an auction is expected to have."""
    value: np.ndarray
    design_effect: float
    """The campaign's real variance in the count of orders, over that of independent ones."""

    @property
    def mean_rate(self) -> float:
        return float(np.average(self.rate, weights=self.weights + 1e-30))


def group_errors(sums: np.ndarray, weights: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """[..., group]: each one's part in the error of a `contrast` of sums [..., group, arm]."""
    mean = divide(sums.sum(axis=-2, keepdims=True), weights.sum(axis=-2, keepdims=True))
    return ((sums - mean * weights) * contrast[..., None, :]).sum(axis=-1)


def cluster_variance(errors: np.ndarray) -> np.ndarray:
    return (errors**2).sum(axis=-1) * GROUPS / (GROUPS - 1)


def estimate_arms(
    orders: OrderSummary, spend: Spend, wins: Wins, signs: np.ndarray, guess: Guess, components: int
) -> Arms:
    """`signs` are each arm's part in the lift."""
    weights = wins.by_context[:, :, 0].sum(axis=1).clip(0)
    # Weighted sums over this scale vary as independent, unweighted ones would.
    scale = divide(np.maximum(wins.counts[:, 1], 1e-9 * weights), weights, 0.5)
    of_counts, overall, of_values = _design_effects(spend, wins, signs)
    count_scale = scale * of_counts[:, None]
    rate = _expected_rate(orders.orders / count_scale, weights / count_scale, guess)
    values = fit_values(orders, scale * of_values, components, guess.value)

    usual = _expected_value(values.mean, orders.orders)
    of_refunds = scale * of_values * divide(orders.refund_squares, weights)
    variance = divide(count_scale * rate * usual**2 + of_refunds, weights, np.inf)
    return Arms(
        weights=weights,
        spend=divide(orders.orders * values.mean + orders.refunds, weights),
        variance=variance + (rate * usual) ** 2 * values.relative_variance,
        rate=rate,
        value=values.mean,
        design_effect=overall,
    )


def _design_effects(spend: Spend, wins: Wins, signs: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Of the count of orders by context and in all, and of their values.

    A user's auctions share their orders, so the groups of users vary more than single credits do.
    """
    weights, their_wins = wins.by_context[:, :, 0], wins.by_context[:, :, 1]
    orders, value = np.moveaxis(spend.by_context, 2, 0)
    ones, values, squares = np.moveaxis(spend.squares * np.abs(signs), 1, 0)
    count = divide(orders.sum(axis=1) ** 2, ones)

    contrast = divide(signs, weights.sum(axis=1))
    size = weights.sum(axis=1)[:, signs != 0].min(axis=1, keepdims=True)
    caused = divide(*((size * contrast * sums.sum(axis=1)).sum() for sums in (orders, their_wins)))
    overall, own, ratio, seen = _variance_ratios(
        orders - caused * their_wins, weights, ones, count, signs
    )
    freedom = divide(seen, seen / (GROUPS - 1) + max(own, 1))
    of_counts = (freedom * ratio + 2 * PRIOR_ORDERS * own) / (freedom + 2 * PRIOR_ORDERS)

    mean = divide(value.sum(axis=1), orders.sum(axis=1))
    about_mean = squares - mean * (2 * values - mean * ones)
    about_mean *= about_mean > 1e-6 * squares
    return of_counts, overall, _variance_ratios(value, orders, about_mean, count, signs).own


class _VarianceRatios(NamedTuple):
    """The groups' variance over that of independent orders."""

    overall: float
    own: float
    """The same without the errors that contexts share, which cancel between them."""
    by_context: np.ndarray
    """As `own`."""
    seen: np.ndarray
    """[context]: the orders that show it."""


def _variance_ratios(
    sums: np.ndarray, weights: np.ndarray, squares: np.ndarray, count: np.ndarray, signs: np.ndarray
) -> _VarianceRatios:
    total = weights.sum(axis=1)
    # Errors are measured from their own mean, which takes a share of them with it.
    free = np.maximum(1 - (divide(weights, total[:, None], 1) ** 2).sum(axis=1), 0)
    independent = (divide(np.maximum(squares, 0), total**2) * free).sum(axis=1)
    seen = (count * free).sum(axis=1) * (independent > 1e-30)
    errors = group_errors(sums, weights, divide(signs, total))
    ratio = divide((errors**2).sum(axis=1), independent)
    overall = float((seen @ ratio + PRIOR_ORDERS) / (seen.sum() + PRIOR_ORDERS))

    share = divide(seen, seen.sum())
    apart = (1 - 2 * share) * independent + share**2 @ independent
    ratio, seen = divide(((errors - share @ errors) ** 2).sum(axis=1), apart), seen * (1 - share)
    own = float((seen @ ratio + PRIOR_ORDERS * overall) / (seen.sum() + PRIOR_ORDERS))
    return _VarianceRatios(overall, own, ratio, seen)


def _expected_value(values: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """[context, arm]. Won orders that are small by luck must not make their context look sure."""
    lost, won = orders.min(axis=1) @ values
    return np.maximum(values, np.outer(values[:, LOST], [1, float(divide(won, lost))]))


def _expected_rate(orders: np.ndarray, auctions: np.ndarray, guess: Guess) -> np.ndarray:
    """[context, arm]: the campaign's rate in that arm, times a pooled level for the context.

    The arms are weighed so that the level is uncorrelated with their difference. Else a context
    whose lift is high, truly or by luck, would look noisy, and the campaign's mean would sink.
    Lifts are taken to vary by as much as their mean.
    """
    with_no_orders = 1 / (auctions.sum() + guess.value / guess.lift)
    overall = divide(orders.sum(), auctions.sum()) or with_no_orders
    rate = (orders.sum(axis=0) + 1) / (auctions.sum(axis=0) + 1 / overall)
    expected = rate * auctions
    excess = 1 + expected * np.array([0, 1 - rate[LOST] / rate.max()]) ** 2
    weight = rate.min() / rate / excess
    total = (weight * expected).sum(axis=1)
    level = divide((weight * orders).sum(axis=1), total)
    noise = divide((weight**2 * expected * excess).sum(axis=1), total**2, np.inf)
    level = pool(level, noise, 1.0, *_LEVEL_PRIOR).shrunk(level, noise)
    # No context is expected to have under one order in all of its auctions and the campaign's.
    return np.outer(np.maximum(level, 1 / (1 + expected.sum() ** 0.5)), rate)

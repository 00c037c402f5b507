"""How noisy each arm's mean is: by what is usual for its context, and never by its own sample.

Otherwise a context that happened to have no orders would look the surest of all.
"""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST
from ..outcomes.orders import OrderSummary
from ..outcomes.outcomes import Outcomes, Spend
from ..outcomes.pooling import pool
from .clusters import design_effect, group_errors
from .denominator import Denominator
from .design import Design

_LEVEL_SD, _LEVEL_SPREAD, _MIN_LEVEL = 0.1, 0.3, 0.02
_SPREAD_ORDERS = 3.0


class Guess(NamedTuple):
    """What is assumed before any order has been seen, in plain currency."""

    lift: float
    value: float
    max_value: float


class Noise(NamedTuple):
    """[context, arm]. Weighted sums over a scale vary as independent, unweighted ones would."""

    count_scale: np.ndarray
    value_scale: np.ndarray
    level: np.ndarray
    """[context]: its expected spend, over what is usual in the campaign."""
    rate: np.ndarray
    """The orders that an auction is expected to have."""
    value: np.ndarray
    value_variance: np.ndarray
    variances: np.ndarray
    """[(from the count of orders, their values, refunds), context, arm]: of the mean outcome."""


def kish_scale(outcomes: Outcomes, design: Design) -> np.ndarray:
    """[context, arm]: what unequal weights cost, as the sum of their squares over their sum."""
    auctions = design.at_risk[..., 0]
    scale = divide(np.maximum(outcomes.counts[..., 1], 1e-9 * auctions), auctions, 0.5)
    # The arms' scales add up to about 1. Sure wins against hopeless bids must not pass for more.
    short = np.minimum(2 * scale.sum(axis=1, keepdims=True), 1)
    return scale / short if design.signs[LOST] else scale


def design_effects(
    outcomes: Outcomes, spend: Spend, wins: Denominator, design: Design
) -> np.ndarray:
    """[(of the count of orders, of their values), context]. The first is kept in `outcomes`."""
    weights, (orders, value) = outcomes.by_group[..., 0], np.moveaxis(spend.by_group, -1, 0)
    signs, prior, total = design.signs, outcomes.design_effect, orders.sum(axis=2)
    ones, values, squares = np.moveaxis(spend.squares, -1, 0) * np.abs(signs)
    effective, mean = divide(total**2, ones), divide(value.sum(axis=2), total)

    caused = design.share @ divide(total, weights.sum(axis=2)) @ signs / wins.mean_factor
    errors = group_errors(orders, weights, signs) - caused * wins.errors
    of_counts = design_effect(errors, weights, ones, effective, prior)
    outcomes.design_effect = max(float(design.share @ of_counts), 1)

    about_mean = squares - mean * (2 * values - mean * ones)
    about_mean *= about_mean > 1e-6 * squares
    errors = group_errors(value, orders, signs)
    return np.array([of_counts, design_effect(errors, orders, about_mean, effective, prior)])


def expected_noise(
    orders: OrderSummary, exposure: np.ndarray, scales: np.ndarray, guess: Guess
) -> Noise:
    """Each expectation is the campaign's for that arm, times a pooled level for the context."""
    count_scale, value_scale = scales
    one = np.average(count_scale, axis=0, weights=exposure + 1e-30)
    counts, auctions = orders.orders.sum(axis=0) / one, exposure.sum(axis=0) / one
    with_no_orders = 1 / (auctions.sum() + guess.value / guess.lift)
    overall = divide(counts.sum(), auctions.sum()) or with_no_orders
    rate = (counts + 1) / (auctions + 1 / overall)

    counts, values = orders.orders / value_scale, orders.value / value_scale
    overall = divide(values.sum(), counts.sum(), guess.value)
    value = (values.sum(axis=0) + overall) / (counts.sum(axis=0) + 1)
    outcome = rate * value
    of_rate = _level(orders.orders / count_scale, rate * exposure / count_scale, outcome)
    of_value = _level(values / value, counts, outcome)
    rate, value = np.outer(of_rate, rate), np.outer(of_value, value)
    squares = (orders.squares / value_scale / value**2).sum(axis=0) + 2 * _SPREAD_ORDERS
    spread = value**2 * np.maximum(squares / (counts.sum(axis=0) + _SPREAD_ORDERS) - 1, 1e-3)

    refunds = divide(orders.refund_squares, exposure)
    parts = count_scale * rate * value**2, value_scale * rate * spread, value_scale * refunds
    variances = divide(np.array(parts), exposure, np.inf)
    return Noise(count_scale, value_scale, of_rate * of_value, rate, value, spread, variances)


def _level(observed: np.ndarray, expected: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """[context]: observed over expected orders, pooled. `outcome` is each arm's usual one.

    The arms are weighed so that the level is uncorrelated with their difference. Else a context
    whose lift is high, truly or by luck, would look noisy, and the campaign's mean would sink.
    Lifts are taken to vary by as much as their mean.
    """
    of_lifts = np.array([0, 1 - outcome[LOST] / outcome.max()]) ** 2
    weight = outcome.min() / outcome / (1 + expected * of_lifts)
    total = (weight * expected).sum(axis=1)
    level = divide((weight * observed).sum(axis=1), total)
    noise = divide((weight**2 * expected * (1 + expected * of_lifts)).sum(axis=1), total**2, np.inf)
    prior = pool(level, noise, 1.0, _LEVEL_SD, _LEVEL_SPREAD)
    return np.maximum(prior.shrunk(level, noise), _MIN_LEVEL)

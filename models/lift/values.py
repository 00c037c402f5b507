"""The mean value of an order in each context and arm, by the paper's mixture of lognormals.

A plain mean of heavy-tailed values is noisy. So each arm's log values share one shape, about a
location for each context. Real prices are not lognormal, so the mean that this gives is only the
prior of the plain mean.
"""

from typing import NamedTuple

import numpy as np

from ..base.sorting import sum_by
from ..base.tally import divide
from ..outcomes.orders import OrderSummary
from .pooling import Prior, pool

_ITERATIONS = 16
_VARIANCES = 0.1, 4.0
"""A component's limits: one popular price does not trap it, and the mean stays in reach."""
_SHAPE_ORDERS = 6.0
"""The starting shape is worth this many orders."""
_LOCATION_PRIOR, _MISFIT_PRIOR = (0.4, 0.15), (0.02, 0.005)
"""As `pool` takes them: the standard deviation of the mean, and the spread between contexts."""


class Values(NamedTuple):
    """[context, arm]"""

    mean: np.ndarray
    relative_variance: np.ndarray


def fit_values(orders: OrderSummary, scale: np.ndarray, components: int, guess: float) -> Values:
    """Weights over `scale` [context, arm] count independent orders. `guess` is one's value."""
    context, arm = np.divmod(orders.bins.cell, 2)
    count, log_value = orders.bins.weight / scale[context, arm], orders.bins.log_value
    if not count.sum():
        return Values(np.full(scale.shape, guess), np.ones(scale.shape))
    counts, plain = orders.orders / scale, divide(orders.value, orders.orders)
    mean_log = divide(sum_by(orders.bins.cell, count * log_value, scale.size), counts.ravel())
    squares = count @ (log_value - mean_log[orders.bins.cell]) ** 2
    variance = (squares + 1) / (np.maximum(counts - 1, 0).sum() + 1)
    centre = np.average(log_value, weights=count)

    mean, relative_variance = np.empty_like(scale), np.empty_like(scale)
    for side, own in enumerate(counts.T):
        rows, noise = arm == side, divide(variance, own, np.inf)
        prior = pool(mean_log[side::2], noise, centre, *_LOCATION_PRIOR)
        mixture = _Mixture(context[rows], count[rows], log_value[rows], variance, components)
        modelled, error = mixture.fit(prior, prior.shrunk(mean_log[side::2], noise))
        # Real prices may have a longer tail than the mixture has found, and so may one context's.
        squares = (orders.squares - orders.value * plain)[:, side] / modelled**2
        pooled = max(mixture.spread, divide(squares.sum(), orders.orders[:, side].sum()))
        spread = np.maximum(divide(squares, orders.orders[:, side]), pooled)
        # The two means rest on the same orders, so only the plain one's excess noise parts them.
        excess = np.maximum(divide(spread, own, np.inf) - error, 1e-12)
        misfit = plain[:, side] / modelled - 1
        # The shape has an error of its own, which all contexts share: by chance, or as it shows.
        by_chance = divide(mixture.spread, own.sum(), 1)
        shown = divide(own @ misfit, own.sum()) ** 2
        shared = np.hypot(_MISFIT_PRIOR[0], min(max(by_chance, shown), 1) ** 0.5)
        prior = pool(misfit, excess, 0.0, float(shared), _MISFIT_PRIOR[1])
        mean[:, side] = modelled * (1 + prior.shrunk(misfit, excess))
        relative_variance[:, side] = error + 1 / (1 / prior.variance + 1 / excess)
    return Values(mean, relative_variance)


class _Mixture:
    """One arm's log values: a context's location, plus a draw from a mixture of normals."""

    def __init__(
        self,
        context: np.ndarray,
        count: np.ndarray,
        log_value: np.ndarray,
        variance: float,
        components: int,
    ) -> None:
        self._context, self._count, self._log_value = context, count, log_value
        # Components start from wide to narrow, which sets them apart.
        widths = np.geomspace(1.6, 0.4, components) if components > 1 else np.ones(1)
        self._start = self._variance = np.clip(variance * widths, *_VARIANCES)[:, None]
        self._offset, self._weight = 0 * self._start, 0 * self._start + 1 / components

    @property
    def spread(self) -> float:
        """The variance of a value, over its squared mean."""
        return self._moment(2) / self._moment(1) ** 2 - 1

    def fit(self, prior: Prior, location: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By EM: each context's mean value, and the variance of its location."""
        context, count = self._context, self._count
        orders, error = sum_by(context, count, len(location)), prior.variance
        for _ in range(_ITERATIONS):
            residual = self._log_value - location[context] - self._offset
            log_odds = np.log(self._weight / self._variance**0.5) - residual**2 / self._variance / 2
            odds = np.exp(log_odds - log_odds.max(axis=0))
            odds /= odds.sum(axis=0)
            scores = residual / self._variance
            score = (odds * scores).sum(axis=0)
            # The location's precision is the sandwich's, which holds where the shape does not fit.
            curvature = count @ (odds * (1 / self._variance - scores**2)).sum(axis=0)
            squares = count @ score**2
            information = divide((curvature + squares) ** 2, squares * count.sum())
            error = 1 / (orders * np.clip(information, *self._limits()) + 1 / prior.variance)
            pull = sum_by(context, count * score, len(location))
            pull += (prior.mean - location) / prior.variance
            step = sum_by(context, count * (odds / self._variance).sum(axis=0), len(location))
            location = location + pull / (step + 1 / prior.variance)
            self._fit_shape(odds * count, self._log_value - location[context], error[context])
        return np.exp(location) * self._moment(1), error

    def _fit_shape(self, counts: np.ndarray, residual: np.ndarray, error: np.ndarray) -> None:
        """`counts` are [component, bin]."""
        orders = counts.sum(axis=1, keepdims=True) + _SHAPE_ORDERS
        self._weight = orders / orders.sum()
        self._offset = (counts @ residual)[:, None] / orders
        squares = (counts * ((residual - self._offset) ** 2 + error)).sum(axis=1, keepdims=True)
        self._variance = np.clip((squares + _SHAPE_ORDERS * self._start) / orders, *_VARIANCES)

    def _limits(self) -> tuple[float, float]:
        """An order tells no less than under one normal, nor more than the narrowest."""
        variance = (self._weight * (self._variance + self._offset**2)).sum()
        return float(1 / variance), float(1 / self._variance.min())

    def _moment(self, power: int) -> float:
        moments = np.exp(power * self._offset + power**2 * self._variance / 2)
        return float((self._weight * moments).sum())

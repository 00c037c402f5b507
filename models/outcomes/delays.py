"""When spend arrives: the delay curve of each arm, and that of the ad's effect.

Delays are counted from when the auction settled, in bins that double in width. The first bin holds
what was known by then. A curve is a mixture of Weibull shapes, which speak for the delays that no
auction has reached yet, and it departs from them in any bin where the data say so.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..rules.rules import Rules

EARLIER, LATER = range(2)
"""The sides of an auction on which its user's wins lie. Its own is an earlier one, at no lag."""

_SHARES_OF_WINDOW = np.array([0, *2.0 ** np.arange(-13, -2), 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1])
_SHARES_OF_LATENESS = np.array([1 / 64, 1 / 16, 1 / 4, 1])
WINDOW_BINS = len(_SHARES_OF_WINDOW)
"""The bins after these hold only conversions that were reported late."""

_SCALES, _SHAPES = (grid.ravel() for grid in np.meshgrid(2.0 ** np.arange(-16, 5), [0.25, 0.5, 1]))
_MISFIT, _MISFIT_FLOOR = 0.03, 0.003


class Curve(NamedTuple):
    odds: np.ndarray
    """[shape]: the posterior weight of each Weibull."""
    shares: np.ndarray
    """[shape, bin]: how much of the whole arrives in each bin."""
    variance: np.ndarray
    """[bin]: what is unknown of those shares, given the shape."""

    @property
    def mean(self) -> np.ndarray:
        return self.odds @ self.shares

    def due(self, lived: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share that has had time to arrive, and its variance, from the share of bins lived."""
        due, by_shape = lived @ self.mean, lived @ self.shares.T
        across = (by_shape - due[..., None]) ** 2 @ self.odds
        # Noise in a thin bin moves both the curve and the spend that is divided by it.
        within = (lived - due[..., None]) ** 2, due[..., None] ** 2 - lived**2
        return due, across + (np.array(within) @ self.variance).max(axis=0)


def delay_edges(rules: Rules) -> np.ndarray:
    """Each bin's upper edge."""
    late = rules.window_ms + max(rules.lateness_ms, 1000) * _SHARES_OF_LATENESS
    return np.concatenate([rules.window_ms * _SHARES_OF_WINDOW, late])


def delay_bin(delay_ms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[:-1], delay_ms)


def responses(rules: Rules) -> np.ndarray:
    """[shape, side, lag bin, delay bin]: the share of a win's effect in an auction's delay bins."""
    edges = tuple(delay_edges(rules) / rules.window_ms)
    return _responses(edges, rules.timeout_ms / rules.window_ms)


def usual_spillover(rules: Rules) -> np.ndarray:
    """[side, lag bin]: the share of a win's effect in an auction's window, before any data."""
    return responses(rules).mean(axis=0).sum(axis=2)


@lru_cache(8)
def _responses(edges: tuple[float, ...], timeout: float) -> np.ndarray:
    def arrived(delay: np.ndarray) -> np.ndarray:
        def weibull(x: np.ndarray) -> np.ndarray:
            return -np.expm1(-((x[..., None] / _SCALES) ** _SHAPES))

        return np.moveaxis(weibull(np.clip(delay, 0, 1)) / weibull(np.ones(())), -1, 0)

    reached = np.minimum(np.add(edges, timeout), 1)
    lag = np.append(0, np.add(edges[1:], edges[:-1]) / 2)[:, None]
    sides = arrived(reached + lag) - arrived(lag), arrived(reached - lag)
    return np.diff(np.stack(sides, axis=1), prepend=0)


def mean_by_delay(sums: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean in each bin, and its variance, from `sums` [..., bin, (sum, squares)]."""
    total, squares = sums[..., 0], np.maximum(sums[..., 1], 0)
    # A bin with no order is no surer than one with a single order.
    one = divide(squares.sum(), np.abs(total).sum(), 1) ** 2 + 1e-60
    return divide(total, at_risk), divide(squares + one, at_risk**2, np.inf)


def fit_arm(orders: np.ndarray, at_risk: np.ndarray, rules: Rules) -> np.ndarray:
    """[bin]: the share of one arm's orders that arrives in each."""
    curve = fit_curve(*mean_by_delay(orders, at_risk), responses(rules)[:, EARLIER, 0])
    shares = np.maximum(curve.mean, 1e-9)
    return shares / shares.sum()


def fit_curve(
    spend: np.ndarray, variance: np.ndarray, shapes: np.ndarray, prior: np.ndarray | float = 1.0
) -> Curve:
    """`spend` [bin] is for an auction that lived through the bin, and is a multiple of a shape.

    Its `variance` is infinite where no auction has. The multiple is fitted for each shape, so data
    that say nothing leave the shapes at their `prior` odds.
    """
    shapes = shapes / np.maximum(shapes.sum(axis=1, keepdims=True), 1e-3)
    seen, room = np.isfinite(variance), _MISFIT * (np.abs(shapes) + _MISFIT_FLOOR)
    size, precision = np.zeros(()), 1 / variance + 0 * room
    for _ in range(2):
        size = divide((precision * shapes) @ spend, (precision * shapes**2).sum(axis=1))[:, None]
        precision = 1 / (variance + size**2 * room)
    residual = spend - size * shapes
    log_odds = (np.log(precision[:, seen]) - (precision * residual**2)[:, seen]).sum(axis=1) / 2
    odds = prior * np.exp(log_odds - log_odds.max()) + 1e-300
    odds /= odds.sum()

    shares = shapes + size * room * precision * residual
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 0.1)
    return Curve(odds, shares, odds @ (room * (1 - size**2 * room * precision)))

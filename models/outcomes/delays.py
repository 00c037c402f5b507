"""When spend arrives: the delay curve of each arm, and that of the ad's effect.

Delays are counted from when the auction settled, in bins that double in width. The first bin holds
what was known by then. A curve is a mixture of Weibull shapes, which speak for the delays that no
auction has reached yet, and it departs from them in any bin where the data say so.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..rules.rules import Rules

EARLIER, LATER = range(2)
"""The sides of an auction on which its user's wins lie. Its own is an earlier one, at no lag."""
AFTER, BEFORE = range(2)
"""An auction's two windows: the attribution window, and one as long that ends at the auction."""

_SHARES_OF_WINDOW = np.array([0, *2.0 ** np.arange(-13, -2), 3 / 16, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1])
_SHARES_OF_LATENESS = np.array([1 / 64, 1 / 16, 1 / 4, 1])
WINDOW_BINS = len(_SHARES_OF_WINDOW)
"""The bins after these hold only conversions that were reported late."""

_CURVES = np.array(
    [(2.0**octave, shape, 0) for octave in range(-16, 5) for shape in (0.25, 0.5, 1)]
    + [(2.0**octave, 1, tail) for octave in range(-14, -2) for tail in (0.3, 0.5, 0.7)]
    + [(2 ** (-step / 2), 3, 0) for step in range(12)]
)
"""Weibull scales in windows, their shapes, and the share of a long tail that is mixed in.

Real orders come at once or else over weeks, as in the second kind, which is `_TAIL_ODDS` times as
likely as another. The third starts after a wait.
"""
_TAIL_ODDS = 10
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


def bin_widths(rules: Rules) -> np.ndarray:
    """Each bin's share of the window."""
    return np.diff(np.minimum(delay_edges(rules) / rules.window_ms, 1), prepend=0)


def delay_bin(delay_ms: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[:-1], delay_ms)


def responses(rules: Rules) -> np.ndarray:
    """[shape, side, lag bin, delay bin]: the share of a win's effect in an auction's delay bins."""
    edges = tuple(delay_edges(rules) / rules.window_ms)
    return _responses(edges, rules.timeout_ms / rules.window_ms)


def usual_spillover(rules: Rules) -> np.ndarray:
    """The `spillover` to expect before any data."""
    return spillover(responses(rules).mean(axis=0))


def spillover(response: np.ndarray) -> np.ndarray:
    """[window, side, lag bin]: the share of a win's effect in each whole window of an auction."""
    after = response.sum(axis=2)
    before = np.zeros_like(after)
    before[EARLIER, :WINDOW_BINS] = 1 - after[EARLIER, :WINDOW_BINS]
    return np.array([after, before])


def response_of(shares: np.ndarray, rules: Rules) -> np.ndarray:
    """As one of `responses`, for a curve with these `shares` [delay bin]."""
    edges, timeout = delay_edges(rules) / rules.window_ms, rules.timeout_ms / rules.window_ms
    delays, due = np.append(0, edges + timeout).clip(0, 1), np.append(0, np.cumsum(shares))
    response = _response(lambda delay: np.interp(delay, delays, due), edges, timeout)
    # Only the auction's own win is known to be reported late.
    response[EARLIER, 0] = shares
    return response


@lru_cache(8)
def _responses(edges: tuple[float, ...], timeout: float) -> np.ndarray:
    def due(delay: np.ndarray) -> np.ndarray:
        scale, shape, tail = _CURVES.T[..., None, None]
        delay = delay.clip(0, 1)
        weibull = np.expm1(-((delay / scale) ** shape)) / np.expm1(-(scale**-shape))
        return (1 - tail) * weibull + tail * delay**0.25

    return _response(due, np.array(edges), timeout)


def _response(
    due: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, timeout: float
) -> np.ndarray:
    """`due` gives the share of an effect that has arrived by each delay. All are in windows."""
    reached = np.minimum(edges + timeout, 1)
    lag = np.append(0, (edges[1:] + edges[:-1]) / 2)[:, None]
    sides = due(reached + lag) - due(lag), due(reached - lag)
    return np.diff(np.stack(sides, axis=-3), prepend=0)


def mean_by_delay(sums: np.ndarray, at_risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean in each bin, and its variance, from `sums` [..., bin, (sum, squares)]."""
    total, squares = sums[..., 0], np.maximum(sums[..., 1], 0)
    # A bin with no order is no surer than one with a single order.
    one = divide(squares.sum(), np.abs(total).sum(), 1) ** 2 + 1e-60
    return divide(total, at_risk), divide(squares + one, at_risk**2, np.inf)


def fit_arm(orders: np.ndarray, at_risk: np.ndarray, rules: Rules) -> np.ndarray:
    """[bin]: the share of one arm's orders that arrives in each."""
    means, variances = mean_by_delay(orders, at_risk)
    curve = fit_curve(means, variances, responses(rules)[:, EARLIER, 0], np.zeros(len(means)))
    shares = np.maximum(curve.mean, 1e-9)
    return shares / shares.sum()


def fit_curve(
    spend: np.ndarray, variance: np.ndarray, shapes: np.ndarray, bias: np.ndarray
) -> Curve:
    """`spend` [bin] is for an auction that lived through the bin, and is a multiple of a shape.

    Its `variance` is infinite where no auction has. The multiple is fitted for each shape, so data
    that say nothing leave all shapes as likely. A standard normal times `bias` [bin] may have been
    added to `spend`, and is no part of the curve.
    """
    shapes = shapes / np.maximum(shapes.sum(axis=1, keepdims=True), 1e-3)
    seen, room = np.isfinite(variance), _MISFIT * (np.abs(shapes) + _MISFIT_FLOOR)
    terms = np.stack([shapes, bias + 0 * shapes], axis=1)
    # A start with no room would fit each shape to its emptiest bins, whose noise is the least.
    fitted = divide(max(spend[seen].sum(), 0), shapes[:, seen].sum(axis=1, keepdims=True))
    prior, precision = np.diag([1e-300, 1]), room
    for _ in range(2):
        # Shapes that explain the same spend are given the same room, whatever their own size.
        precision = 1 / (variance + room * fitted[:, :1] * np.median(fitted[:, 0]))
        weighted = terms * precision[:, None]
        fitted = np.linalg.solve(weighted @ terms.mT + prior, weighted @ spend[:, None])[..., 0]
        # A fall in spend is likelier a bias than an effect, and says nothing of the curve.
        fitted *= fitted[:, :1] > 0
    size, residual = fitted[:, :1], spend - (fitted[:, None] @ terms)[:, 0]
    squares = (precision * residual**2).sum(axis=1) + fitted[:, 1] ** 2
    log_odds = (np.log(precision[:, seen]).sum(axis=1) - squares) / 2
    odds = np.where(_CURVES[:, 2] > 0, _TAIL_ODDS, 1) * np.exp(log_odds - log_odds.max()) + 1e-300
    odds /= odds.sum()

    learned = 1 - 1 / (1 + size**2 * room / variance)
    shares = shapes + learned * divide(residual, size)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 0.1)
    return Curve(odds, shares, odds @ (room * (1 - learned)))

"""A mixture of lognormals, fitted by maximum likelihood with the EM algorithm."""

from typing import NamedTuple

import numpy as np

_BIN_WIDTH = 0.2
_BINS = 200
# The likelihood has no maximum where a component may shrink onto one value.
_MIN_VARIANCE = 1e-3
_COLD_STEPS, _WARM_STEPS = 60, 3
_TINY = 1e-12


class _Bins(NamedTuple):
    """The bins that hold anything, each with the mean and variance of its log values."""

    context: np.ndarray
    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class _Fit(NamedTuple):
    """Each has a row for each component. Only `location` has a column for each context."""

    share: np.ndarray
    location: np.ndarray
    variance: np.ndarray


class LognormalMixture:
    """As in the paper, contexts share the components' weights and variances, but not locations.

    The values in one narrow bin are assigned to components together. One component is exact.
    """

    def __init__(self, contexts: int, components: int) -> None:
        self._contexts, self._components = contexts, components
        self._power_sums = np.zeros((3, contexts, _BINS))
        self._fit: _Fit | None = None
        self._size_at_start = 0.0

    def add(self, context: np.ndarray, value: np.ndarray, weight: np.ndarray) -> None:
        logs = np.log(value)
        position = np.clip(logs / _BIN_WIDTH + _BINS / 2, 0, _BINS - 1).astype(np.intp)
        for power, sums in enumerate(self._power_sums):
            np.add.at(sums, (context, position), weight * logs**power)

    def fit_means(self) -> np.ndarray:
        """Each context's mean value under the fitted mixture, or 0 where it has no values."""
        bins, steps = self._bins(), _WARM_STEPS
        if not len(bins.size):
            return np.zeros(self._contexts)
        # A fit to few values may lie at a local maximum, so start afresh whenever they double.
        if self._fit is None or bins.size.sum() >= 2 * self._size_at_start:
            self._fit, self._size_at_start, steps = self._start(bins), bins.size.sum(), _COLD_STEPS
        for _ in range(steps):
            self._fit = self._maximise(bins, _memberships(bins, self._fit))
        share, location, variance = self._fit
        means = (share * np.exp(location + variance / 2)).sum(axis=0)
        return np.where(self._power_sums[0].any(axis=1), means, 0)

    def _bins(self) -> _Bins:
        context, position = np.nonzero(self._power_sums[0])
        size, total, squares = self._power_sums[:, context, position]
        return _Bins(context, size, total / size, squares / size - (total / size) ** 2)

    def _start(self, bins: _Bins) -> _Fit:
        """Components about one centre, from narrow to wide."""
        even = self._maximise(bins, np.tile(bins.size / self._components, (self._components, 1)))
        widths = (2 * np.arange(self._components)[:, None] + 1) / self._components
        return even._replace(variance=even.variance * widths)

    def _maximise(self, bins: _Bins, members: np.ndarray) -> _Fit:
        def by_context(rows: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(bins.context, row, self._contexts) for row in rows])

        location = by_context(members * bins.mean) / np.maximum(by_context(members), _TINY)
        size = members.sum(axis=1, keepdims=True)
        squares = (members * _mean_squares(bins, location)).sum(axis=1, keepdims=True)
        return _Fit(size / size.sum(), location, np.maximum(squares / size, _MIN_VARIANCE))


def _mean_squares(bins: _Bins, location: np.ndarray) -> np.ndarray:
    return (bins.mean - location[:, bins.context]) ** 2 + bins.variance


def _memberships(bins: _Bins, fit: _Fit) -> np.ndarray:
    """How many of each bin's values are expected to be each component's."""
    log_density = -(np.log(fit.variance) + _mean_squares(bins, fit.location) / fit.variance) / 2
    density = fit.share * np.exp(log_density - log_density.max(axis=0)) + _TINY
    return bins.size * density / density.sum(axis=0)

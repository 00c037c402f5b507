"""Partial pooling: what a campaign's contexts say about each other."""

from typing import NamedTuple

import numpy as np

_LOG_SPREADS = np.linspace(-3, 6, 28)


class Prior(NamedTuple):
    """For each context, what the others lead one to expect of it."""

    mean: np.ndarray
    variance: np.ndarray
    between: float
    """The part of `variance` that is the contexts' own spread."""

    def shrunk(self, estimates: np.ndarray, variances: np.ndarray) -> np.ndarray:
        return self.mean + self.variance / (self.variance + variances) * (estimates - self.mean)


def pool(
    estimates: np.ndarray, variances: np.ndarray, centre: float, centre_sd: float, spread: float
) -> Prior:
    """A normal hierarchy, whose spread is found by quadrature.

    The hyperprior puts the mean within `centre_sd` of `centre`, and the spread within a factor of e
    of `spread`. An estimate with infinite variance is ignored.
    """
    between = (spread * np.exp(_LOG_SPREADS)) ** 2
    known = np.isfinite(variances)
    offsets, total = estimates[known] - centre, variances[known] + between[:, None]
    precision = (1 / total).sum(axis=1) + centre_sd**-2
    mean = (offsets / total).sum(axis=1) / precision
    misfit = ((offsets - mean[:, None]) ** 2 / total).sum(axis=1) + (mean / centre_sd) ** 2
    log_odds = -(misfit + np.log(total).sum(axis=1) + np.log(precision) + _LOG_SPREADS**2) / 2
    odds = np.exp(log_odds - log_odds.max())
    between = float(odds @ between / odds.sum())

    # Each context is left out of its own prior, or its data would count twice.
    weight = 1 / (variances + between)
    pull = weight * (estimates - centre)
    others = np.maximum(weight.sum() - weight, 0) + centre_sd**-2
    return Prior(centre + (pull.sum() - pull) / others, 1 / others + between, between)

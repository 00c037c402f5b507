"""What a campaign's contexts say about each other."""

from typing import NamedTuple

import numpy as np

_LOG_SPREADS = np.linspace(-3, 6, 28)


class Pooled(NamedTuple):
    mean: float
    mean_variance: float
    between: float
    """The variance of the contexts' true values about the mean."""

    @property
    def variance(self) -> float:
        """Of a context not seen yet."""
        return self.mean_variance + self.between


def pool(
    estimates: np.ndarray, variances: np.ndarray, centre: float, prior_sd: float, spread: float
) -> Pooled:
    """The posterior of a normal hierarchy, by quadrature over its spread.

    The prior puts the mean within `prior_sd` of `centre`, and the spread within a factor of e of
    `spread`. An estimate with infinite variance is ignored.
    """
    between = (spread * np.exp(_LOG_SPREADS)) ** 2
    known = np.isfinite(variances)
    offsets, total = estimates[known] - centre, variances[known] + between[:, None]
    precision = (1 / total).sum(axis=1) + prior_sd**-2
    mean = (offsets / total).sum(axis=1) / precision
    misfit = ((offsets - mean[:, None]) ** 2 / total).sum(axis=1) + (mean / prior_sd) ** 2
    log_odds = -(misfit + np.log(total).sum(axis=1) + np.log(precision) + _LOG_SPREADS**2) / 2
    odds = np.exp(log_odds - log_odds.max())
    odds /= odds.sum()
    overall = odds @ mean
    return Pooled(centre + overall, odds @ (1 / precision + (mean - overall) ** 2), odds @ between)


def extra_variance(variance: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """What to add to a pooled prior's variance so that a context's own orders soon outweigh it.

    Contexts are not truly normal about their campaign. With this, one that has a hundred orders is
    never moved more than a third of the way to the others.
    """
    return 4 * variance * orders**2 / (orders**2 + 60**2)

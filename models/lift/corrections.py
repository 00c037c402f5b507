"""What must be done to the plain lifts where lost auctions are not quite a control group."""

from typing import NamedTuple

import numpy as np

from ..joins.bid_win import LOST
from .estimates import Estimates
from .holdout import Holdout


class Correction(NamedTuple):
    """Each context's lift is scaled, moved, and made less sure."""

    factor: float
    offset: np.ndarray
    variance: np.ndarray
    holdout_check: str = "none"


def for_interference(estimates: Estimates) -> Correction:
    """Also carries the variance of the delay curves, which pooling must not shrink."""
    moments, excess = estimates.moments, estimates.excess
    factor, typical = 1 / (1 + excess.same_context), moments.pooled.mean / excess.factor
    signed = moments.means * estimates.signs
    variance = np.einsum("ca,cab,cb->c", signed, estimates.delays.covariance, signed)
    variance += excess.variance * typical**2
    variance += excess.other_contexts**2 / excess.factor * moments.pooled.mean_variance
    offset = np.full(len(signed), -excess.other_contexts * typical * factor)
    return Correction(factor, offset, variance * factor**2)


def for_confounding(
    so_far: Correction, estimates: Estimates, holdout: Holdout, dispersion: float
) -> Correction:
    """Confounding is in the buying that happens anyway, so each context gets its share by that."""
    lift, variance = np.divide(estimates.moments.mean_by(holdout.wins), estimates.excess.factor)
    verdict = holdout.test(lift, variance, estimates.spillover, max(dispersion, 1))
    if verdict.check != "failed":
        return so_far._replace(holdout_check=verdict.check)
    baseline = estimates.moments.means[:, LOST]
    share = baseline / np.average(baseline, weights=np.maximum(holdout.wins, 0) + 1e-12)
    # The holdout measures the campaign's mean bias. A context's own may be a quarter off that.
    variance = so_far.variance + share**2 * (verdict.variance + (verdict.bias / 4) ** 2)
    return Correction(so_far.factor, so_far.offset - share * verdict.bias, variance, verdict.check)

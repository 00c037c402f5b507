"""Turns a campaign's running sums into evidence and priors for each of its contexts."""

import numpy as np

from ..base.columns import Labels
from ..base.hashing import hash_names, seeds
from ..base.remedies import Remedies
from ..base.rules import UNSEEN, Rules
from ..base.warnings import WarningFlag
from ..joins.bid_win import WON
from ..lift.corrections import Correction, for_confounding, for_interference
from ..lift.estimates import Estimates, estimate
from ..lift.evidence import Evidence
from ..lift.holdout import CHECKS
from ..market.win_curves import WinCurves, price_grid
from .campaign import Campaign

_OUTLINE = np.linspace(0.02, 0.98, 25)


def assess(campaign: Campaign, final: bool, rules: Rules, remedies: Remedies) -> Evidence:
    """One row for each context, and a last one, with no data, for those not seen yet."""
    seed = int(seeds(rules.seed, hash_names([campaign.name]), np.array([campaign.time_ms]))[0])
    sums = campaign.outcomes, campaign.interference, campaign.shapes
    estimates = estimate(
        *sums, campaign.opening_bid, campaign.max_order_value(rules), rules, remedies, seed
    )
    correction = for_interference(estimates)
    if campaign.holdout and remedies.holdout_check:
        dispersion = campaign.outcomes.dispersion.max()
        correction = for_confounding(correction, estimates, campaign.holdout, dispersion)

    contexts, free = len(campaign.contexts), remedies.free_win_curve
    curves = campaign.rivals.curves(contexts, campaign.opening_bid, rules, free, seed)
    pace = 1.0
    if campaign.pacer:
        lifts = estimates.moments.shrunk * correction.factor + correction.offset
        worth = lifts[:-1] * rules.price_per_value
        pace = campaign.pacer.multiplier(worth, curves, campaign.time_ms, rules)
    return _evidence(campaign, estimates, correction, curves, pace, final, remedies.pooled_lifts)


def _evidence(
    campaign: Campaign,
    estimates: Estimates,
    correction: Correction,
    curves: WinCurves,
    pace: float,
    final: bool,
    pools: bool,
) -> Evidence:
    names = tuple((campaign.name, context) for context in (*campaign.contexts, UNSEEN))
    pooled = estimates.moments.pooled
    warnings = (
        campaign.warnings
        | WarningFlag.NO_BASELINE * estimates.lack_baseline
        | WarningFlag.CONFOUNDED * (correction.holdout_check == "failed")
        | WarningFlag.ODD_VALUES * estimates.orders.outlier
    )

    def for_all(value: object) -> np.ndarray:
        return np.repeat(np.asarray(value)[None], len(names), axis=0)

    return Evidence(
        arrival=for_all(campaign.time_ms),
        label=Labels(np.arange(len(names), dtype=np.int32), names),
        final=for_all(final),
        totals=np.vstack([campaign.totals, campaign.overflow]),
        warnings=for_all(np.int32(warnings)),
        followed=campaign.outcomes.arms.plain.copy(),
        signs=for_all(estimates.signs),
        rate=estimates.rates.posterior,
        values=estimates.values,
        location_prior=estimates.value_priors.location,
        mixture_prior=estimates.value_priors.mixture,
        plain_value=estimates.plain_value,
        rest=estimates.moments.rest,
        lift_prior=for_all([pooled.mean, pooled.variance if pools else np.inf]),
        correction=np.c_[for_all(correction.factor), correction.offset, correction.variance],
        rival=np.c_[curves.location, for_all(curves.scale)],
        win_chance=curves.chance,
        grid_top=for_all(np.int32(curves.top)),
        spread=curves.spread,
        pace=for_all(pace),
        last_touch=_last_touch(campaign.last_touch, estimates.delays.exposure[:-1, WON] + 1e-9),
        interference=for_all(estimates.excess.factor),
        holdout_check=for_all(np.int8(CHECKS.index(correction.holdout_check))),
        delay_curves=for_all(np.cumsum(estimates.delays.shares, axis=1, dtype=np.float32)),
        win_curve=for_all(_outline(curves)),
    )


def _last_touch(value: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The last row, which has no data, shows the campaign's."""
    return np.append(value / exposure, value.sum() / exposure.sum())


def _outline(curves: WinCurves) -> np.ndarray:
    steps = np.searchsorted(curves.overall[:-1], _OUTLINE * curves.overall[-1])
    return np.array([price_grid(curves.top)[steps], curves.overall[steps]], np.float32)

"""Turns a campaign's running sums into evidence and priors for each of its contexts."""

import numpy as np

from ..base.columns import Labels
from ..base.hashing import hash_names, seeds
from ..base.remedies import Remedies
from ..base.rules import UNSEEN, Rules
from ..base.tally import divide
from ..base.warnings import WarningFlag
from ..joins.bid_win import LOST, WON
from ..lift import checks
from ..lift.design import Design, design_of
from ..lift.evidence import Evidence
from ..lift.likelihood import likelihood
from ..lift.moments import Moments, estimate_moments
from ..lift.priors import lift_priors
from ..market.win_curves import WinCurves, price_grid
from ..outcomes.delays import delay_edges
from .campaign import Campaign

_OUTLINE = np.linspace(0.02, 0.98, 25)


def assess(campaign: Campaign, final: bool, rules: Rules, remedies: Remedies) -> Evidence:
    """One row for each context, and a last one, with no data, for those not seen yet."""
    seed = int(seeds(rules.seed, hash_names([campaign.name]), np.array([campaign.time_ms]))[0])
    contexts, guess = (*campaign.contexts, UNSEEN), campaign.guess(rules)
    at_risk = campaign.outcomes.cohorts.at_risk(campaign.time_ms, delay_edges(rules))
    if not remedies.delay_weights:
        at_risk = np.broadcast_to(at_risk[..., :1], at_risk.shape)
    design = design_of(campaign.discordance, at_risk)
    moments = estimate_moments(campaign.outcomes, design, guess, rules)
    columns = likelihood(moments, design, campaign.shapes, rules.components, guess.value, seed)
    if not remedies.pooled_lifts:
        columns["noise"] = np.zeros(len(contexts))
    prior, stated = lift_priors(moments, contexts, guess.lift, rules, remedies.features)
    bias = _check_holdout(campaign, moments, rules) if remedies.holdout_check else checks.Bias()

    free, pace = remedies.free_win_curve, 1.0
    curves = campaign.rivals.curves(len(contexts) - 1, campaign.opening_bid, rules, free, seed)
    if campaign.pacer:
        # The chains' results cannot flow back, so the pacer plans on the priors' plain blend.
        means = moments.lift - bias.mean, prior[:, 0] - bias.mean, stated[:, 0]
        lifts = np.average(means, 0, 1 / np.array([moments.variance, prior[:, 1], stated[:, 1]]))
        worth = lifts[:-1] * rules.price_per_value
        pace = campaign.pacer.multiplier(worth, curves, campaign.time_ms, rules)

    def for_all(value: object) -> np.ndarray:
        return np.repeat(np.asarray(value)[None], len(contexts), axis=0)

    names, ones = tuple((campaign.name, context) for context in contexts), np.ones(len(contexts))
    return Evidence(
        arrival=for_all(campaign.time_ms),
        label=Labels(np.arange(len(names), dtype=np.int32), names),
        final=for_all(final),
        totals=np.vstack([campaign.totals, campaign.overflow]),
        warnings=for_all(np.int32(_warnings(campaign, moments, design, bias))),
        followed=np.maximum(campaign.outcomes.counts[..., 0], 0),
        compared=at_risk[..., 0].min(axis=1),
        **columns,
        lift_prior=prior,
        stated_prior=stated,
        bias=np.c_[
            bias.mean * ones, bias.variance + moments.shared_variance * moments.noise.level**2
        ],
        rival=np.c_[curves.location, for_all(curves.scale)],
        win_chance=curves.chance,
        grid_top=for_all(np.int32(curves.top)),
        spread=curves.spread,
        pace=for_all(pace),
        campaign_lift=for_all(_campaign_lift(moments, design.share, bias)),
        last_touch=_last_touch(moments, at_risk),
        interference=moments.wins.factor,
        holdout_check=for_all(np.int8(checks.HOLDOUT_CHECKS.index(bias.check))),
        delay_curves=for_all(np.cumsum(moments.arm_curves, axis=1, dtype=np.float32)),
        win_curve=for_all(_outline(curves)),
    )


def _check_holdout(campaign: Campaign, moments: Moments, rules: Rules) -> checks.Bias:
    if (holdout := campaign.holdout) is None:
        return checks.Bias()
    at_risk = holdout.cohorts.at_risk(campaign.time_ms, delay_edges(rules))
    measured = checks.measure_holdout(holdout, at_risk, moments, campaign.guess(rules), rules)
    wins = campaign.outcomes.counts[:, WON, 0]
    bias = checks.holdout_bias(measured, moments, wins, campaign.confounded)
    campaign.confounded = bias.check == "failed"
    return bias


def _warnings(campaign: Campaign, moments: Moments, design: Design, bias: checks.Bias) -> int:
    imbalance = checks.imbalance(campaign.outcomes, moments, design)
    no_baseline = not design.signs[LOST] or checks.losers_never_buy(moments, campaign.orders)
    return (
        campaign.warnings
        | WarningFlag.NO_BASELINE * no_baseline
        | WarningFlag.UNBALANCED * (imbalance > checks.RAISE_AT)
        | WarningFlag.CONFOUNDED * (bias.check == "failed")
        | WarningFlag.ODD_VALUES * moments.orders.has_outliers
    )


def _campaign_lift(moments: Moments, share: np.ndarray, bias: checks.Bias) -> tuple[float, float]:
    of_delays = moments.mean**2 * share @ moments.wins.relative_variance
    variance = moments.mean_variance + of_delays + (share * bias.variance).sum()
    return moments.mean - (share * bias.mean).sum(), variance


def _last_touch(moments: Moments, at_risk: np.ndarray) -> np.ndarray:
    """The last row, which has no data, shows the campaign's."""
    value, wins = moments.spend.last_touch[:-1], at_risk[:-1, WON] @ moments.arm_curves[WON]
    return divide(np.append(value, value.sum()), np.append(wins, wins.sum()))


def _outline(curves: WinCurves) -> np.ndarray:
    steps = np.searchsorted(curves.overall[:-1], _OUTLINE * curves.overall[-1])
    return np.array([price_grid(curves.top)[steps], curves.overall[steps]], np.float32)

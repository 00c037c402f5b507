"""Turns a campaign's running sums into evidence and priors for each of its contexts.

What it fits also stays with the campaign: as the next fit's start, and as what its feeds expect.
"""

from typing import NamedTuple

import numpy as np

from ..base.hashing import hash_names, seeds
from ..base.labels import Labels
from ..base.tally import divide
from ..base.warnings import WarningFlag
from ..feeds.monitor import Feeds
from ..joins.bid_win import LOST, WON
from ..lift import checks
from ..lift.design import BOTH_ARMS, Design, design_of
from ..lift.evidence import BROKEN, SOUND, SPEND, SUSPECT, WINS, Evidence
from ..lift.likelihood import likelihood
from ..lift.moments import Moments, estimate_moments
from ..lift.priors import lift_priors
from ..lift.slips import is_implausible, orders_come_early
from ..market.win_curves import WinCurves, price_grid
from ..outcomes.delays import EARLIER, delay_edges, responses
from ..rules.remedies import Remedies
from ..rules.rules import UNSEEN, Rules
from .campaign import Campaign

_OUTLINE = np.linspace(0.02, 0.98, 25)


class Assessment(NamedTuple):
    evidence: Evidence
    """One row for each context, and a last one, with no data, for those not seen yet."""
    design: Design
    moments: Moments
    bias: checks.Bias
    imbalance: float
    curves: WinCurves
    seed: int


def assess(campaign: Campaign, final: bool, rules: Rules, remedies: Remedies) -> Assessment:
    seed = int(seeds(rules.seed, hash_names([campaign.name]), np.array([campaign.time_ms]))[0])
    contexts, guess = (*campaign.contexts, UNSEEN), campaign.guess(rules)
    at_risk = campaign.outcomes.cohorts.at_risk(campaign.time_ms, delay_edges(rules))
    if not remedies.delay_weights:
        at_risk = np.broadcast_to(at_risk[..., :1], at_risk.shape)
    hidden = campaign.outcomes.cohorts.hidden(campaign.blackouts(rules), campaign.time_ms, rules)
    design = design_of(campaign.discordance, at_risk, hidden)
    moments = estimate_moments(campaign.outcomes, design, guess, rules)
    columns = likelihood(moments, design, campaign.shapes, rules.components, guess.value, seed)
    if not remedies.pooled_lifts:
        columns["noise"] = np.zeros(len(contexts))
    prior, stated = lift_priors(moments, contexts, guess.lift, rules, remedies.features)
    bias = _check_holdout(campaign, moments, rules) if remedies.holdout_check else checks.Bias()

    free, pace = remedies.free_win_curve, 1.0
    curves = campaign.rivals.curves(len(contexts) - 1, campaign.opening_bid, rules, free, seed)
    _set_expectations(campaign, moments, curves, rules)
    if campaign.pacer:
        # The chains' results cannot flow back, so the pacer plans on the priors' plain blend.
        means = moments.lift - bias.mean, prior[:, 0] - bias.mean, stated[:, 0]
        lifts = np.average(means, 0, 1 / np.array([moments.variance, prior[:, 1], stated[:, 1]]))
        worth = lifts[:-1] * rules.price_per_value
        pace = campaign.pacer.multiplier(worth, curves, campaign.time_ms, rules)

    def for_all(value: object) -> np.ndarray:
        return np.repeat(np.asarray(value)[None], len(contexts), axis=0)

    names, ones = tuple((campaign.name, context) for context in contexts), np.ones(len(contexts))
    imbalance = checks.imbalance(campaign.outcomes, moments, design)
    warnings = _warnings(campaign, moments, design, bias, imbalance, rules)
    evidence = Evidence(
        arrival=for_all(campaign.time_ms),
        label=Labels(np.arange(len(names), dtype=np.int32), names),
        final=for_all(final),
        totals=np.vstack([campaign.totals, campaign.overflow]),
        warnings=for_all(np.int32(warnings)),
        feeds=for_all(np.int8(state_of(campaign.feeds))),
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
        last_touch=_last_touch(moments, design.watched),
        interference=moments.wins.factor,
        holdout_check=for_all(np.int8(checks.HOLDOUT_CHECKS.index(bias.check))),
        delay_curves=for_all(np.cumsum(moments.arm_curves, axis=1, dtype=np.float32)),
        win_curve=for_all(_outline(curves)),
    )
    return Assessment(evidence, design, moments, bias, imbalance, curves, seed)


def _check_holdout(campaign: Campaign, moments: Moments, rules: Rules) -> checks.Bias:
    if (holdout := campaign.holdout) is None:
        return checks.Bias()
    at_risk = holdout.cohorts.at_risk(campaign.time_ms, delay_edges(rules))
    hidden = holdout.cohorts.hidden(campaign.blackouts(rules), campaign.time_ms, rules)
    design = Design(BOTH_ARMS, at_risk, np.ones(1), hidden)
    measured = checks.measure_holdout(holdout, design, moments, campaign.guess(rules), rules)
    wins = campaign.outcomes.counts[:, WON, 0]
    bias = checks.holdout_bias(measured, moments, wins, campaign.confounded)
    campaign.confounded = bias.check == "failed"
    return bias


def _set_expectations(
    campaign: Campaign, moments: Moments, curves: WinCurves, rules: Rules
) -> None:
    """What has been learned of prices and delays says what the next round should bring."""
    wins, orders = campaign.feeds.wins, campaign.feeds.orders
    wins.location = np.where(campaign.totals[:, WINS] > 0, curves.location[:-1], np.nan)
    wins.scale, wins.least_scale = curves.scale * np.exp([0, -2 * curves.log_scale_sd])
    effect = moments.wins.effect.odds @ responses(rules)[:, EARLIER, 0]
    ages = (np.arange(rules.slot_of(rules.window_ms) + 1) + 0.5) * rules.slot_ms
    due = np.cumsum([moments.arm_curves[LOST], effect], axis=1)
    orders.delays = np.diff([np.interp(ages, delay_edges(rules), own) for own in due], prepend=0)


def state_of(feeds: Feeds) -> int:
    watches = feeds.wins.watch, feeds.orders.watch
    if any(watch.is_open for watch in watches):
        return BROKEN
    return SUSPECT if any(watch.is_suspect for watch in watches) else SOUND


def _warnings(
    campaign: Campaign,
    moments: Moments,
    design: Design,
    bias: checks.Bias,
    imbalance: float,
    rules: Rules,
) -> int:
    price = float(divide(*campaign.totals[:, [SPEND, WINS]].sum(axis=0))) / rules.margin
    price *= not campaign.warnings & WarningFlag.PRICE_UNIT
    named = rules.join_on == "auction_id"
    no_baseline = not design.signs[LOST] or checks.losers_never_buy(moments, campaign.orders)
    return (
        campaign.warnings
        | WarningFlag.NO_BASELINE * no_baseline
        | WarningFlag.UNBALANCED * (imbalance > checks.RAISE_AT)
        | WarningFlag.CONFOUNDED * (bias.check == "failed")
        | WarningFlag.ODD_VALUES * moments.orders.has_outliers
        | WarningFlag.IMPLAUSIBLE_LIFT * is_implausible(moments, price, campaign.orders[1])
        | WarningFlag.EARLY_CONVERSIONS
        * orders_come_early(campaign.outcomes, moments, design, named)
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

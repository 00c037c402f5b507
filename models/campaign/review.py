"""Turns a campaign's sums and its last assessment into what is said of it in money."""

from dataclasses import replace

import numpy as np

from ..base.tally import divide, padded
from ..base.warnings import WarningFlag
from ..joins.bid_win import LOST, WON
from ..lift.clusters import cluster_variance, group_errors
from ..lift.evidence import SPEND, WINS
from ..lift.moments import lift_in_orders
from ..outcomes.delays import EARLIER, LATER, WINDOW_BINS, delay_edges
from ..returns.incremental import Incremental, incremental
from ..returns.planning import Trial
from ..returns.response import STRIDE, Markets
from ..returns.statement import Checks, Review
from ..returns.traffic import Day
from ..rules.periods import merged
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .assessment import Assessment
from .campaign import Campaign

_MOST_DISPLACED = 0.9


def review(
    campaign: Campaign, assessment: Assessment, rules: Rules, remedies: Remedies
) -> tuple[Markets, Review]:
    evidence, design, moments = assessment.evidence, assessment.design, assessment.moments
    feeds, receipts, bias = campaign.feeds, campaign.receipts, assessment.bias
    gaps = merged(feeds.bids.watch.gaps, feeds.wins.watch.gaps, feeds.excluded + rules.timeout_ms)
    day = campaign.traffic.usual_day(gaps, campaign.time_ms, len(campaign.contexts))

    wins, unpriced = evidence.totals[:, WINS], receipts.unpriced / rules.units_per_currency
    bots = padded(receipts.bot_wins, len(wins)).clip(0, wins)
    orders = lift_in_orders(campaign.outcomes, moments, design)
    estimates = orders, moments, design, evidence.lift_prior, bias
    caused = incremental(wins - bots, campaign.early_wins, *estimates)
    # With nothing compared, a lift is only the opening bid.
    known = 1.0 if design.share.any() or not wins.any() else np.nan
    spend = float(evidence.totals[:, SPEND].sum()) + max(unpriced, 0)
    lived = divide(
        design.at_risk[:, WON, 1:WINDOW_BINS].sum(axis=0), design.at_risk[:, WON, 0].sum()
    )
    checks = Checks(
        imbalance=assessment.imbalance,
        holdout_check=bias.check,
        orders=float(feeds.matching.ever[1]),
        matched_orders=float(feeds.matching.ever[2]),
        matured=float(lived @ np.diff(delay_edges(rules)[:WINDOW_BINS])) / rules.window_ms,
        effect_due=float(design.share @ moments.wins.due),
        unpriced_spend=unpriced,
        bot_wins=float(bots.sum()),
        unfollowed_wins=float(wins.sum() - receipts.identified),
        silent_days=receipts.silent_days(int(campaign.traffic.span_ms[0])),
    )
    trial = _trial(campaign, assessment, day, caused, spend, rules)
    earlier, later = moments.wins.excess[[EARLIER, LATER]].sum(axis=1)
    return _markets(campaign, assessment, day, rules, remedies), Review(
        campaign=campaign.name,
        time_ms=campaign.time_ms,
        spend=spend,
        wins=float(wins.sum()),
        orders=caused.orders.times(known * receipts.orders_per_credit),
        revenue=caused.revenue.times(known),
        last_touch=receipts.claimed(moments.orders.ceiling),
        has_baseline=not evidence.warnings[0] & WarningFlag.NO_BASELINE,
        wins_per_day=day.wins,
        # Prices that stick to a user add as many earlier wins as later ones. A cap does not.
        displaced=float(np.clip(earlier - 1 - later, 0, _MOST_DISPLACED)),
        checks=checks,
        trial=_with_design_effects(trial, campaign, assessment, caused, rules),
    )


def _markets(
    campaign: Campaign, assessment: Assessment, day: Day, rules: Rules, remedies: Remedies
) -> Markets:
    contexts, curves = len(campaign.contexts), assessment.curves
    chance = np.zeros((contexts, 0), np.float16)
    # The evidence's curves end at `max_bid`, which recent bids may have passed.
    highest = float((day.bid * np.exp(2 * day.bid_spread)).max(initial=rules.max_bid))
    if not curves.chance.shape[1] or highest > rules.max_bid:
        rules, stride = replace(rules, max_bid=highest), 1 if curves.chance.shape[1] else STRIDE
        alike = campaign.opening_bid, rules, remedies.free_win_curve, assessment.seed
        curves = replace(campaign.rivals).curves(contexts, *alike, every=True)
        chance = curves.chance[:-1, stride - 1 :: stride].astype(np.float16)
    evidence, seen = assessment.evidence, campaign.rivals.range_seen(curves.location[:-1])
    heading, tops = (evidence.arrival[:-1], evidence.label[:-1]), np.full(contexts, curves.top)
    return Markets(*heading, day.auctions, day.bid, day.bid_spread, chance, tops, seen)


def _trial(
    campaign: Campaign,
    assessment: Assessment,
    day: Day,
    caused: Incremental,
    spend: float,
    rules: Rules,
) -> Trial:
    """The campaign as it has run of late."""
    moments, wins = assessment.moments, assessment.evidence.totals[:, WINS].sum()
    orders, win_rate = moments.orders, float(divide(day.wins, day.offers))
    value = divide(orders.value.sum(), orders.orders.sum())
    rate = divide(orders.orders[:, LOST].sum(), moments.exposure[:, LOST].sum())
    spread = max(divide(orders.squares.sum(), orders.value.sum() * value) - 1, 0) ** 0.5
    weights, their_wins = campaign.outcomes.by_group.sum(axis=(0, 2)).T
    in_window = divide(their_wins, weights) @ [1 - win_rate, win_rate]
    return Trial(
        auctions_per_day=day.offers / (1 - rules.holdout),
        win_rate=win_rate,
        conversion_rate=float(rate),
        order_value=float(value),
        value_spread=float(spread),
        price=float(divide(spend, wins, np.nan)),
        lift=float(divide(caused.revenue.mean, wins, np.nan)),
        auctions_per_user=max(float(divide(in_window, win_rate)), 1),
    )


def _with_design_effects(
    trial: Trial, campaign: Campaign, assessment: Assessment, caused: Incremental, rules: Rules
) -> Trial:
    """Those that give the run's own variances. They are noisy, so none is taken to be under 1."""
    design, moments = assessment.design, assessment.moments
    wins = assessment.evidence.totals[:, WINS].sum()
    if not (0 < trial.win_rate < 1 and trial.baseline > 0 and wins and design.signs[LOST]):
        return trial
    # Evidence that decays to a share of its weight is worth up to twice that share of auctions.
    left = min(assessment.evidence.followed[:, WON].sum() / wins, 1) if rules.half_life else 1
    auctions = wins / trial.win_rate * 2 * left / (1 + left)
    # A whole window has more noise than the run's young ones, and more of the effect.
    noise_due = moments.exposure.sum() / design.at_risk[..., 0].sum()
    effect_due = design.share @ moments.wins.due
    won_against_lost = caused.sampling_variance / wins**2 * effect_due**2 / noise_due

    spend = moments.spend.by_group[..., 1].sum(axis=(0, 1))
    weights = campaign.outcomes.by_group[..., 0].sum(axis=(0, 1))
    of_mean_spend = cluster_variance(group_errors(spend[None], weights[None], np.ones(1)))
    # An even holdout would have four times the variance of that mean.
    against_holdout = (
        4 * of_mean_spend / noise_due / (trial.win_rate * trial.auctions_per_user) ** 2
    )
    effects = (
        auctions * won_against_lost / trial.won_against_lost(trial.lift),
        auctions * against_holdout / trial.against_holdout(0, 0.5),
    )
    of_auctions, of_users = np.maximum(effects, 1).tolist()
    return replace(trial, design_effect=of_auctions, user_design_effect=of_users)

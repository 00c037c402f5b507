"""Turns a campaign's sums and its last assessment into what is said of it in money."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ..base.tally import divide, padded
from ..joins.bid_win import LOST, WON
from ..joins.strata import LEVELS
from ..lift.evidence import HOLDOUT_CHECKS, SPEND, WINS, Evidence
from ..lift.fitting import Fit
from ..lift.noise import cluster_variance, group_errors
from ..lift.timing import MIN_FACTOR
from ..outcomes.delays import AFTER, EARLIER, LATER
from ..outcomes.instruments import WINNING
from ..outcomes.spend import VALUE
from ..returns.planning import Trial
from ..returns.response import STRIDE, Markets
from ..returns.statement import Checks, Review
from ..returns.traffic import Day
from ..rules.periods import merged
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .account import Effects
from .assessment import Assessment
from .campaign import Campaign
from .report import RoundReport


def review(
    campaign: Campaign, assessment: Assessment, rules: Rules, remedies: Remedies
) -> tuple[Markets, Review]:
    """The review lacks its draws, until `with_effects`."""
    totals, fit = assessment.profile.totals, assessment.fit
    feeds, receipts = campaign.feeds, campaign.receipts
    gaps = merged(feeds.bids.watch.gaps, feeds.wins.watch.gaps, feeds.excluded + rules.timeout_ms)
    day = campaign.traffic.usual_day(gaps, campaign.time_ms, len(campaign.contexts))
    wins, unpriced = totals[:, WINS], receipts.unpriced / rules.units_per_currency
    bots = padded(receipts.bot_wins, len(wins)).clip(0, wins)
    spend = float(totals[:, SPEND].sum()) + max(unpriced, 0)
    checks = Checks(
        imbalance=np.nan,
        holdout_check="none",
        orders=float(feeds.matching.ever[1]),
        matched_orders=float(feeds.matching.ever[2]),
        matured=fit.ages.lived(rules) * bool(fit.arms.weights.any()),
        effect_due=fit.timing.mean_due,
        unpriced_spend=unpriced,
        bot_wins=float(bots.sum()),
        unfollowed_wins=float(wins.sum() - receipts.identified),
        silent_days=receipts.silent_days(int(campaign.traffic.span_ms[0])),
        forgone_wins=campaign.experiments.forgone_wins(),
    )
    trial, trial_auctions = _trial(campaign, fit, day, spend, wins.sum(), rules)
    trial = replace(trial, rival_scale=assessment.curves.scale)
    return _markets(campaign, assessment, day, wins - bots, rules, remedies), Review(
        campaign=campaign.name,
        time_ms=campaign.time_ms,
        spend=spend,
        wins=float(wins.sum()),
        by_frequency=receipts.by_frequency.clip(0),
        last_touch=receipts.claimed(fit.orders.ceiling),
        is_compared=bool(fit.contexts.share.any()),
        has_baseline=assessment.has_baseline,
        has_whole_window=fit.ages.has_whole_window,
        orders_per_credit=receipts.orders_per_credit,
        wins_per_day=day.wins,
        displaced=_displaced(campaign, fit),
        checks=checks,
        trial=trial,
        trial_auctions=trial_auctions,
    )


def with_effects(
    review: Review, effects: Effects, evidence: Evidence, report: RoundReport, rules: Rules
) -> Review:
    bias, scale = effects.solution.bias, evidence.scale[0].astype(float)
    checks = replace(
        review.checks,
        imbalance=float(divide(abs(bias.mean()), _usual_sd(bias))) if report.shows_bias else np.nan,
        holdout_check=HOLDOUT_CHECKS[evidence.holdout_check[0]],
    )
    draws = review.shares @ effects.solution.effects
    trial = replace(review.trial, lift=float(draws.mean()))
    if review.trial_auctions:
        measured = (
            review.trial_auctions * _usual_sd(draws) ** 2 / trial.won_against_lost(trial.lift)
        )
        # The run's own variance is noisy, so no design effect is taken to be under 1.
        trial = replace(trial, design_effect=max(float(measured), 1))
    size = abs(float(effects.marginal.mean())) * rules.price_per_value
    return replace(
        review,
        is_tested=checks.holdout_check in ("passed", "failed") or 2 * report.testing.error < size,
        effects=effects.solution.effects * scale,
        marginal=effects.marginal * scale,
        orders=divide(effects.orders * scale * review.orders_per_credit, report.kept),
        checks=checks,
        trial=trial,
    )


def _usual_sd(draws: np.ndarray) -> float:
    """From the quartiles, which leave out the tails that a bias's prior gives."""
    return float(np.diff(np.quantile(draws, [0.25, 0.75]))[0]) / (2 * NormalDist().inv_cdf(0.75))


def _displaced(campaign: Campaign, fit: Fit) -> float:
    """Prices that stick to a user add as many earlier wins as later ones. A cap does not."""
    wins = campaign.wins
    excess = wins.by_lag[WINNING, :LEVELS].sum(axis=(0, 1)) / fit.ages.paired[..., None]
    excess = divide(excess.sum(axis=1), wins.weights[WINNING].sum(axis=(0, 1))) @ [-1, 1]
    return float(np.clip(excess[EARLIER] - 1 - excess[LATER], 0, 1 - MIN_FACTOR)) * fit.compares


def _markets(
    campaign: Campaign,
    assessment: Assessment,
    day: Day,
    valued_wins: np.ndarray,
    rules: Rules,
    remedies: Remedies,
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
    return Markets(
        arrival=assessment.profile.arrival[:-1],
        label=assessment.profile.label[:-1],
        past_wins=valued_wins[:-1],
        share=assessment.fit.contexts.share[:-1],
        auctions=day.auctions,
        recent_bid=day.bid,
        recent_spread=day.bid_spread,
        win_chance=chance,
        grid_top=np.full(contexts, curves.top),
        range_seen=campaign.rivals.range_seen(curves.location[:-1]),
    )


def _trial(
    campaign: Campaign, fit: Fit, day: Day, spend: float, wins: float, rules: Rules
) -> tuple[Trial, float]:
    """The campaign as it has run of late, and the auctions of it that the run is worth."""
    orders, win_rate = fit.orders, float(divide(day.wins, day.offers))
    weights, lived = campaign.wins.weights[WINNING].sum(axis=0), max(fit.ages.lived(rules), 1e-9)
    value = divide(orders.value.sum(), orders.orders.sum())
    spread = max(divide(orders.squares.sum(), orders.value.sum() * value) - 1, 0) ** 0.5
    their_wins = campaign.wins.by_group[WINNING, :, AFTER, :LEVELS].sum(axis=(0, 1, 2))
    in_window = divide(their_wins, weights.sum(axis=0)) @ [1 - win_rate, win_rate]
    trial = Trial(
        auctions_per_day=float(divide(day.offers, 1 - campaign.experiments.recent_share())),
        win_rate=win_rate,
        conversion_rate=float(
            divide(fit.arms.weights[:, LOST] @ fit.means[:, LOST], value * weights[:, LOST].sum())
        ),
        order_value=float(value),
        value_spread=float(spread),
        price=float(divide(spend, wins, np.nan)),
        auctions_per_user=max(float(divide(in_window, win_rate)), 1),
    )
    if not (0 < win_rate < 1 and trial.baseline > 0 and wins and fit.compares):
        return trial, 0.0
    # Evidence that decays to a share of its weight is worth up to twice that share of auctions.
    left = min(campaign.wins.counts[:, 0, WON].sum() / wins, 1) if rules.half_life else 1
    # A whole window has more noise than the run's young ones, and more of the effect.
    auctions = wins / win_rate * 2 * left / (1 + left) / lived
    by_group = fit.spend.by_context[:, :, VALUE].sum(axis=(0, 2))[:, None]
    total = weights.sum(axis=1, keepdims=True)
    of_mean_spend = cluster_variance(group_errors(by_group, total, divide(np.ones(1), total.sum())))
    # An even holdout would have four times the variance of that mean.
    against_holdout = 4 * of_mean_spend / (win_rate * trial.auctions_per_user) ** 2
    of_users = max(auctions * against_holdout / trial.against_holdout(0, 0.5), 1)
    return replace(trial, user_design_effect=float(of_users)), auctions * fit.timing.mean_due**2

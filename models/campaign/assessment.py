"""Turns a campaign's running sums into its equations, and into what it knows of each context.

What it fits also stays with the campaign, as what its feeds expect of the next round.
"""

from typing import NamedTuple

import numpy as np

from ..base.hashing import hash_names, seeds
from ..base.labels import Labels
from ..base.tally import divide, padded
from ..base.warnings import WarningFlag
from ..feeds.monitor import Feeds
from ..joins.bid_win import LOST, WON
from ..lift import slips
from ..lift.evidence import AUCTIONS, BROKEN, SOUND, SUSPECT, WINS, Profile
from ..lift.fitting import Fit, fit_sums
from ..market.win_curves import WinCurves, price_grid
from ..outcomes.delays import EARLIER, delay_edges
from ..rules.remedies import Remedies
from ..rules.rules import UNSEEN, Rules
from .campaign import Campaign


class Assessment(NamedTuple):
    profile: Profile
    fit: Fit
    curves: WinCurves
    has_baseline: bool
    headroom: np.ndarray
    """[context]: the log of its first bids over its typical price."""
    seed: int


def assess(campaign: Campaign, final: bool, rules: Rules, remedies: Remedies) -> Assessment:
    seed = int(seeds(rules.seed, hash_names([campaign.name]), np.array([campaign.time_ms]))[0])
    contexts = len(campaign.contexts)
    fit = fit_sums(
        campaign.instruments,
        campaign.purchases,
        campaign.wins,
        blackouts=campaign.blackouts(rules),
        guess=campaign.guess(rules),
        now_ms=campaign.time_ms,
        rules=rules,
        waits=remedies.delay_weights,
        broken=[one for equations, _ in campaign.experiments.faults() for one in equations],
    )
    free = remedies.free_win_curve
    curves = campaign.rivals.curves(contexts, campaign.opening_bid, rules, free, seed)
    _set_expectations(campaign, fit, curves, rules)

    followed = np.maximum(campaign.wins.counts[:, 0], 0)
    has_baseline = fit.compares and not slips.losers_never_buy(campaign.orders, fit.arms, followed)
    has_baseline |= fit.is_tested_alone
    first_bids, top_bids = campaign.traffic.first_and_top_bids(contexts, campaign.opening_bid)
    ceiling = np.minimum(rules.max_bid, np.inf if has_baseline else np.fmin(first_bids, top_bids))
    variances = np.minimum(fit.arms.variance, 1e100) + 1e-300

    def for_all(value: object) -> np.ndarray:
        return np.repeat(np.asarray(value)[None], contexts + 1, axis=0)

    names = tuple((campaign.name, context) for context in (*campaign.contexts, UNSEEN))
    profile = Profile(
        arrival=for_all(campaign.time_ms),
        label=Labels(np.arange(len(names), dtype=np.int32), names),
        final=for_all(final),
        totals=np.vstack([campaign.totals, campaign.overflow]),
        warnings=for_all(np.int32(_warnings(campaign, fit, has_baseline, rules))),
        feeds=for_all(np.int8(state_of(campaign.feeds))),
        followed=followed,
        # No bid can teach a context more while only a split of users has a baseline.
        compared=followed.sum(axis=1) if fit.is_tested_alone else fit.arms.weights.min(axis=1),
        means=fit.means,
        noise_shares=variances / variances.sum(axis=1, keepdims=True),
        rival=np.c_[curves.location, for_all(curves.scale)],
        win_chance=curves.chance,
        grid_top=for_all(np.int32(curves.top)),
        spread=curves.spread,
        ceiling=ceiling + np.zeros(contexts + 1),
        # With no baseline the bids never fall to zero, and must not rise to their bound.
        anchor=_anchor(campaign, fit, rules) * has_baseline,
        has_whole_window=for_all(fit.ages.has_whole_window),
        last_touch=_last_touch(fit),
        interference=fit.contexts.factor,
        delay_curves=for_all(np.cumsum(fit.delays, axis=1, dtype=np.float32)),
        win_curve=for_all(_outline(curves)),
    )
    headroom = np.log(first_bids) - curves.location
    return Assessment(profile, fit, curves, has_baseline, headroom, seed)


def state_of(feeds: Feeds) -> int:
    watches = feeds.wins.watch, feeds.orders.watch
    if any(watch.is_open for watch in watches):
        return BROKEN
    return SUSPECT if any(watch.is_suspect for watch in watches) else SOUND


def _set_expectations(campaign: Campaign, fit: Fit, curves: WinCurves, rules: Rules) -> None:
    """What has been learned of prices and delays says what the next round should bring."""
    wins, orders = campaign.feeds.wins, campaign.feeds.orders
    wins.location = np.where(campaign.totals[:, WINS] > 0, curves.location[:-1], np.nan)
    wins.scale, wins.least_scale = curves.scale * np.exp([0, -2 * curves.log_scale_sd])
    ages = (np.arange(rules.slot_of(rules.window_ms) + 1) + 0.5) * rules.slot_ms
    due = np.cumsum([fit.delays[LOST], fit.timing.response[EARLIER, 0]], axis=1)
    orders.delays = np.diff([np.interp(ages, delay_edges(rules), own) for own in due], prepend=0)


def _warnings(campaign: Campaign, fit: Fit, has_baseline: bool, rules: Rules) -> int:
    price, spend = campaign.mean_price(rules), _spend_after_win(fit)
    is_implausible = slips.is_implausible(fit.rows, spend, price, campaign.orders_after_wins)
    return (
        campaign.warnings
        | WarningFlag.NO_BASELINE * (not has_baseline)
        | WarningFlag.ODD_VALUES * fit.orders.has_outliers
        | WarningFlag.IMPLAUSIBLE_LIFT * is_implausible
    )


def _anchor(campaign: Campaign, fit: Fit, rules: Rules) -> np.ndarray:
    """A win adds no more than all that its user goes on to spend. The last row has the mean."""
    anchor, auctions = campaign.experiments.anchor, campaign.totals[:, AUCTIONS]
    anchor = padded(anchor, len(auctions))
    anchor = np.append(anchor, divide(anchor @ auctions, auctions.sum()))
    return np.minimum(anchor, max(_spend_after_win(fit), 0) * rules.price_per_value)


def _spend_after_win(fit: Fit) -> float:
    weights = fit.arms.weights[:, WON]
    return float(divide(weights @ fit.means[:, WON], weights.sum(), np.inf))


def _last_touch(fit: Fit) -> np.ndarray:
    """The last row, which has no data, shows the campaign's."""
    value, wins = fit.spend.last_touch, fit.ages.watched[:, WON] @ fit.delays[WON]
    return divide(np.append(value[:-1], value.sum()), np.append(wins[:-1], wins.sum()))


def _outline(curves: WinCurves) -> np.ndarray:
    chances = np.linspace(0.02, 0.98, 25) * curves.overall[-1]
    steps = np.searchsorted(curves.overall[:-1], chances)
    return np.array([price_grid(curves.top)[steps], curves.overall[steps]], np.float32)

"""Whether lost auctions are a control group: by what users bought before, and by a holdout."""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import EARLIER, WINDOW_BINS
from ..outcomes.outcomes import Outcomes
from ..rules.rules import Rules
from .clusters import cluster_variance, group_errors
from .design import BOTH_ARMS, Design
from .moments import Moments, estimate_moments
from .noise import Guess

HOLDOUT_CHECKS = ("none", "too_early", "passed", "failed")
RAISE_AT = 3.6
"""Standard errors. It is the 0.1% level of Student's t for 32 groups, since every round tests."""

_CLEAR_AT, _TOLERANCE, _MIN_ORDERS, _BIAS_SPREAD = 1.0, 0.03, 50, 0.25
_HOLDOUT_WINS_SD = 1e3
_NEVER_LEVEL, _STRAY_SHARE, _MAX_LOSSES_PER_WIN = 0.002, 0.01, 20


class Bias(NamedTuple):
    """How much too high each context's lift is."""

    check: str = "none"
    mean: np.ndarray | float = 0.0
    variance: np.ndarray | float = 0.0
    holdout_sd: float = 0.0
    """The standard error of the mean lift that the holdout measured."""


def losers_never_buy(moments: Moments, orders: np.ndarray) -> bool:
    """Next to every order followed a win, which chance would hardly bring about.

    `orders` counts all, those after a win, and those after several auctions. Only one that follows
    a single auction had that auction's chance to follow no win.
    """
    every, after_win, after_several = orders
    scale = moments.noise.count_scale
    won, exposure = moments.orders.orders[:, WON] / scale[:, WON], moments.exposure / scale
    losses = np.minimum(divide(exposure[:, LOST], exposure[:, WON]), _MAX_LOSSES_PER_WIN)
    chance = np.exp(-divide(every - after_several, every) * (won @ np.log1p(losses)))
    expected = (every - after_several) * divide(won @ losses, won.sum())
    return bool(every - after_win <= _STRAY_SHARE * expected and chance < _NEVER_LEVEL)


def imbalance(outcomes: Outcomes, moments: Moments, design: Design) -> float:
    """In standard errors: how far the arms' spend before the auction is from what wins explain.

    It is NaN while too few orders have come before an auction.
    """
    weights, lift = outcomes.by_group[..., 0].sum(axis=0), moments.mean
    orders, value = np.moveaxis(moments.spend.before, -1, 0)
    auctions = divide(weights.sum(axis=1) ** 2, outcomes.counts[..., 1].sum(axis=0))
    if not design.signs[LOST] or divide(orders.sum(), weights.sum()) * auctions.min() < _MIN_ORDERS:
        return np.nan
    gap = divide(value.sum(axis=1), weights.sum(axis=1)) @ BOTH_ARMS

    # Earlier wins explain at most all their effect, and at least the part of it that was due. A
    # bidder who skips recent buyers hides even that, and shows it by few orders before auctions.
    earlier = moments.wins.excess[EARLIER]
    visible = min(divide(orders.sum(), moments.spend.by_group[..., 0].sum()), 1) ** 2
    visible *= divide(design.watched.sum(), design.at_risk.sum())
    bounds = sorted([visible * earlier @ (1 - moments.wins.spillover[EARLIER]), earlier.sum() - 1])
    wins = np.clip(gap / lift, *bounds) if lift else 0.0
    # Half of a user's other wins are earlier ones.
    explained = wins * moments.errors + lift * design.share @ moments.wins.errors / 2
    error = cluster_variance(group_errors(value, weights, BOTH_ARMS) - explained) ** 0.5
    # Skipped buyers come back with their frequency cap unspent, and so win a little more often.
    hidden = max(moments.spend.by_group[..., 1].sum() - value.sum(), 0) / weights.sum()
    return float(divide(abs(gap - lift * wins) - _TOLERANCE * (abs(lift) + hidden), error))


def measure_holdout(
    holdout: Outcomes, design: Design, moments: Moments, guess: Guess, rules: Rules
) -> tuple[float, float] | None:
    """The mean lift of a win and its variance, with not being held out as the instrument.

    That holds even where rivals' prices follow the appetite to buy. None if it is too early.
    """
    if not (design.watched[..., :WINDOW_BINS] > 0.1 * design.at_risk[..., :1]).all():
        return None
    design = design._replace(shapes=moments.wins.effect.odds, other_wins_sd=_HOLDOUT_WINS_SD)
    own = estimate_moments(holdout, design, guess, rules)
    if own.noise.rate[0, 1] * own.exposure[0, 0] / own.noise.count_scale[0, 0] < _MIN_ORDERS:
        return None
    return own.mean, own.variance[0] + own.mean**2 * own.wins.relative_variance[0]


def holdout_bias(
    measured: tuple[float, float] | None, moments: Moments, wins: np.ndarray, failed: bool
) -> Bias:
    """Sets the mean lift of `wins` against the holdout's. `failed` is the last verdict."""
    known = np.isfinite(moments.variance) & (wins > 0)
    if measured is None or not known.any():
        return Bias("too_early")
    share = wins * known / (wins @ known)
    lift, variance = share @ moments.lift, share[known] ** 2 @ moments.variance[known]
    bias, error = lift - measured[0], np.sqrt(measured[1] + variance + moments.shared_variance)
    if abs(bias) - _TOLERANCE * abs(lift) <= (_CLEAR_AT if failed else RAISE_AT) * error:
        return Bias("passed")
    # Confounding is in background buying, so each context's part goes roughly by that.
    part = moments.noise.level / (share @ moments.noise.level)
    variances = part**2 * (measured[1] + (_BIAS_SPREAD * bias) ** 2)
    return Bias("failed", part * bias, variances, measured[1] ** 0.5)

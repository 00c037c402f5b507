"""Each context's own lift, under the account's effects: docs/method.md, "Contexts"."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.wins import Wins
from .noise import Arms, cluster_variance, group_errors
from .pooling import pool
from .timing import MIN_FACTOR

_FACTOR_SPREAD = 0.02
"""Contexts' interference factors are alike until shown not to be."""


@stored("ContextSums")
@dataclass(frozen=True)
class ContextSums:
    """[context]: a won auction's less a lost one's, as they will be once all orders are in."""

    spend: np.ndarray
    noise: np.ndarray
    """The variance of that. It is infinite where nothing has been compared."""
    wins: np.ndarray
    """The campaign's wins of the same user, the auction's own included."""
    foreign_wins: np.ndarray
    factor: np.ndarray
    """`wins`, pooled, since a divisor must not be noisy."""
    own_factor: np.ndarray
    """The part of that which goes by the context's own lift, and not by the campaign's."""
    share: np.ndarray
    """The context's part in the campaign's comparison."""
    level: np.ndarray
    """Its expected spend, over the campaign's."""


class Ratios(NamedTuple):
    ratio: np.ndarray
    noise: np.ndarray


def sums_by_context(
    wins: Wins,
    arms: Arms,
    signs: np.ndarray,
    usable: np.ndarray,
    due: np.ndarray,
    factor: float,
) -> ContextSums:
    """`factor` is the campaign's mean of `wins`, by the delay curve that it has learned."""
    size = usable / divide(1.0, arms.weights[:, signs != 0], np.inf).sum(axis=1)
    share, compared = divide(size, size.sum()), size > 0
    contrast = divide(signs, arms.weights) * compared[:, None]
    weights, own, foreign = np.moveaxis(wins.by_context, 2, 0)
    measured = (own.sum(axis=1) * contrast).sum(axis=1)
    measured += factor - share @ measured
    # Busy users make the errors heavy-tailed, so no context is taken as surer than its size allows.
    variance = cluster_variance(group_errors(own, weights, contrast))
    variance = np.maximum(variance, divide(share**2 @ variance, share, np.inf))
    pooled = pool(measured, variance, factor, 1.0, _FACTOR_SPREAD).shrunk(measured, variance)
    pooled = np.maximum(pooled, MIN_FACTOR)
    # Users who roam are won in all contexts alike, which sets no context apart from the others.
    elsewhere = 1 - divide(wins.counts[:, 0, WON], wins.counts[:, 0, WON].sum())
    roaming = divide(1 - divide(*wins.in_context.T, otherwise=1), elsewhere).clip(0, 1)

    expected = (arms.rate * arms.value)[:, LOST if signs[LOST] else WON] / due
    # A context that a gap of orders has wholly hidden has next to no say.
    noise = np.where(compared, arms.variance[:, signs != 0].sum(axis=1), np.inf) / due**2
    return ContextSums(
        spend=arms.spend @ signs / due,
        noise=noise,
        wins=measured,
        foreign_wins=(foreign.sum(axis=1) * contrast).sum(axis=1) * abs(signs[LOST]),
        factor=pooled,
        own_factor=1 + (1 - roaming) * (pooled - 1),
        share=share,
        level=divide(expected, share @ expected, 1),
    )


def ratios_of(sums: ContextSums, lift: float, foreign_effect: float, biased: bool = True) -> Ratios:
    """Each context's own lift, where the campaign's mean is `lift`.

    If they may be `biased`, that is what the mean leaves of their sums, by their background spend.
    """
    residual = sums.spend - lift * sums.wins - foreign_effect * sums.foreign_wins
    if biased:
        weights = sums.share / sums.own_factor
        residual -= sums.level * divide(weights @ residual, weights @ sums.level)
    ratio = np.where(sums.share > 0, lift + residual / sums.own_factor, lift)
    return Ratios(ratio, sums.noise / sums.own_factor**2)


def shifts_of(
    sums: ContextSums, noise: np.ndarray, lift: np.ndarray, bias: np.ndarray
) -> np.ndarray:
    """[context, draw]: the errors that all ratios share, from draws of the campaign's `lift`.

    One is the `bias`. The other is what the contexts' own `noise` leaves of the lift's error, since
    users span contexts and campaigns.
    """
    bias, compared = bias - bias.mean(), np.isfinite(noise)
    rest = lift.mean() - lift - bias
    explained = sums.share[compared] ** 2 @ noise[compared] if sums.share.any() else np.inf
    return np.outer(sums.level, bias + rest * max(1 - divide(explained, rest.var(), 1), 0) ** 0.5)

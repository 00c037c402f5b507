"""The denominator of the lift: how much effect one more win has brought into its window by now.

That is its own effect, as far as it is due, plus the effect of the wins that go with it. Sticky
prices add such wins, and a frequency cap takes some away.
"""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.cohorts import ORDERS
from ..outcomes.delays import (
    EARLIER,
    LATER,
    Curve,
    fit_curve,
    mean_by_delay,
    responses,
    usual_spillover,
)
from ..outcomes.outcomes import Outcomes, Spend
from ..outcomes.pooling import pool
from ..rules.rules import Rules
from .clusters import cluster_variance, group_errors
from .design import Design

_MIN_LIVED, _MIN_DUE, _MIN_FACTOR = 0.02, 0.01, 0.2
_FACTOR_SD, _FACTOR_SPREAD = 10.0, 0.02


class Denominator(NamedTuple):
    """Arrays are by context."""

    effect: Curve
    spillover: np.ndarray
    """[side, lag bin]: the share of another win's effect that lies in an auction's window."""
    excess: np.ndarray
    """[side, lag bin]: the campaign's `excess_wins`."""
    due: np.ndarray
    """The share of the effect that has had time to arrive."""
    relative_variance: np.ndarray
    """Of the whole denominator, from its delay curve and its prior, over its square."""
    measured: np.ndarray
    """The interference factor: the wins whose effect a won auction has over a lost one."""
    errors: np.ndarray
    """[context, group]: of that."""
    factor: np.ndarray
    """The same, pooled, since a divisor must not be noisy."""
    own_factor: np.ndarray
    """The part of that which lies in the same context."""
    mean_factor: float


def fit_denominator(outcomes: Outcomes, spend: Spend, design: Design, rules: Rules) -> Denominator:
    share, won = design.share + 1e-30, design.at_risk[:, WON]
    compared = (design.share > 0) & (design.signs[LOST] != 0)
    auctions, wins = np.moveaxis(outcomes.by_group, -1, 0)
    errors = group_errors(wins, auctions, design.signs) * compared[:, None]
    own_excess = excess_wins(outcomes.wins, design.at_risk, design.hidden, compared)
    own_excess, errors, hidden = _shrink_other_wins(own_excess, errors, design, rules)
    excess = np.average(own_excess, axis=0, weights=share)
    effect = fit_effect(spend, excess, design, outcomes.design_effect, rules)
    spillover = np.tensordot(effect.odds, responses(rules).sum(axis=3), 1)
    due, due_variance = effect.due(divide(design.watched[:, WON], won[:, :1], 1))
    due = np.maximum(due, _MIN_DUE)

    floor = _MIN_FACTOR * excess[EARLIER, 0] + 1e-9
    mean, beyond = max(float((excess * spillover).sum()), floor), own_excess - excess
    # Of a context's later wins beyond the campaign's, only those so far are in its spend.
    beyond[:, LATER] *= divide(won, won[:, :1], 1)
    own = mean + np.tensordot(beyond, spillover, 2)
    # Busy users make the errors heavy-tailed, so no context is taken as surer than its size allows.
    spread = cluster_variance(errors)
    noise = np.maximum(spread, divide(share**2 @ spread, share * compared, np.inf))
    prior = pool(own, noise, excess[EARLIER, 0], _FACTOR_SD, _FACTOR_SPREAD)
    factor = np.maximum(prior.shrunk(own, noise), floor)
    in_context, anywhere = outcomes.neighbours.T
    own_factor = 1 + divide(in_context, anywhere, 1).clip(0, 1) * (factor - 1)
    factors, variance = (own, errors, factor, own_factor, mean), due_variance / due**2
    return Denominator(effect, spillover, excess, due, variance + hidden / mean**2, *factors)


def _shrink_other_wins(
    excess: np.ndarray, errors: np.ndarray, design: Design, rules: Rules
) -> tuple[np.ndarray, np.ndarray, float]:
    """The excess wins and their errors, shrunk to an auction's own, and the variance so hidden.

    That changes next to nothing, unless a few very busy users leave the measure to chance.
    """
    others = excess.copy()
    others[:, EARLIER, 0] = 0
    found = float(design.share @ np.tensordot(others, usual_spillover(rules), 2))
    noise = float(cluster_variance(design.share @ errors))
    prior = max(design.other_wins_sd**2, found**2 - 4 * noise)
    shrinkage = noise / (prior + noise)
    return excess - shrinkage * others, errors * (1 - shrinkage), shrinkage**2 * prior


def excess_wins(
    wins: np.ndarray, at_risk: np.ndarray, hidden: np.ndarray, compared: np.ndarray
) -> np.ndarray:
    """[context, side, lag bin]: a won auction's wins less a lost one's, or else just its own."""
    everyone, alone = at_risk[..., :1] + 0 * at_risk, np.zeros(wins.shape[2:])
    # Only an auction that has lived through a lag can have had a later win at it.
    watched = np.stack([everyone, at_risk], axis=2) - hidden[:, :, :ORDERS]
    means = divide(wins, np.maximum(watched, _MIN_LIVED * everyone[:, :, None]))
    alone[EARLIER, 0] = 1
    return np.where(compared[:, None, None], means[:, WON] - means[:, LOST], alone)


def fit_effect(
    spend: Spend, excess: np.ndarray, design: Design, design_effect: float, rules: Rules
) -> Curve:
    """When the difference between the arms arrives, over the whole campaign."""
    means, variances = mean_by_delay(spend.by_delay[:, :, 1], design.watched.sum(axis=0))
    shapes = np.tensordot(responses(rules), excess, ([1, 2], [0, 1]))
    if shapes.sum(axis=1).min() < _MIN_FACTOR * excess[EARLIER, 0]:
        shapes = responses(rules)[:, EARLIER, 0]
    variance = design_effect * variances[design.signs != 0].sum(axis=0)
    return fit_curve(design.signs @ means, variance, shapes, design.shapes)

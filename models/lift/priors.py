"""The prior on a campaign's effects and biases: a mixture of normals, on a small grid.

One axis is how ads wear out, and the other is how much rivals know.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..base.tally import divide, padded
from ..joins.strata import FREQUENCIES, LEVELS, UNCOUNTED
from ..outcomes.delays import AFTER, BEFORE
from ..outcomes.instruments import DISCOUNT, EQUATIONS, REPEAT, SPLITS, WINNING
from .equations import Equations, Rows

_KEPT = {1: 0.55, 0.8: 0.15, 0.5: 0.2, 0.15: 0.1}
"""The share of its effect that a win leaves to the next, with its odds."""
_STEPS = {0.05: 0.75, 0.3: 0.25}
"""How far each level of frequency may stray from that, as a share of the mean effect."""
_HABITS, _CARTS = (0.03, 0.1, 0.3, 1), (0.06, 0.3)
"""Sizes of a bias, over the background spend. That of carts is as prices show it."""
_HABITS_ODDS, _CARTS_ODDS, _UNPRICED_ODDS = 0.03, 0.0033, 0.00047
"""Of a point of the grid, against no bias. Carts that no price could show are left to `basis`,
since their usual odds would only widen every interval."""
_HABITS_SHOWN, _CARTS_SHOWN, _MISFIT = 0.9, (1.2, 0.33, 0.15), 0.3
"""The share of a bias that the prices among wins show, and how far off that may be. Carts may be
priced so far above other users that few of them are won."""
_EARLIER_MISFIT = 0.1
"""How far off the earlier window may be, as a share, both in its bias and in its wins' effects."""
_LEAST_PASSING, _AS_PRECISE = 2.5, 2.3
"""In standard errors of won against lost: the bias that is allowed beside a precise holdout, and
the holdout's own error at which half of that is."""
_HARM_ODDS = 1e-4
"""The odds that ads lower sales after their first hours, against those that they do not."""


class Prior(NamedTuple):
    """`effects` and `biases` turn independent standard normals into draws."""

    odds: np.ndarray
    """[wear, knowledge]. At the first point of knowledge, rivals know next to nothing."""
    mean: np.ndarray
    """[wear, frequency]"""
    effects: np.ndarray
    """[wear, frequency, normal]: about that mean."""
    biases: np.ndarray
    """[knowledge, row, normal]"""


class _Knowledge(NamedTuple):
    """What rivals know. Users' habits give a lasting bias, and their carts a passing one."""

    odds: float
    habits: float = 0
    carts: float = 0
    carts_shown: float = 1


def prior_of(equations: Equations, size: float, foreign_effect: float) -> Prior:
    """`size` is that of the campaign's effects as they now seem."""
    kept, step = (axis.ravel() for axis in np.meshgrid(list(_KEPT), list(_STEPS)))
    of_wear = np.outer(list(_STEPS.values()), list(_KEPT.values()))
    shapes = _shapes(kept, equations.shares)
    effects = np.zeros((len(kept), LEVELS, LEVELS))
    effects[:, :UNCOUNTED, :UNCOUNTED] = np.multiply.outer(size * step, np.tri(UNCOUNTED))
    effects[:, UNCOUNTED, UNCOUNTED] = size * step.max()
    effects[..., 0] = equations.centre_sd * shapes
    of_knowledge, biases = _biases(equations, size, foreign_effect)
    return Prior(np.outer(of_wear, of_knowledge), equations.centre * shapes, effects, biases)


def harm_weight(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What is left of the odds of a point of the grid, given the effect after its first hours."""
    is_positive = (1 + np.tanh(0.85 * mean / np.sqrt(variance))) / 2
    return np.minimum(2 * is_positive, 1) + _HARM_ODDS


def _shapes(kept: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """[wear, frequency]: each effect over the mean one of wins in these `shares`."""
    counted = shares[:UNCOUNTED] + 1e-9 * (FREQUENCIES == 0)
    # A level's wins are taken to lie a third of the way to the next one.
    wins = FREQUENCIES + (np.diff(FREQUENCIES, append=2 * FREQUENCIES[-1]) - 1) / 3
    shapes = kept[:, None] ** wins
    return np.c_[divide(shapes * counted.sum(), (shapes @ counted)[:, None]), np.ones(len(kept))]


def _biases(
    equations: Equations, size: float, foreign_effect: float
) -> tuple[np.ndarray, np.ndarray]:
    """The odds of each point of knowledge, and its part of `Prior.biases`."""
    rows, points = equations.rows, [_Knowledge(odds=1)]
    if equations.may_be_biased:
        of_carts = _CARTS_ODDS if rows.bias[DISCOUNT].any() else _UNPRICED_ODDS
        points += [_Knowledge(_HABITS_ODDS, habits=bias) for bias in _HABITS]
        for bias, with_habits, shown in product(_CARTS, (False, True), _CARTS_SHOWN):
            points.append(_Knowledge(of_carts, bias * with_habits, bias, shown))
    odds, habits, carts, shown = np.array(points).T[..., None, None, None]

    after, before = np.eye(2)[[AFTER, BEFORE], :, None]
    level, in_prices, repeats, uneven = _patterns(rows)
    habits = np.hypot(habits, _least_lasting(rows) * equations.may_be_biased)
    wins = size * rows.wins.sum(axis=-1), foreign_effect * rows.foreign_wins.sum(axis=(-2, -1))
    parts = [
        habits * (level + _HABITS_SHOWN * in_prices),
        habits * level * _MISFIT,
        habits * level * _EARLIER_MISFIT * after,
        habits * uneven * _MISFIT,
        np.full_like(odds, _least_passing(rows) * equations.may_be_biased) * level * after,
        # Of users who were won lately, the dear ones had the higher bids, and may buy more.
        np.hypot(habits, _HABITS[0] * equations.may_be_biased) * repeats,
        carts * repeats / shown * after,
        carts * (level / shown + in_prices) * after,
        # The less of a bias that prices show, the less sure is how much.
        carts * level / shown**2 * _MISFIT * after,
        # Who has a cart is anyone's guess, so differences between bands then say little.
        carts * uneven * after,
        carts * uneven * before,
        np.ones_like(odds) * np.stack(wins, axis=-1) * _EARLIER_MISFIT * before,
    ]
    return odds.ravel(), np.concatenate(parts, axis=-1).reshape(len(points), rows.bias.size, -1)


def _patterns(rows: Rows) -> list[np.ndarray]:
    """[equation, window, normal]: what a bias as large as the background spend adds to the rows.

    They are for all of winning's rows alike, for the discount's, for that of repeats, and for ways
    in which bands differ: by a trend, since busy users buy more, and each by itself.
    """
    shares = divide(rows.bias[:LEVELS, AFTER], rows.bias[:LEVELS, AFTER].sum())
    uneven = np.c_[np.arange(LEVELS) % UNCOUNTED, np.eye(LEVELS) / 2]
    in_prices, repeats = np.eye(EQUATIONS)[[DISCOUNT, REPEAT], :, None]
    patterns = np.ones((REPEAT + 1, 1)), in_prices, repeats, uneven - shares @ uneven
    scale = rows.background * rows.bias[..., None]
    return [scale * padded(pattern, EQUATIONS)[:, None] for pattern in patterns]


def _least_lasting(rows: Rows) -> float:
    """Where earlier orders show a bias as precisely as later ones the lift, none is ruled out.

    It is then given two standard errors. With no earlier orders, that would only widen intervals.
    """
    lift, sizes = rows.plain_lift()[0], rows.bias[WINNING].sum(axis=0)
    variances = [rows.residual(WINNING, window, lift)[1] for window in (AFTER, BEFORE)]
    after, before = divide(np.array(variances), sizes**2, np.inf)
    if before == np.inf:
        return 0.0
    return float(2 * after**0.5 * min(after / before, 1) / rows.background)


def _least_passing(rows: Rows) -> float:
    """The same for a split of users, which shows any bias. An imprecise one weighs the tails.

    Drawn bids need none, since they are a part of winning's own rows.
    """
    lift, error = rows.plain_lift()
    if (unbiased := rows.unbiased_error(lift, SPLITS)) >= 1e3 * error:
        return 0.0
    imprecision = unbiased / (_AS_PRECISE * error)
    bias = _LEAST_PASSING * error / (1 + imprecision**6) * rows.denominator
    return float(divide(bias, rows.background * rows.bias[WINNING, AFTER].sum()))

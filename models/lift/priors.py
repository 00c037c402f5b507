"""The prior on a campaign's effects and biases: a mixture of normals, on a small grid.

Its three axes are how ads wear out, the size of a lasting bias, and the size of a passing one.
"""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide, padded
from ..joins.strata import FREQUENCIES, LEVELS, UNCOUNTED
from ..outcomes.delays import AFTER, BEFORE
from ..outcomes.instruments import DISCOUNT, EQUATIONS
from .equations import WINNING, Equations, Rows

WEAR = np.array(
    [
        (kept, step, of_kept * of_step)
        for kept, of_kept in [(1, 0.55), (0.8, 0.15), (0.5, 0.2), (0.15, 0.1)]
        for step, of_step in [(0.05, 0.75), (0.3, 0.25)]
    ]
)
"""The share of its effect that a win leaves to the next, how far each level of frequency may stray
from that as a share of the mean effect, and the odds of both."""

BIASES = np.array(
    [
        (0, 0.94, 0.95),
        (0.02, 0.015, 0.01),
        (0.06, 0.015, 0.015),
        (0.2, 0.02, 0.02),
        (0.7, 0.01, 0.005),
    ]
)
"""A bias's standard deviation over the background spend, and its odds if lasting and if passing."""

_LASTING, _PASSING = (0.8, 0.3), (0.7, 0.35)
"""The share of a bias that the prices among wins show, and how far off that may be. Carts are
priced far above other users, so few of them are won."""
_UNSTEADY = 0.07
"""How far a lasting bias after the auction may be from that before it, as a share."""
_EARLIER_MISFIT = 0.3
"""How far off earlier wins' part in earlier spend may be, and the effect of uncounted wins."""
_HARM_ODDS = 1e-4
"""The odds that ads lower sales after their first hours, against those that they raise them."""


class Prior(NamedTuple):
    """Each field is a matrix that turns independent standard normals into draws."""

    mean: np.ndarray
    """[wear, frequency]"""
    effects: np.ndarray
    """[wear, frequency, normal]: about that mean."""
    biases: np.ndarray
    """[(lasting, passing), row, normal], for a standard deviation of the background spend."""
    sizes: np.ndarray
    """[(lasting, passing), point of the grid]"""
    earlier_wins: np.ndarray
    """[row, normal]"""


def prior_of(equations: Equations, size: float, foreign_effect: float) -> Prior:
    """`size` is that of the campaign's effects as they now seem."""
    rows, shares = equations.rows, equations.shares
    counted = shares[:UNCOUNTED] + 1e-9 * (FREQUENCIES == 0)
    # A level's wins are taken to lie a third of the way to the next one.
    wins = FREQUENCIES + np.diff(FREQUENCIES, append=2 * FREQUENCIES[-1]).clip(1) / 3 - 1 / 3
    shapes = WEAR[:, :1] ** wins
    shapes = np.c_[divide(shapes * counted.sum(), (shapes @ counted)[:, None]), np.ones(len(WEAR))]
    effects = np.zeros((len(WEAR), LEVELS, LEVELS))
    effects[:, :UNCOUNTED, :UNCOUNTED] = size * WEAR[:, 1, None, None] * np.tri(UNCOUNTED)
    effects[:, UNCOUNTED, UNCOUNTED] = size * _EARLIER_MISFIT
    effects[..., 0] = equations.centre_sd * shapes

    fading = np.unique(shapes, axis=0).T
    lasting = _bias(rows, fading[:, :2].mean(axis=1), fading, *_LASTING)
    passing = _bias(rows, fading[:, 1:].mean(axis=1), fading, *_PASSING)
    passing[:, BEFORE] = 0
    earlier = size * rows.wins.sum(axis=-1), foreign_effect * rows.foreign_wins.sum(axis=(-2, -1))
    earlier = _EARLIER_MISFIT * np.stack(earlier, axis=-1) * (np.arange(2) == BEFORE)[:, None]
    sizes = np.array([np.hypot(BIASES[:, 0], _least_lasting(rows)), BIASES[:, 0]])
    return Prior(
        mean=equations.centre * shapes,
        effects=effects,
        biases=np.array([lasting, passing]).reshape(2, 2 * EQUATIONS, -1),
        sizes=sizes if equations.may_be_biased else np.zeros((2, 1)),
        earlier_wins=earlier.reshape(2 * EQUATIONS, -1),
    )


def _bias(
    rows: Rows, usual: np.ndarray, fading: np.ndarray, shown: float, misfit: float
) -> np.ndarray:
    """[equation, window, normal]. A bias has a `usual` size at each frequency, give or take.

    Frequency itself shows some of what rivals know, so a bias may fade with it as an effect does.
    """
    pattern = padded(np.c_[usual, misfit * fading, misfit / 2 * np.eye(LEVELS)], EQUATIONS)
    pattern[DISCOUNT, 0] = shown
    in_both = rows.background * rows.bias[..., None] * pattern[:, None]
    unsteady = _UNSTEADY * in_both[..., :1] * (np.arange(2) == AFTER)[:, None]
    return np.concatenate([in_both, unsteady], axis=-1)


def harm_weight(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What that leaves of the odds of a point of the grid, given the effect after those hours."""
    is_positive = (1 + np.tanh(0.85 * mean / np.sqrt(variance))) / 2
    return np.minimum(2 * is_positive, 1) + _HARM_ODDS


def _least_lasting(rows: Rows) -> float:
    """Where earlier orders show a bias as precisely as later ones the lift, none is ruled out.

    It is then given two standard errors. With no earlier orders, that would only widen intervals.
    """
    lift = rows.plain_lift()[0]
    after, before = (
        divide(
            rows.residual(WINNING, window, lift)[1], rows.bias[WINNING, window].sum() ** 2, np.inf
        )
        for window in (AFTER, BEFORE)
    )
    return (
        float(2 * after**0.5 * min(after / before, 1) / rows.background) if before < np.inf else 0.0
    )

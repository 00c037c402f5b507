"""The account's linear system, and draws from its posterior: docs/method.md, "The system".

Each campaign's posterior is found given its neighbours' effects, and Newton's method ties them
together. All share one draw of the groups of users' errors, so the draws have the clustered
covariance across the account.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..joins.bid_win import GROUPS
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER
from ..outcomes.instruments import WINNING
from .draws import CHAINS, DRAWS, normals, rng_for
from .equations import Equations, Rows
from .mixture import Mixture, Neighbours

_PASSES = 2
"""Errors are measured about the last pass's effects. Campaigns that meet take twice as many."""


@stored("Solution")
@dataclass(frozen=True)
class Solution:
    """One campaign's draws, in plain currency."""

    effects: np.ndarray
    """[frequency, draw]: an impression's own."""
    bias: np.ndarray
    """[draw]: what it adds to the ratio of won against lost."""
    chance_of_bias: float
    """That it is more than the prior's least."""
    foreign_effect: float
    """The mean effect of the other campaigns' wins of its users."""


def solve(equations: Sequence[Equations], outcome: int, seed: int, time_ms: int) -> list[Solution]:
    places = {one.campaign: place for place, one in enumerate(equations)}
    reach = np.array([one.reach * one.rows.reach for one in equations])
    links = [_Links.of(one.rows, places, reach) for one in equations]
    starts, sds = np.array([_start(one) for one in equations]).T
    effects = np.outer(starts, np.ones(LEVELS))
    do_meet = any(len(link.columns) for link in links)
    mixtures, coupling = [], None
    for _ in range(_PASSES * (1 + do_meet)):
        mixtures = [
            Mixture(one, outcome, own, link.neighbours(effects, sds))
            for one, own, link in zip(equations, effects, links, strict=True)
        ]
        coupling = _coupling(mixtures, links) if do_meet else None
        moves = np.array([one.mean for one in mixtures]) - effects
        effects += _coupled(coupling, moves[..., None])[..., 0]
        sds = np.array([one.sd for one in mixtures])

    rng = rng_for(seed, "", time_ms)
    freedom = np.tile(rng.chisquare(GROUPS - 1, DRAWS // CHAINS), CHAINS)
    groups = normals(rng, GROUPS) * np.sqrt((GROUPS - 1) / freedom)
    errors, biases = np.empty((len(links), LEVELS, DRAWS)), np.empty((len(links), DRAWS))
    for place, (one, mixture) in enumerate(zip(equations, mixtures, strict=True)):
        errors[place], biases[place] = mixture.draw(groups, rng_for(seed, one.campaign, time_ms))
        errors[place] -= mixture.mean[:, None]
    coupled = _coupled(coupling, errors)
    return [
        Solution(
            effects=effects[place][:, None] + coupled[place],
            bias=biases[place],
            chance_of_bias=float(mixtures[place].odds[:, 1:].sum()),
            foreign_effect=links[place].neighbours(effects, sds).effect,
        )
        for place in range(len(equations))
    ]


def _start(equations: Equations) -> tuple[float, float]:
    """The effect if all campaigns' wins did alike, under the prior, and roughly its error."""
    rows = equations.rows
    lift, error = rows.plain_lift()
    lift /= 1 + float(divide(max(rows.foreign_wins[WINNING, AFTER].sum(), 0), rows.denominator))
    weight = 1 / (1 + (error / equations.centre_sd) ** 2)
    return weight * lift + (1 - weight) * equations.centre, min(error, equations.centre_sd)


class _Links(NamedTuple):
    """One campaign's part of the matrix off its diagonal, in the `columns` that are not empty."""

    columns: np.ndarray
    wins: np.ndarray
    """[row, column]"""
    shares: np.ndarray

    @staticmethod
    def of(rows: Rows, places: dict[str, int], reach: np.ndarray) -> "_Links":
        known = [number for number, name in enumerate(rows.campaigns) if name in places]
        place = np.array([places[rows.campaigns[number]] for number in known], int)
        wins = rows.foreign_wins[:, :, known] * reach[place].T[..., None]
        return _Links(
            columns=(LEVELS * place[:, None] + np.arange(LEVELS)).ravel(),
            wins=wins.reshape(rows.bias.size, -1),
            shares=(rows.foreign_shares[known] * reach[place, AFTER, None]).ravel(),
        )

    def neighbours(self, effects: np.ndarray, sds: np.ndarray) -> Neighbours:
        """`effects` are the whole account's [campaign, frequency], and `sds` [campaign]."""
        theirs = effects.ravel()[self.columns]
        return Neighbours(
            spend=self.wins @ theirs,
            wins=self.wins.sum(axis=1),
            effect=float(self.shares @ theirs),
            effect_sd=float(self.shares @ sds[self.columns // LEVELS]),
        )


def _coupling(mixtures: list[Mixture], links: list[_Links]) -> np.ndarray:
    """How all the effects must move, for each campaign's posterior to move as it would alone."""
    coupling = np.eye(LEVELS * len(links))
    for rows, mixture, link in zip(np.split(coupling, len(links)), mixtures, links, strict=True):
        rows[:, link.columns] += mixture.gain @ link.wins[mixture.used]
    return coupling


def _coupled(coupling: np.ndarray | None, moves: np.ndarray) -> np.ndarray:
    """`moves` are [campaign, frequency, any]."""
    if coupling is None:
        return moves
    return np.linalg.solve(coupling, moves.reshape(len(coupling), -1)).reshape(moves.shape)

"""The account's linear system, and draws from its posterior: docs/method.md, "The system".

Given its neighbours' effects, a campaign's posterior is a mixture of normals, which is exact. The
campaigns are tied together by Newton's method. All share one draw of the groups of users' errors,
so the draws have the clustered covariance across the account.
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
from ..outcomes.wins import FOREIGN
from .draws import CHAINS, DRAWS, normals, rng_for
from .equations import Rows, moderated
from .priors import BIASES, WEAR, harm_weight, prior_of

_PASSES = 2
"""Errors are measured about the last pass's effects. Campaigns that meet take twice as many."""
_CORRELATION = 0.5
"""The groups are too few to show how rows' errors go together, so the weights take half of it."""
_NEIGHBOUR_SD = 0.3
"""In choosing its weights, a campaign takes its neighbours' effects to be known to this share."""


@stored("Equations")
@dataclass(frozen=True)
class Equations:
    """All that the account's stage is told of a campaign after a round."""

    campaign: str
    time_ms: int
    final: bool
    reviewed: bool
    """Whether its money figures are wanted."""
    rows: Rows
    wins: np.ndarray
    """[frequency]: all that it has followed."""
    centre: float
    centre_sd: float
    """With `centre`, the prior on its wins' mean effect."""
    early_effect: float
    """As `Timing.early_effect`."""
    reach: float
    """The share of its effect that lies in the orders of other campaigns."""
    may_be_biased: bool


class Solution(NamedTuple):
    """One campaign's draws, in plain currency."""

    effects: np.ndarray
    """[frequency, draw]: an impression's own."""
    bias: np.ndarray
    """[(lasting, passing), draw]: what each adds to the ratio of won against lost."""
    is_biased: np.ndarray
    """[(lastingly, at all)]: the probability that a bias is more than the prior's least."""
    from_neighbours: np.ndarray
    """[draw]: what the error in other campaigns' effects adds to the marginal lift."""
    foreign_effect: float
    """The mean effect of the other campaigns' wins of its users."""


def solve(equations: Sequence[Equations], outcome: int, seed: int, time_ms: int) -> list[Solution]:
    places = {one.campaign: place for place, one in enumerate(equations)}
    reach = np.array([one.reach * one.rows.reach for one in equations])
    links = [_Links.of(one.rows, places, reach) for one in equations]
    effects = np.array([np.full(LEVELS, _start(one)) for one in equations])
    do_meet = any(len(link.columns) for link in links)
    posteriors, coupling = [], None
    for _ in range(_PASSES * (1 + do_meet)):
        posteriors = [
            _Posterior(one, outcome, own, link, effects.ravel())
            for one, own, link in zip(equations, effects, links, strict=True)
        ]
        coupling = _coupling(posteriors, links) if do_meet else None
        moves = np.array([one.mean for one in posteriors]) - effects
        effects += _coupled(coupling, moves[..., None])[..., 0]

    rng = rng_for(seed, "", time_ms)
    freedom = np.tile(rng.chisquare(GROUPS - 1, DRAWS // CHAINS), CHAINS)
    groups = normals(rng, GROUPS) * np.sqrt((GROUPS - 1) / freedom)
    drawn = [
        posterior.draw(groups, rng_for(seed, one.campaign, time_ms))
        for one, posterior in zip(equations, posteriors, strict=True)
    ]
    errors = np.array(
        [own - one.mean[:, None] for one, (own, _) in zip(posteriors, drawn, strict=True)]
    )
    coupled = _coupled(coupling, errors)
    return [
        Solution(
            effects=effects[place][:, None] + coupled[place],
            bias=drawn[place][1],
            is_biased=1 - np.array([odds[:, 0].sum(), odds[:, 0, 0].sum()]),
            from_neighbours=one.rows.marginal @ (coupled[place] - errors[place]),
            foreign_effect=links[place].mean_effect(effects.ravel()),
        )
        for place, (one, odds) in enumerate(
            zip(equations, (one.odds for one in posteriors), strict=True)
        )
    ]


def _start(equations: Equations) -> float:
    lift, error = equations.rows.plain_lift()
    return equations.centre + (lift - equations.centre) / (1 + (error / equations.centre_sd) ** 2)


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

    def mean_effect(self, effects: np.ndarray) -> float:
        return float(self.shares @ effects[self.columns])


class _Posterior:
    """One campaign's, given the `account`'s other effects. Its `own` are the last pass's."""

    def __init__(
        self,
        equations: Equations,
        outcome: int,
        own: np.ndarray,
        links: _Links,
        account: np.ndarray,
    ) -> None:
        rows = equations.rows
        self._rows, self.used = rows, np.flatnonzero(rows.assumed_noise > 0)
        errors = rows.spend_errors[:, :, outcome] - own @ rows.win_errors[:, :, :FOREIGN]
        errors = self._used(errors - links.mean_effect(account) * rows.win_errors[:, :, FOREIGN])
        orders, assumed = self._used(rows.orders), self._used(rows.assumed_noise)
        trust = moderated(np.ones(len(orders)), 0 * assumed, orders)
        # Weights that are fitted to these same errors take some of their freedom.
        freedom = GROUPS - 1 - _CORRELATION * max(len(self.used) - 2, 0)
        self._errors = errors * np.sqrt(trust * GROUPS / freedom)[:, None]
        shares = divide(equations.wins, equations.wins.sum())
        size = np.hypot(shares @ own, min(rows.plain_lift()[1], equations.centre_sd))
        self._assumed = np.maximum(1 - trust, 1e-6) * assumed
        self._assumed += size**2 * self._used(rows.win_noise).sum(axis=1)
        noise = _CORRELATION * self._errors @ self._errors.T
        np.fill_diagonal(noise, (self._errors**2).sum(axis=1) + self._assumed)

        prior = prior_of(
            rows, shares, equations.centre, equations.centre_sd, size, links.mean_effect(account)
        )
        self._prior, self._wins = prior, self._used(rows.wins)
        self._biases, self._earlier = prior.biases[:, self.used], prior.earlier_wins[self.used]
        spend = (
            self._used(rows.spend[..., outcome]) - links.wins[self.used] @ account[links.columns]
        )
        self._surprise = spend - prior.mean @ self._wins.T

        # The axes of the grid come first: wear, the lasting bias and the passing one.
        self._sizes = prior.sizes if equations.may_be_biased else np.zeros((2, 1))
        of_lasting, of_passing = BIASES[: self._sizes.shape[1], 1:].T
        through_wins = self._wins @ prior.effects
        self._covariance = prior.effects @ through_wins.mT
        lasting, passing = np.einsum("ks,kij->ksij", self._sizes**2, self._biases @ self._biases.mT)
        # The weights lean away from rows that other campaigns' wins could explain as well.
        foreign = (
            _NEIGHBOUR_SD
            * np.hypot(size, links.mean_effect(account))
            * links.wins[self.used].sum(axis=1)
        )
        noise += self._earlier @ self._earlier.T + np.outer(foreign, foreign)
        total = (through_wins @ through_wins.mT + noise)[:, None, None] + lasting[:, None] + passing
        self._precision = np.linalg.inv(total)
        pull = np.einsum("wlpij,wj->wlpi", self._precision, self._surprise)
        misfit = np.einsum("wlpi,wi->wlp", pull, self._surprise) + np.linalg.slogdet(total)[1]
        odds = np.einsum("w,l,p->wlp", WEAR[:, 2], of_lasting, of_passing)
        odds *= np.exp((misfit.min() - misfit) / 2)
        towards = shares @ self._covariance
        mean = (prior.mean @ shares)[:, None, None] + np.einsum("wi,wlpi->wlp", towards, pull)
        variance = ((shares @ prior.effects) ** 2).sum(axis=1)[:, None, None]
        variance = variance - np.einsum("wi,wlpij,wj->wlp", towards, self._precision, towards)
        odds *= harm_weight(mean - equations.early_effect, variance)
        self.odds = odds / odds.sum()

        gains = self._covariance @ np.einsum("wlp,wlpij->wij", self.odds, self._precision)
        self.gain = gains.sum(axis=0)
        """[frequency, row]: how the mean moves with each row's spend."""
        self.mean = self.odds.sum(axis=(1, 2)) @ prior.mean
        self.mean += np.einsum("wfi,wi->f", gains, self._surprise)

    def draw(self, groups: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The effects and the biases. `groups` [group, draw] weigh the groups' errors.

        A draw from the prior, moved as far as its own made-up spend differs from the real one, is
        a draw from the posterior.
        """
        # Evenly spaced quantiles give each point of the grid its share of the draws.
        quantiles = rng.permutation(DRAWS // CHAINS) + rng.random()
        points = np.searchsorted(np.cumsum(self.odds)[:-1], quantiles * CHAINS / DRAWS)
        point = np.unravel_index(np.tile(points, CHAINS), self.odds.shape)
        wear, sizes = point[0], np.take_along_axis(self._sizes, np.array(point[1:]), 1)[:, None]

        effects = np.einsum("dfn,nd->fd", self._prior.effects[wear], normals(rng, LEVELS))
        biases = sizes * np.array([one @ normals(rng, one.shape[1]) for one in self._biases])
        noise = self._errors @ groups + self._earlier @ normals(rng, 2)
        noise += np.sqrt(self._assumed)[:, None] * normals(rng, len(self.used))
        gap = self._surprise[wear].T - self._wins @ effects - biases.sum(axis=0) - noise
        pull = np.einsum("dij,jd->id", self._precision[point], gap)
        effects += self._prior.mean[wear].T + np.einsum("dfi,id->fd", self._covariance[wear], pull)
        biases += sizes**2 * (self._biases @ self._biases.mT @ pull)
        equation, window = np.unravel_index(self.used, self._rows.bias.shape)
        in_ratio = biases[:, (equation < LEVELS) & (window == AFTER)].sum(axis=1)
        return effects, divide(in_ratio, self._rows.denominator)

    def _used(self, sums: np.ndarray) -> np.ndarray:
        return sums.reshape(-1, *sums.shape[2:])[self.used]


def _coupling(posteriors: list[_Posterior], links: list[_Links]) -> np.ndarray:
    """How all the effects must move, for each campaign's posterior to move as it would alone."""
    coupling = np.eye(LEVELS * len(links))
    for rows, posterior, link in zip(
        np.split(coupling, len(links)), posteriors, links, strict=True
    ):
        rows[:, link.columns] += posterior.gain @ link.wins[posterior.used]
    return coupling


def _coupled(coupling: np.ndarray | None, moves: np.ndarray) -> np.ndarray:
    """`moves` are [campaign, frequency, any]."""
    if coupling is None:
        return moves
    return np.linalg.solve(coupling, moves.reshape(len(coupling), -1)).reshape(moves.shape)

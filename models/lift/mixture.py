"""One campaign's posterior, given its neighbours' effects: a mixture of normals, which is exact.

Its axes are those of the prior's grid: wear, and how much rivals know.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import GROUPS
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER
from ..outcomes.wins import FOREIGN
from .draws import CHAINS, DRAWS, normals
from .equations import Equations, moderated
from .priors import harm_weight, prior_of

_CORRELATION = 0.5
"""The groups are too few to show how rows' errors go together, so the weights take half of it."""
_NEIGHBOUR_SD = 0.1
"""In choosing its weights, a campaign takes its neighbours' effects as known to this share."""


class Neighbours(NamedTuple):
    """The other campaigns that win a campaign's users, as they now seem."""

    spend: np.ndarray
    """[row]: what their wins add to each of its rows."""
    wins: np.ndarray
    """[row]"""
    effect: float
    """The mean of those wins."""
    effect_sd: float


class Mixture:
    """`effects` [frequency] are the campaign's own as they now seem, for measuring the errors."""

    def __init__(
        self, equations: Equations, outcome: int, effects: np.ndarray, neighbours: Neighbours
    ) -> None:
        rows, shares = equations.rows, equations.shares
        self._rows, self.used = rows, np.flatnonzero(rows.assumed_noise > 0)
        size = math.hypot(shares @ effects, min(rows.plain_lift()[1], equations.centre_sd))
        self._prior = prior = prior_of(equations, size, neighbours.effect)
        self._wins, self._biases = self._used(rows.wins), prior.biases[:, self.used]
        spend = self._used(rows.spend[..., outcome]) - neighbours.spend[self.used]
        self._surprise = spend - prior.mean @ self._wins.T
        self._errors, self._assumed = self._noise(outcome, effects, size, neighbours.effect)

        noise = _CORRELATION * self._errors @ self._errors.T
        np.fill_diagonal(noise, (self._errors**2).sum(axis=1) + self._assumed)
        # The weights lean away from rows that other campaigns' wins could explain as well.
        foreign_sd = min(_NEIGHBOUR_SD * np.hypot(size, neighbours.effect), neighbours.effect_sd)
        foreign = foreign_sd * neighbours.wins[self.used]
        noise += np.outer(foreign, foreign)
        through_wins = self._wins @ prior.effects
        self._covariance = prior.effects @ through_wins.mT
        total = (through_wins @ through_wins.mT + noise)[:, None] + self._biases @ self._biases.mT
        self._precision = np.linalg.inv(total)

        pull = np.einsum("wkij,wj->wki", self._precision, self._surprise)
        misfit = np.einsum("wki,wi->wk", pull, self._surprise) + np.linalg.slogdet(total)[1]
        mean, variance = self._mean_effect(shares, pull)
        odds = prior.odds * np.exp((misfit.min() - misfit) / 2)
        odds *= harm_weight(mean - equations.early_effect, variance)
        self.odds = odds = odds / odds.sum()
        self.sd = float((odds * (variance + (mean - (odds * mean).sum()) ** 2)).sum() ** 0.5)
        """Of the wins' mean effect."""
        gains = self._covariance @ np.einsum("wk,wkij->wij", odds, self._precision)
        self.gain = gains.sum(axis=0)
        """[frequency, row]: how the mean moves with each row's spend."""
        self.mean = odds.sum(axis=1) @ prior.mean
        self.mean += np.einsum("wfi,wi->f", gains, self._surprise)

    def draw(self, groups: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The effects and the bias. `groups` [group, draw] weigh the groups' errors.

        A draw from the prior, moved as far as its own made-up spend differs from the real one, is
        a draw from the posterior.
        """
        # Evenly spaced quantiles give each point of the grid its share of the draws.
        quantiles = rng.permutation(DRAWS // CHAINS) + rng.random()
        points = np.searchsorted(np.cumsum(self.odds)[:-1], quantiles * CHAINS / DRAWS)
        wear, knowledge = np.unravel_index(np.tile(points, CHAINS), self.odds.shape)
        spread = self._biases[knowledge]

        effects = np.einsum("dfn,nd->fd", self._prior.effects[wear], normals(rng, LEVELS))
        biases = np.einsum("din,nd->id", spread, normals(rng, spread.shape[-1]))
        noise = self._errors @ groups
        noise += np.sqrt(self._assumed)[:, None] * normals(rng, len(self.used))
        gap = self._surprise[wear].T - self._wins @ effects - biases - noise
        pull = np.einsum("dij,jd->id", self._precision[wear, knowledge], gap)
        effects += self._prior.mean[wear].T + np.einsum("dfi,id->fd", self._covariance[wear], pull)
        biases += np.einsum("dij,jd->id", (self._biases @ self._biases.mT)[knowledge], pull)
        equation, window = np.unravel_index(self.used, self._rows.bias.shape)
        in_ratio = biases[(equation < LEVELS) & (window == AFTER)].sum(axis=0)
        return effects, divide(in_ratio, self._rows.denominator)

    def _noise(
        self, outcome: int, effects: np.ndarray, size: float, foreign_effect: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The groups' errors [row, group], and the variance [row] that they cannot show."""
        rows = self._rows
        errors = rows.spend_errors[:, :, outcome] - effects @ rows.win_errors[:, :, :FOREIGN]
        errors -= foreign_effect * rows.win_errors[:, :, FOREIGN]
        trust = self._used(moderated(np.ones(()), np.zeros(()), rows.orders))
        # Weights that are fitted to these same errors take some of their freedom.
        freedom = GROUPS - 1 - _CORRELATION * max(len(self.used) - 2, 0)
        assumed = np.maximum(1 - trust, 1e-6) * self._used(rows.assumed_noise)
        assumed += size**2 * self._used(rows.win_noise).sum(axis=1)
        return self._used(errors) * np.sqrt(trust * GROUPS / freedom)[:, None], assumed

    def _mean_effect(self, shares: np.ndarray, pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and variance of the wins' mean effect, at each point of the grid."""
        prior, towards = self._prior, shares @ self._covariance
        mean = (prior.mean @ shares)[:, None] + np.einsum("wi,wki->wk", towards, pull)
        learned = np.einsum("wi,wkij,wj->wk", towards, self._precision, towards)
        variance = ((shares @ prior.effects) ** 2).sum(axis=1)[:, None] - learned
        return mean, np.maximum(variance, 1e-300)

    def _used(self, sums: np.ndarray) -> np.ndarray:
        return sums.reshape(-1, *sums.shape[2:])[self.used]

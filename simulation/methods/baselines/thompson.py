"""The two baselines that model the reward of a bid, and know nothing of auctions.

As the appendix has it, both place the bid whose posterior mean reward is highest. That rule
explores only as far as its prior makes it, so each prior is the one of least regret in a sweep
over the paper's market.
"""

import numpy as np

from ...markets.events import Events
from ..journal import Journal
from ..policy import Advice, Briefing
from .experiments import nearest_on_grid
from .regression import Regressions

_SEARCHED_BIDS = 401
# The cubic's prior in Chebyshev's basis, in standard deviations of a reward: gently concave.
_CUBIC_MEAN = np.array([0.0, 0.0, -0.02, 0.0])
_CUBIC_SD = np.array([1.0, 0.1, 0.05, 0.02])


class OffTheShelf:
    """Each bid on the grid has a normal reward of its own."""

    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing
        self._journal = Journal(briefing)
        self._arms = Regressions(briefing.grid.size, 1)

    def learn(self, events: Events, until_ms: int) -> Advice | None:
        grid, outcomes = self._briefing.grid, self._journal.record(events, until_ms)
        arm = outcomes.context * grid.shape[1] + nearest_on_grid(grid, outcomes)
        self._arms.add_dummies(
            arm, np.zeros_like(arm), outcomes.value - outcomes.paid, outcomes.weight
        )
        level, noise = _means_and_variance(self._arms, len(grid))
        if not noise:
            return None
        best = self._rewards(level, noise).reshape(grid.shape).argmax(axis=1)
        return _advise(grid[np.arange(len(grid)), best], self._briefing)

    def _rewards(self, level: np.ndarray, noise: float) -> np.ndarray:
        prior_mean = np.repeat(level, self._briefing.grid.shape[1])[:, None]
        return self._arms.posterior(prior_mean, noise**0.5, noise).mean()


class Correlated:
    """The reward is normal around a cubic in the bid.

    A cubic may rise without end, so the best bid is sought up to the top of the grid.
    """

    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing
        self._journal = Journal(briefing)
        self._cubics = Regressions(len(briefing.contexts), 4)
        self._bids = np.linspace(0, briefing.grid.max(), _SEARCHED_BIDS)

    def learn(self, events: Events, until_ms: int) -> Advice | None:
        outcomes = self._journal.record(events, until_ms)
        self._cubics.add(
            outcomes.context,
            self._basis(outcomes.bid),
            outcomes.value - outcomes.paid,
            outcomes.weight,
        )
        level, noise = _means_and_variance(self._cubics, len(self._briefing.contexts))
        if not noise:
            return None
        reward = self._slopes(level, noise) @ self._basis(self._bids).T
        return _advise(self._bids[reward.argmax(axis=1)], self._briefing)

    def _slopes(self, level: np.ndarray, noise: float) -> np.ndarray:
        mean = np.tile(_CUBIC_MEAN / _CUBIC_SD * noise**0.5, (len(level), 1))
        mean[:, 0] = level
        return self._cubics.posterior(mean, noise**0.5, noise).mean()

    def _basis(self, bids: np.ndarray) -> np.ndarray:
        return np.polynomial.chebyshev.chebvander(2 * bids / self._bids[-1] - 1, 3) * _CUBIC_SD


def _means_and_variance(sums: Regressions, contexts: int) -> tuple[np.ndarray, float]:
    """Each context's mean reward, and the variance of rewards around those means."""
    count = sums.count.reshape(contexts, -1).sum(axis=1)
    total = sums.xty[:, 0].reshape(contexts, -1).sum(axis=1)
    level = total / np.maximum(count, 1)
    return level, max(sums.squares.sum() - total @ level, 0) / max(count.sum(), 1)


def _advise(bid: np.ndarray, briefing: Briefing) -> Advice:
    # Only under second price does the best bid reveal the lift.
    return Advice(bid[:, None], bid if briefing.rules.auction == "second_price" else None)

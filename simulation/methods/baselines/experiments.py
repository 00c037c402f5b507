"""The two baselines that randomise: the A/B test, and explore-then-commit."""

from dataclasses import replace

import numpy as np
from scipy import special

from ...markets.events import Events
from ..journal import Journal, Outcomes
from ..policy import Advice, Briefing

_Z_90 = special.ndtri(0.95)


class ABTest:
    """Bids at random from the grid throughout, and regresses the outcome on winning."""

    def __init__(self, briefing: Briefing) -> None:
        self._grid = briefing.grid
        self._journal = Journal(briefing)
        self._arms = _Arms(len(briefing.contexts))

    def learn(self, events: Events, until_ms: int) -> Advice:
        self._arms.add(self._journal.record(events, until_ms))
        return self._arms.advise(self._grid)


class ExploreThenCommit:
    """An A/B test for the first half of the rounds, then one fixed bid for each context."""

    def __init__(self, briefing: Briefing) -> None:
        self._briefing = briefing
        self._journal = Journal(briefing)
        self._arms = _Arms(len(briefing.contexts))
        self._pulls, self._rewards = np.zeros_like(briefing.grid), np.zeros_like(briefing.grid)
        self._rounds_left = max(briefing.rounds // 2, 1)

    def learn(self, events: Events, until_ms: int) -> Advice | None:
        if not self._rounds_left:
            return None
        self._rounds_left -= 1
        outcomes = self._journal.record(events, until_ms)
        self._arms.add(outcomes)
        cell = outcomes.context, nearest_on_grid(self._briefing.grid, outcomes)
        np.add.at(self._pulls, cell, outcomes.weight)
        np.add.at(self._rewards, cell, outcomes.weight * (outcomes.value - outcomes.paid))
        advice = self._arms.advise(self._briefing.grid)
        return advice if self._rounds_left else replace(advice, choices=self._commit(advice))

    def _commit(self, advice: Advice) -> np.ndarray:
        if self._briefing.rules.auction == "second_price":
            assert advice.lift is not None
            return np.clip(advice.lift, 0, self._briefing.rules.max_bid)[:, None]
        reward = np.where(self._pulls > 0, self._rewards / np.maximum(self._pulls, 1), -np.inf)
        return np.take_along_axis(self._briefing.grid, reward.argmax(axis=1)[:, None], axis=1)


def nearest_on_grid(grid: np.ndarray, outcomes: Outcomes) -> np.ndarray:
    """Each auction's arm. Only the opening bids can lie off the grid."""
    return np.abs(grid[outcomes.context] - outcomes.bid[:, None]).argmin(axis=1)


class _Arms:
    """Least squares of outcome on winning: the difference in means, with robust standard errors."""

    def __init__(self, contexts: int) -> None:
        self._power_sums = np.zeros((3, 2, contexts))

    def add(self, outcomes: Outcomes) -> None:
        _, arms, contexts = self._power_sums.shape
        cell = outcomes.won * contexts + outcomes.context
        for power, sums in enumerate(self._power_sums):
            added = np.bincount(cell, outcomes.weight * outcomes.value**power, arms * contexts)
            sums += added.reshape(arms, contexts)

    def advise(self, choices: np.ndarray) -> Advice:
        count, total, squares = self._power_sums
        mean = total / np.maximum(count, 1)
        variance = np.maximum(squares - total * mean, 0) / np.maximum(count * (count - 1), 1)
        lift = np.where(count.all(axis=0), mean[1] - mean[0], 0)
        half_width = _Z_90 * np.sqrt(variance.sum(axis=0))
        return Advice(choices, lift, lift - half_width, lift + half_width)

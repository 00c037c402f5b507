"""The appendix's greedy counterparts of its four Thompson methods.

Each fits the same model by maximum likelihood, and bids as if the fit were true. None has a prior,
or gives an interval.
"""

import numpy as np

from ...markets.events import Events
from ..journal import Journal
from ..policy import Advice, Briefing
from .mixture import LognormalMixture
from .rivals import PROBIT, Family, RivalLocation, gumbel
from .thompson import Correlated, OffTheShelf


class GreedyOffTheShelf(OffTheShelf):
    """The bid on the grid with the best mean reward, among those tried."""

    def _rewards(self, level: np.ndarray, noise: float) -> np.ndarray:
        pulls = self._arms.count
        return np.where(pulls > 0, self._arms.xty[:, 0] / np.maximum(pulls, 1), -np.inf)


class GreedyCorrelated(Correlated):
    """The peak of the least-squares cubic."""

    def _slopes(self, level: np.ndarray, noise: float) -> np.ndarray:
        return self._cubics.least_squares()


class GreedyLift:
    """Bids for the gap between the fitted mean outcomes of won and of lost auctions.

    A context keeps the opening bids until it has both, since until then its lift has no estimate.
    """

    def __init__(self, briefing: Briefing, components: int, rivals: Family) -> None:
        contexts = len(briefing.contexts)
        self._briefing = briefing
        self._journal = Journal(briefing)
        self._values = [LognormalMixture(contexts, components) for _ in ("lost", "won")]
        self._auctions, self._bought = np.zeros((2, 2, contexts))
        self._rivals = RivalLocation(rivals, contexts, float(np.median(briefing.opening)))

    def learn(self, events: Events, until_ms: int) -> Advice:
        rules, outcomes = self._briefing.rules, self._journal.record(events, until_ms)
        cell = outcomes.won.astype(int), outcomes.context
        np.add.at(self._auctions, cell, outcomes.weight)
        np.add.at(self._bought, cell, outcomes.weight * (outcomes.value > 0))
        for arm, values in enumerate(self._values):
            bought = outcomes.rows((outcomes.won == arm) & (outcomes.value > 0))
            values.add(bought.context, bought.value, bought.weight)
        rate = self._bought / np.maximum(self._auctions, 1)
        lost, won = rate * np.array([values.fit_means() for values in self._values])
        known = self._auctions.min(axis=0) > 0
        lift = np.where(known, won - lost, 0)
        bid = np.maximum(lift, 0)
        if rules.auction == "first_price":
            self._rivals.add(outcomes)
            bid = self._rivals.shade(bid, self._rivals.most_likely())
        choices = np.minimum(bid, rules.max_bid)[:, None]
        if not known.all():
            choices = np.where(known[:, None], choices, self._briefing.opening)
        return Advice(choices, lift)


def greedy_naive(briefing: Briefing) -> GreedyLift:
    """One lognormal for each outcome, and a probit for winning."""
    return GreedyLift(briefing, 1, PROBIT)


def greedy_bits(briefing: Briefing) -> GreedyLift:
    """Two lognormals for each outcome, and a Gumbel of the given scale, or else of scale 1."""
    return GreedyLift(briefing, 2, gumbel(briefing.rival_scale or 1))

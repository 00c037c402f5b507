"""Naive Bidding Thompson Sampling: one lognormal for each outcome, and one for the rival bid."""

import numpy as np

from ...markets.events import Events
from ..journal import Journal
from ..policy import Advice, Briefing
from .regression import Regressions
from .rivals import PROBIT, RivalLocation

_DRAWS = 1000


class NaiveBits:
    """Where most auctions bring nothing, the lognormal describes those that bring something."""

    def __init__(self, briefing: Briefing) -> None:
        self._rules = briefing.rules
        self._rng = np.random.default_rng(briefing.rules.seed)
        self._journal = Journal(briefing)
        self._logs = Regressions(2, len(briefing.contexts))
        self._zero_counts = np.zeros((2, len(briefing.contexts)))
        self._rivals = RivalLocation(
            PROBIT, len(briefing.contexts), float(np.median(briefing.opening))
        )

    def learn(self, events: Events, until_ms: int) -> Advice | None:
        outcomes = self._journal.record(events, until_ms)
        bought, zero = outcomes.rows(outcomes.value > 0), outcomes.rows(outcomes.value <= 0)
        arm = bought.won.astype(int)
        self._logs.add_dummies(arm, bought.context, np.log(bought.value), bought.weight)
        np.add.at(self._zero_counts, (zero.won.astype(int), zero.context), zero.weight)
        if self._rules.auction == "first_price":
            self._rivals.add(outcomes)
        if not self._logs.count.all():
            return None
        lost, won = self._mean_outcomes()
        lift = (won - lost).mean(axis=0)
        bid = np.maximum(lift, 0)
        if self._rules.auction == "first_price":
            bid = self._rivals.shade(bid, self._rivals.posterior())
        low, high = np.quantile(won - lost, [0.05, 0.95], axis=0)
        return Advice(np.minimum(bid, self._rules.max_bid)[:, None], lift, low, high)

    def _mean_outcomes(self) -> np.ndarray:
        """Posterior draws, as [arm, draw, context]."""
        logs = self._logs
        level = logs.xty.sum(axis=1, keepdims=True) / logs.count[:, None]
        posterior = logs.posterior(np.broadcast_to(level, logs.xty.shape), sd=1, noise=1)
        location, variance = posterior.draw(self._rng, _DRAWS)
        means = np.exp(location + variance[..., None] / 2)
        if not self._zero_counts.any():
            return means
        # The prior is worth one purchase, at the arm's own rate.
        bought = np.diagonal(logs.gram, axis1=1, axis2=2) + 1
        zero = (
            self._zero_counts
            + (self._zero_counts.sum(axis=1, keepdims=True) + 1) / logs.count[:, None]
        )
        return means * self._rng.beta(bought[:, None], zero[:, None], means.shape)

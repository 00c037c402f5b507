"""Naive Bidding Thompson Sampling: one lognormal for each outcome, and one for the rival bid."""

import numpy as np
from scipy import special

from ...markets.events import Events
from ..journal import Journal, Outcomes
from ..policy import Advice, Briefing
from .regression import Regressions

_DRAWS = 1000
_LOCATION_QUANTILES = (np.arange(32) + 0.5) / 32
_BISECTIONS = 20


class NaiveBits:
    """Where most auctions bring nothing, the lognormal describes those that bring something."""

    def __init__(self, briefing: Briefing) -> None:
        self._rules = briefing.rules
        self._rng = np.random.default_rng(briefing.rules.seed)
        self._journal = Journal(briefing)
        self._logs = Regressions(2, len(briefing.contexts))
        self._zero_counts = np.zeros((2, len(briefing.contexts)))
        self._rivals = Probit(len(briefing.contexts), float(np.median(briefing.opening)))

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
            bid = self._rivals.shade(bid)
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


class Probit:
    """The location of a normal log rival bid whose scale is fixed at 1, from wins and losses.

    With one parameter a context, a fine grid holds the posterior that the paper samples.
    """

    def __init__(self, contexts: int, typical_bid: float) -> None:
        offsets = np.linspace(-5, 5, 501)
        self._locations = np.log(typical_bid) + offsets
        self._log_density = np.tile(-((offsets / 1.5) ** 2) / 2, (contexts, 1))

    def add(self, outcomes: Outcomes) -> None:
        outcomes = outcomes.rows(outcomes.bid > 0)
        bids, position = np.unique(outcomes.bid, return_inverse=True)
        counts = np.zeros((2, len(self._log_density), len(bids)))
        np.add.at(counts, (outcomes.won.astype(int), outcomes.context, position), outcomes.weight)
        margin = np.log(bids)[:, None] - self._locations
        self._log_density += counts[0] @ special.log_ndtr(-margin)
        self._log_density += counts[1] @ special.log_ndtr(margin)

    def shade(self, lift: np.ndarray) -> np.ndarray:
        """The bids b at which the appendix's chi, b (1 + mean of Φ/φ), equals the lift."""
        cdf = special.softmax(self._log_density, axis=1).cumsum(axis=1)
        locations = self._locations[[np.searchsorted(row, _LOCATION_QUANTILES) for row in cdf]]
        low, high = np.zeros_like(lift), np.maximum(lift, np.finfo(float).tiny)
        for _ in range(_BISECTIONS):
            bid = (low + high) / 2
            margin = np.log(bid)[:, None] - locations
            ratio = np.sqrt(np.pi / 2) * special.erfcx(-margin / np.sqrt(2))
            too_high = bid * (1 + ratio.mean(axis=1)) > lift
            low, high = np.where(too_high, low, bid), np.where(too_high, bid, high)
        return low

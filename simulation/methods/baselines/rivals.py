"""The location of the log rival bid, learned from wins and losses, and the bids that it implies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..journal import Outcomes

_OFFSETS = np.linspace(-5, 5, 501)
_LOG_PRIOR = -((_OFFSETS / 1.5) ** 2) / 2
_QUANTILES = (np.arange(32) + 0.5) / 32
_BISECTIONS = 20
# Beyond this many scales a Gumbel's tails overflow, and are as good as certain.
_GUMBEL_LIMIT = 30

_Function = Callable[[np.ndarray], np.ndarray]


class Family(NamedTuple):
    """A distribution of the log rival bid, as functions of the log bid less its location."""

    log_win: _Function
    log_loss: _Function
    cdf_over_pdf: _Function


PROBIT = Family(
    log_win=special.log_ndtr,
    log_loss=lambda margin: special.log_ndtr(-margin),
    cdf_over_pdf=lambda margin: np.sqrt(np.pi / 2) * special.erfcx(-margin / np.sqrt(2)),
)
"""Normal, with its scale fixed at 1."""


def gumbel(scale: float) -> Family:
    def rivals_above(margin: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(-margin / scale, -_GUMBEL_LIMIT, _GUMBEL_LIMIT))

    return Family(
        log_win=lambda margin: -rivals_above(margin),
        log_loss=lambda margin: np.log(-np.expm1(-rivals_above(margin))),
        cdf_over_pdf=lambda margin: scale / rivals_above(margin),
    )


class RivalLocation:
    """With one parameter a context, a fine grid holds the likelihood."""

    def __init__(self, family: Family, contexts: int, typical_bid: float) -> None:
        self._family = family
        self._locations = np.log(typical_bid) + _OFFSETS
        self._log_likelihood = np.zeros((contexts, len(_OFFSETS)))

    def add(self, outcomes: Outcomes) -> None:
        outcomes = outcomes.rows(outcomes.bid > 0)
        bids, position = np.unique(outcomes.bid, return_inverse=True)
        counts = np.zeros((2, len(self._log_likelihood), len(bids)))
        np.add.at(counts, (outcomes.won.astype(int), outcomes.context, position), outcomes.weight)
        margin = np.log(bids)[:, None] - self._locations
        self._log_likelihood += counts[0] @ self._family.log_loss(margin)
        self._log_likelihood += counts[1] @ self._family.log_win(margin)

    def posterior(self) -> np.ndarray:
        """Equally likely locations, with a row for each context."""
        cdf = special.softmax(self._log_likelihood + _LOG_PRIOR, axis=1).cumsum(axis=1)
        return self._locations[[np.searchsorted(row, _QUANTILES) for row in cdf]]

    def most_likely(self) -> np.ndarray:
        """The maximum-likelihood location, with a row for each context."""
        return self._locations[self._log_likelihood.argmax(axis=1), None]

    def shade(self, lift: np.ndarray, locations: np.ndarray) -> np.ndarray:
        """The bids b at which the appendix's chi, b (1 + mean of F/f), equals the lift."""
        low, high = np.zeros_like(lift), np.maximum(lift, np.finfo(float).tiny)
        for _ in range(_BISECTIONS):
            bid = (low + high) / 2
            ratio = self._family.cdf_over_pdf(np.log(bid)[:, None] - locations)
            too_high = bid * (1 + ratio.mean(axis=1)) > lift
            low, high = np.where(too_high, low, bid), np.where(too_high, bid, high)
        return low

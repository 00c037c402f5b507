"""Two arms compared within rounds, with each auction counted only for the delays it has lived.

Our own bids move the win rate while buying drifts too, so plain totals confound the arms with
time. With e the propensity, a context's recent share of treated auctions, a round's treated ones
weigh 1 - e and the others e: overlap weights. Both arms then hold the same mix of rounds.
"""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import padded
from ..joins.exposures import Exposures

_PROPENSITY_PRIOR = 100
"""The last propensity counts as this many auctions. One round's is too noisy to weigh by."""
_MIN_WEIGHT = 1e-3
_COHORTS, _COHORT_CELLS = (64, 1024), 8_000_000
"""Merging blurs the rounds that are compared, so it is put off as long as memory allows."""


@stored("Comparison", renamed={"share": "propensity", "cohort_share": "cohort_propensity"})
@dataclass
class WeightedArms:
    """Auctions are kept in cohorts: one a round, and merged if they grow too many."""

    at_risk: np.ndarray
    """[context, arm, delay bin]: weighted auctions that have lived through the bin."""
    weighted: bool = True
    time_ms: int = 0
    propensity: np.ndarray = field(default_factory=lambda: np.zeros(0))
    plain: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    squared_weight: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    cohort_end: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    cohort_span: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[cohort, 2]: the mean and variance of its auctions' times of settling."""
    cohort_counts: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 2), np.float32))
    cohort_propensity: np.ndarray = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    @staticmethod
    def starting(edges: np.ndarray, weighted: bool = True) -> "WeightedArms":
        return WeightedArms(np.zeros((0, 2, len(edges))), weighted)

    @property
    def scale(self) -> np.ndarray:
        """[context, arm]: weighted counts over this have the variance of plain ones."""
        weight = self.at_risk[..., 0]
        sound = (weight > 1e-9) & (self.squared_weight > 0)
        return np.divide(self.squared_weight, weight, np.ones_like(weight), where=sound)

    def advance(
        self, new: Exposures, context: np.ndarray, contexts: int, now_ms: int, edges: np.ndarray
    ) -> None:
        """Takes in a round's auctions, and lets every cohort age until now."""
        self._grow(contexts)
        self._retire(edges)
        fresh = (new.auctions > 0) & ((new.settled > self.time_ms) | (len(self.cohort_end) == 0))
        if fresh.any():
            self._open_cohort(new[fresh], context[fresh], now_ms)
        if len(self.cohort_end) == 0:
            return
        before = _lived(self.cohort_span, self.time_ms, edges)
        if fresh.any():
            before[-1] = 0
        if not fresh.all():
            self._amend(new[~fresh], context[~fresh], before)
        weights = self._weights(self.cohort_propensity) * self.cohort_counts
        growth = _lived(self.cohort_span, now_ms, edges) - before
        self.at_risk += (weights.reshape(len(growth), -1).T @ growth).reshape(self.at_risk.shape)
        self.time_ms = now_ms

    def propensity_at(self, settled: np.ndarray, context: np.ndarray) -> np.ndarray:
        """The propensity that weighs auctions which settled then."""
        if len(self.cohort_end) == 0:
            return np.full(len(context), 0.5)
        return self.cohort_propensity[self._cohort_of(settled), context].astype(np.float64)

    def weight_of(self, settled: np.ndarray, context: np.ndarray, arm: np.ndarray) -> np.ndarray:
        return self._weights(self.propensity_at(settled, context))[np.arange(len(arm)), arm]

    def decay(self, factor: float) -> None:
        for sums in self.at_risk, self.plain, self.squared_weight:
            sums *= factor

    def _weights(self, propensity: np.ndarray) -> np.ndarray:
        if not self.weighted:
            return np.full((*propensity.shape, 2), 0.5)
        return np.maximum(np.stack([propensity, 1 - propensity], -1, dtype=np.float64), _MIN_WEIGHT)

    def _cohort_of(self, settled: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cohort_end[:-1], settled)

    def _grow(self, contexts: int) -> None:
        self.at_risk = padded(self.at_risk, contexts)
        self.propensity = padded(self.propensity, contexts, fill=np.nan)
        self.plain = padded(self.plain, contexts)
        self.squared_weight = padded(self.squared_weight, contexts)
        self.cohort_counts = padded(self.cohort_counts, contexts, axis=1)
        self.cohort_propensity = padded(self.cohort_propensity, contexts, axis=1, fill=0.5)

    def _open_cohort(self, new: Exposures, context: np.ndarray, now_ms: int) -> None:
        counts = sum_by(2 * context + new.arm, new.auctions, self.plain.size).reshape(-1, 2)
        auctions, treated = counts.sum(axis=1), counts[:, 1]
        overall = treated.sum() / auctions.sum()
        last = np.where(np.isnan(self.propensity), overall, self.propensity)
        propensity = (treated + _PROPENSITY_PRIOR * last) / (auctions + _PROPENSITY_PRIOR)
        self.propensity = np.where(auctions > 0, propensity, self.propensity)
        self.plain += counts
        self.squared_weight += self._weights(propensity) ** 2 * counts
        span = _pooled_span(np.stack([new.settled, new.settled_variance], 1), new.auctions)
        self.cohort_end = np.append(self.cohort_end, now_ms)
        self.cohort_span = np.concatenate([self.cohort_span, [span]])
        self.cohort_counts = np.concatenate([self.cohort_counts, [counts]], dtype=np.float32)
        self.cohort_propensity = np.concatenate(
            [self.cohort_propensity, [propensity]], dtype=np.float32
        )

    def _amend(self, old: Exposures, context: np.ndarray, lived: np.ndarray) -> None:
        """Adds auctions that missed their round to their own cohorts, and takes out bots'."""
        cohort = self._cohort_of(old.settled)
        weight = self.weight_of(old.settled, context, old.arm)
        np.add.at(self.cohort_counts, (cohort, context, old.arm), old.auctions)
        np.add.at(self.plain, (context, old.arm), old.auctions)
        np.add.at(self.squared_weight, (context, old.arm), weight**2 * old.auctions)
        np.add.at(
            self.at_risk, (context, old.arm), (weight * old.auctions)[:, None] * lived[cohort]
        )
        for sums in self.cohort_counts, self.plain, self.at_risk:
            np.maximum(sums, 0, out=sums)

    def _retire(self, edges: np.ndarray) -> None:
        """Drops cohorts that no conversion can reach, and merges the two closest in age."""
        kept = self.cohort_end >= self.time_ms - edges[-1]
        if kept.sum() >= np.clip(_COHORT_CELLS // len(self.propensity), *_COHORTS):
            end = self.cohort_end
            spread = (end[1:] - self.cohort_span[:-1, 0]) / np.sqrt(self.time_ms - end[1:] + 1)
            older = int(np.argmin(np.where(kept[:-1], spread, np.inf)))
            self._merge(older, older + 1)
            kept[older] = False
        if not kept.all():
            self.cohort_end, self.cohort_span = self.cohort_end[kept], self.cohort_span[kept]
            self.cohort_counts, self.cohort_propensity = (
                self.cohort_counts[kept],
                self.cohort_propensity[kept],
            )

    def _merge(self, older: int, newer: int) -> None:
        both = [older, newer]
        auctions = self.cohort_counts[both].sum(axis=2) + 1e-6
        self.cohort_span[newer] = _pooled_span(self.cohort_span[both], auctions.sum(axis=1))
        self.cohort_propensity[newer] = (self.cohort_propensity[both] * auctions).sum(
            0
        ) / auctions.sum(0)
        self.cohort_counts[newer] += self.cohort_counts[older]


def _pooled_span(spans: np.ndarray, auctions: np.ndarray) -> tuple[float, float]:
    propensity = auctions / auctions.sum(dtype=np.float64)
    # Times are large beside their spread, so the sums are of differences.
    offset = spans[:, 0] - spans[0, 0]
    mean = propensity @ offset
    return spans[0, 0] + mean, propensity @ (spans[:, 1] + (offset - mean) ** 2)


def _lived(spans: np.ndarray, now_ms: int, edges: np.ndarray) -> np.ndarray:
    """[cohort, bin]: the share of each delay bin lived, with a cohort's ages taken as even."""
    age = now_ms - spans[:, :1]
    half = np.maximum(np.minimum(np.sqrt(3 * spans[:, 1:]), age), 0.5)
    # The mean of min(age, edge) over the cohort's ages, at each edge.
    inside = np.clip(edges - (age - half), 0, 2 * half)
    reached = np.minimum(age - half, edges) + inside - inside**2 / (4 * half)
    lived = np.ones((len(spans), len(edges)))
    lived[:, 1:] = np.diff(reached) / np.diff(edges)
    return lived

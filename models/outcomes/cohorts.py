"""The auctions that can still get a conversion, by round: their weights, and how long they lived.

A won auction weighs 1 - e and a lost one e, for its propensity e. These are overlap weights, under
which both arms hold the same mix of contexts, times and strata. A credit that comes days later
finds its auction's weight here.
"""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.rules import Rules
from ..base.sorting import sum_by
from ..base.tally import Tally, add_at, divide
from ..joins.exposures import Exposures
from ..joins.strata import STRATA

_COHORTS, _CELLS = (64, 1024), 8_000_000
"""Merging blurs the rounds that are compared, so it is put off as long as memory allows."""


@stored("Cohorts")
@dataclass
class Cohorts:
    """One cohort a round, merged if they grow too many."""

    retired: np.ndarray
    """[context, arm, delay bin]: the weighted auctions of the cohorts that were dropped."""
    start_ms: int = 0
    """Auctions that settled by then are in no cohort."""
    end_ms: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    span: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[cohort, 2]: the mean and variance of its auctions' times of settling."""
    left: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The share of each cohort's weight that `half_life` has left."""
    cells: Tally = field(default_factory=lambda: Tally.of_width(4))
    """By context, then cohort and stratum: each arm's auctions, and then their weights."""

    def add(
        self, new: Exposures, context: np.ndarray, propensity: np.ndarray, now_ms: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Takes in auctions, and gives their `weights`. A late one joins its own round's cohort."""
        fresh = (new.auctions > 0) & (new.settled > self.end_ms.max(initial=self.start_ms))
        if fresh.any():
            spans = np.c_[new.settled, new.settled_variance][fresh]
            self.end_ms, self.left = np.append(self.end_ms, now_ms), np.append(self.left, 1.0)
            self.span = np.vstack([self.span, _pooled_span(spans, new.auctions[fresh])])
        key, left = self._find(new.settled, new.stratum)
        known = self._mean_weight(context, key, new.arm)
        weight = np.where(new.arm, 1 - propensity, propensity)
        # A late auction, or one that is taken back, weighs what the others in its cell do.
        weight = np.where((known > 0) | (new.auctions < 0), known, weight)
        # A trace is left of what is taken back, so that its credits still find their weight.
        auctions = np.maximum(new.auctions, new.auctions * (1 - 1e-9)) * np.eye(2)[:, new.arm]
        kept = (left > 0) & (weight > 0)
        self.cells.add(context[kept], key[kept], *np.vstack([auctions, auctions * weight])[:, kept])
        return weight, left

    def weights(
        self, settled: np.ndarray, context: np.ndarray, stratum: np.ndarray, arm: np.ndarray
    ) -> np.ndarray:
        """Each auction's weight, as `half_life` has left it."""
        key, left = self._find(settled, stratum)
        return left * self._mean_weight(context, key, arm)

    def at_risk(self, now_ms: int, edges: np.ndarray) -> np.ndarray:
        """[context, arm, delay bin]: the weighted auctions that have lived through the bin."""
        weights = np.zeros((len(self.retired), len(self.end_ms), 2))
        add_at(weights, (self.cells.group, self.cells.step // STRATA), *self.cells.sums.T[2:])
        lived = _lived(self.span, now_ms, edges) * self.left[:, None]
        return np.maximum(self.retired + weights.transpose(0, 2, 1) @ lived, 0)

    def decay(self, factor: float) -> None:
        self.retired *= factor
        self.left *= factor

    def retire(self, now_ms: int, rules: Rules) -> None:
        """Drops the cohorts that the joins have forgotten, and merges two if there are too many."""
        cohort = self.cells.step // STRATA
        forgotten_ms = now_ms - rules.open_ms - rules.skew_ms - 2 * rules.round_ms
        if old := int(np.searchsorted(self.end_ms, forgotten_ms)):
            gone, weights = cohort < old, np.zeros(self.retired.shape[:2])
            sums = self.cells.sums[gone, 2:].T * self.left[cohort[gone]]
            add_at(weights, (self.cells.group[gone],), *sums)
            self.retired += weights[..., None]
            self.cells.keep(~gone)
            self.cells.step -= old * STRATA
            self.start_ms = int(self.end_ms[old - 1])
            self._keep(slice(old, None))
        width = max(len(self.retired), len(cohort) // max(len(self.end_ms), 1), 1)
        if len(self.end_ms) >= np.clip(_CELLS // width, *_COHORTS):
            blur = (self.end_ms[1:] - self.span[:-1, 0]) / np.sqrt(now_ms - self.end_ms[1:] + 1)
            self._merge(int(np.argmin(blur)))

    def _merge(self, older: int) -> None:
        both, cells = [older, older + 1], self.cells
        cohort = cells.step // STRATA
        auctions = sum_by(cohort, cells.sums[:, :2].sum(axis=1), len(self.end_ms))[both] + 1e-9
        self.span[older + 1] = _pooled_span(self.span[both], auctions)
        self.left[older + 1] = np.average(self.left[both], weights=auctions)
        self._keep(np.arange(len(self.end_ms)) != older)
        rows = cohort == older
        moved = cells.group[rows], cells.step[rows], *cells.sums[rows].T
        cells.step -= STRATA * (cohort > older)
        cells.keep(~rows)
        cells.add(*moved)

    def _mean_weight(self, context: np.ndarray, key: np.ndarray, arm: np.ndarray) -> np.ndarray:
        sums, rows = self.cells.get(context, key), np.arange(len(arm))
        return divide(sums[rows, 2 + arm], sums[rows, arm])

    def _keep(self, rows: slice | np.ndarray) -> None:
        self.end_ms, self.span, self.left = self.end_ms[rows], self.span[rows], self.left[rows]

    def _find(self, settled: np.ndarray, stratum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each auction's key among its context's cells, and what is left of its cohort."""
        cohort = np.searchsorted(self.end_ms, settled)
        left = np.append(self.left, 0)[cohort] * (settled > self.start_ms)
        return cohort * STRATA + stratum, left


def _pooled_span(spans: np.ndarray, auctions: np.ndarray) -> tuple[float, float]:
    share = auctions / auctions.sum()
    # Times are large beside their spread, so the sums are of differences.
    offset = spans[:, 0] - spans[0, 0]
    mean = share @ offset
    return spans[0, 0] + mean, share @ (spans[:, 1] + (offset - mean) ** 2)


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

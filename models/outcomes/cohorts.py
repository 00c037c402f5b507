"""The auctions that can still get a conversion, by round: their weights, and how long they lived.

A won auction weighs 1 - e and a lost one e, for its propensity e. These are overlap weights, under
which both arms hold the same mix of contexts, times and strata. An auction with a treatment t
between 0 and 1 lies in both arms, by t and 1 - t. A credit that comes days later finds its
auction's weights here.
"""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..base.tally import Tally, add_at, divide
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..joins.strata import STRATA
from ..rules.periods import Blackouts, merged
from ..rules.rules import Rules
from .delays import EARLIER, LATER, delay_edges

Rows = Exposures | OtherWins | Credits

ORDERS = 2
"""Beside `EARLIER` and `LATER` wins, the third thing that a blackout can hide."""

_COHORTS, _MAX_CELLS = (64, 1024), 8_000_000
"""Merging blurs the rounds that are compared, so it is put off as long as memory allows."""
_NO_BLACKOUTS = Blackouts()


@stored("Cohorts")
@dataclass
class Cohorts:
    """One cohort a round, merged if they grow too many."""

    retired: np.ndarray
    """[context, arm, delay bin]: the weighted auctions of the cohorts that were dropped."""
    retired_hidden: np.ndarray
    """As `hidden`, for the same cohorts."""
    start_ms: int = 0
    """Auctions that settled by then are in no cohort."""
    end_ms: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    span: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[cohort, 2]: the mean and variance of its auctions' times of settling."""
    left: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The share of each cohort's weight that `half_life` has left."""
    cells: Tally = field(default_factory=lambda: Tally.of_width(4))
    """By context, then cohort and stratum: each arm's auctions, and then their weights."""

    @staticmethod
    def starting(bins: int, contexts: int = 0, start_ms: int = 0) -> "Cohorts":
        return Cohorts(np.zeros((contexts, 2, bins)), np.zeros((contexts, 2, 3, bins)), start_ms)

    def add(
        self,
        new: Exposures,
        context: np.ndarray,
        shares: np.ndarray,
        propensity: np.ndarray,
        now_ms: int,
        scale: np.ndarray | float = 1.0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Takes in auctions, which lie in the arms by `shares` [row, arm].

        Gives their weights in each arm, times `scale`, and the share of those that `half_life` has
        left. A late auction joins its own round's cohort.
        """
        fresh = (new.auctions > 0) & (new.settled > self.end_ms.max(initial=self.start_ms))
        if fresh.any():
            spans = np.c_[new.settled, new.settled_variance][fresh]
            self.end_ms, self.left = np.append(self.end_ms, now_ms), np.append(self.left, 1.0)
            self.span = np.vstack([self.span, _pooled_span(spans, new.auctions[fresh])])
        key, left = self._find(new)
        weights = np.c_[scale * propensity, scale * (1 - propensity)]
        # A late auction, or one that is taken back, weighs what the others in its cell do.
        late = np.flatnonzero(~fresh)
        known = self._mean_weights(context[late], key[late])
        is_known = (known > 0) | (new.auctions[late] < 0)[:, None]
        weights[late] = np.where(is_known, known, weights[late])
        weights *= shares
        # A trace is left of what is taken back, so that its credits still find their weight.
        auctions = np.maximum(new.auctions, new.auctions * (1 - 1e-9))
        kept = np.flatnonzero((left > 0) & (weights[:, 0] + weights[:, 1] != 0))
        sums = ((auctions * column)[kept] for column in (*shares.T, *weights.T))
        self.cells.add(context[kept], key[kept], *sums)
        return weights, left

    def weights(self, rows: Rows, context: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """[row, arm]: the weights of the rows' auctions, as `half_life` has left them."""
        key, left = self._find(rows)
        return left[:, None] * shares * self._mean_weights(context, key)

    def at_risk(self, now_ms: int, edges: np.ndarray) -> np.ndarray:
        """[context, arm, delay bin]: the weighted auctions that have lived through the bin."""
        lived = _lived(now_ms - self.span[:, :1], self._half_widths(now_ms), edges)
        return np.maximum(self.retired + self._weighted() @ lived, 0)

    def hidden(self, blackouts: Blackouts, now_ms: int, rules: Rules) -> np.ndarray:
        """[context, arm, (EARLIER, LATER, ORDERS), bin]: those of `at_risk` in a blackout there."""
        shares = self._hidden_shares(blackouts, now_ms, rules)
        return self.retired_hidden + (
            np.tensordot(self._weighted(), shares, 1) if shares.any() else 0
        )

    def decay(self, factor: float) -> None:
        for sums in self.retired, self.retired_hidden, self.left:
            sums *= factor

    def retire(self, now_ms: int, rules: Rules, blackouts: Blackouts = _NO_BLACKOUTS) -> None:
        """Drops the cohorts that the joins have forgotten, and merges two if there are too many."""
        cells = len(self.cells.step)
        forgotten_ms = min(now_ms, blackouts.decided_ms) - rules.open_ms - rules.skew_ms
        if old := int(np.searchsorted(self.end_ms, forgotten_ms - 2 * rules.round_ms)):
            weights, shares = self._weighted(old), self._hidden_shares(blackouts, now_ms, rules)
            self.retired += weights.sum(axis=2, keepdims=True)
            self.retired_hidden += np.tensordot(weights, shares[:old], 1)
            self.cells.keep(self.cells.step >= old * STRATA)
            self.cells.step -= old * STRATA
            self.start_ms = int(self.end_ms[old - 1])
            self._keep(slice(old, None))
        width = max(len(self.retired), cells // max(len(self.end_ms), 1), 1)
        if len(self.end_ms) >= np.clip(_MAX_CELLS // width, *_COHORTS):
            blur = (self.end_ms[1:] - self.span[:-1, 0]) / np.sqrt(now_ms - self.end_ms[1:] + 1)
            self._merge(int(np.argmin(blur)))

    def _weighted(self, cohorts: int | None = None) -> np.ndarray:
        """[context, arm, cohort]: the weighted auctions of the oldest `cohorts`, or of all."""
        left, cells = self.left[:cohorts], self.cells
        weights = np.zeros((len(self.retired), len(left), 2))
        rows = slice(None) if cohorts is None else np.flatnonzero(cells.step < cohorts * STRATA)
        add_at(weights, (cells.group[rows], cells.step[rows] // STRATA), *cells.sums[rows, 2:].T)
        return weights.transpose(0, 2, 1) * left

    def _half_widths(self, now_ms: int) -> np.ndarray:
        """A cohort's times are taken as even, about their mean."""
        return np.maximum(np.minimum(np.sqrt(3 * self.span[:, 1:]), now_ms - self.span[:, :1]), 0.5)

    def _hidden_shares(self, blackouts: Blackouts, now_ms: int, rules: Rules) -> np.ndarray:
        """[cohort, (EARLIER, LATER, ORDERS), bin]"""
        edges, mean, half = delay_edges(rules), self.span[:, :1], self._half_widths(now_ms)
        wins = merged(blackouts.wins, blackouts.excluded + rules.timeout_ms)
        shares = np.zeros((len(mean), 3, len(edges)))
        for kind, periods in (EARLIER, wins), (LATER, wins), (ORDERS, blackouts.orders):
            near = periods[:, 1] > mean.min(initial=now_ms) - 2 * edges[-1]
            for period in np.minimum(periods[near], now_ms):
                first, last = np.sort((period - mean) * (-1 if kind == EARLIER else 1)).T[..., None]
                shares[:, kind] += _lived(last, half, edges) - _lived(first, half, edges)
        shares[:, :ORDERS, 0] = 0
        return shares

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

    def _mean_weights(self, context: np.ndarray, key: np.ndarray) -> np.ndarray:
        cells, cell = distinct(context, key)
        sums = self.cells.get(context[cells], key[cells])
        return divide(sums[:, 2:], sums[:, :2]).take(cell, axis=0)

    def _keep(self, rows: slice | np.ndarray) -> None:
        self.end_ms, self.span, self.left = self.end_ms[rows], self.span[rows], self.left[rows]

    def _find(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Each auction's key among its context's cells, and what is left of its cohort."""
        cohort = np.searchsorted(self.end_ms, rows.settled)
        left = np.append(self.left, 0)[cohort] * (rows.settled > self.start_ms)
        return cohort * STRATA + rows.stratum, left


def _pooled_span(spans: np.ndarray, auctions: np.ndarray) -> tuple[float, float]:
    share = auctions / auctions.sum()
    # Times are large beside their spread, so the sums are of differences.
    offset = spans[:, 0] - spans[0, 0]
    mean = share @ offset
    return spans[0, 0] + mean, share @ (spans[:, 1] + (offset - mean) ** 2)


def _lived(age: np.ndarray, half: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """[cohort, bin]: the share of each delay bin lived, for ages within `half` of `age`."""
    # The mean of min(age, edge) over the cohort's ages, at each edge.
    inside = np.clip(edges - (age - half), 0, 2 * half)
    reached = np.minimum(age - half, edges) + inside - inside**2 / (4 * half)
    return np.c_[np.clip((age + half + 0.5) / (2 * half), 0, 1), np.diff(reached) / np.diff(edges)]

"""The weights of credited auctions, kept for refunds that come after their cohort is dropped."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import Tally, divide
from ..joins.crediting import Credits
from ..joins.strata import STRATA
from ..rules.durations import DAY_MS
from ..rules.rules import Rules

_FIRST_DAY = 10_957
"""That of 2000. Counted from it, a day and a stratum fit in 31 bits until 2179."""


@stored("CreditedWeights")
@dataclass
class CreditedWeights:
    """A refund weighs what the orders of its day, context, stratum and arm did on average."""

    cells: Tally = field(default_factory=lambda: Tally.of_width(2))
    """By context and arm, then day and stratum: credits, and their weights."""

    def add(
        self,
        credits: Credits,
        context: np.ndarray,
        shares: np.ndarray,
        weights: np.ndarray,
        held: np.ndarray,
        rules: Rules,
    ) -> None:
        """`shares` and `weights` are [row, arm]. `held` marks the credits whose cohort is kept."""
        rows = np.flatnonzero(held & (credits.value > 0) & (credits.counted > 0))
        if len(rows):
            cell, key = _cells(credits[rows], context[rows])
            shares, weights = shares[rows].ravel(), weights[rows].ravel()
            some = np.flatnonzero(shares)
            self.cells.add(cell[some], key[some], shares[some], weights[some])
            oldest_ms = credits.arrival[held].max() - rules.open_ms - rules.refund_ms - DAY_MS
            self.cells.keep(self.cells.step >= (int(oldest_ms) // DAY_MS - _FIRST_DAY) * STRATA)

    def weights(self, credits: Credits, context: np.ndarray, shares: np.ndarray) -> np.ndarray:
        count, weight = self.cells.get(*_cells(credits, context)).T
        return shares * divide(weight, count).reshape(-1, 2)

    def decay(self, factor: float) -> None:
        self.cells.sums[:, 1] *= factor


def _cells(credits: Credits, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two for each credit, one in each arm."""
    day = (credits.settled - 1) // DAY_MS - _FIRST_DAY
    key = (day * STRATA + credits.stratum).astype(np.int32)
    return (2 * context[:, None] + [0, 1]).ravel(), key.repeat(2)

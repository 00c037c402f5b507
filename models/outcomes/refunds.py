"""Refunds come weeks after their orders: the weights that they take, and those still to come."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import Tally, add_at, divide, padded
from ..joins.crediting import CORRECTS, Credits
from ..joins.strata import STRATA, UNCOUNTED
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


@stored("RefundDelays")
@dataclass
class RefundDelays:
    """The value that has been credited, and refunded, by the age of its order in days."""

    day: int = 0
    sold: np.ndarray = field(default_factory=lambda: np.zeros(1))
    """The last holds all orders that are too old to be refunded."""
    refunded: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def add(self, credits: Credits, ceiling: float, now_ms: int, rules: Rules) -> None:
        """An order above `ceiling` is an outlier, and so is its refund."""
        days = max(rules.refund_ms // DAY_MS + 2, len(self.sold))
        passed, self.day = now_ms // DAY_MS - self.day, now_ms // DAY_MS
        older = np.minimum(np.arange(len(self.sold)) + passed, days - 1)
        self.sold, self.refunded = np.bincount(older, self.sold, days), padded(self.refunded, days)
        value = credits.counted * credits.value * (np.abs(credits.value) <= ceiling)
        # The sales of an earlier format are not here, so neither are their refunds.
        value *= credits.frequency != UNCOUNTED
        age = np.clip(self.day - credits.placed // DAY_MS, 0, days - 1)
        # A correction has no time of its own, and one run would see only the corrected order.
        is_refund = (credits.value < 0) & (credits.siblings != CORRECTS)
        add_at(self.sold, (age,), value * ~is_refund)
        add_at(self.refunded, (age,), -value * is_refund)

    @property
    def kept(self) -> float:
        """The share of the net sales that stay, if young orders are refunded as old ones were."""
        at_risk = np.cumsum(self.sold[::-1])[::-1]
        to_come = divide(self.refunded, at_risk).clip(0, 1) @ (at_risk[0] - at_risk)
        return float(np.clip(1 - divide(to_come, self.sold.sum() - self.refunded.sum()), 0, 1))

    def decay(self, factor: float) -> None:
        self.sold, self.refunded = self.sold * factor, self.refunded * factor


def _cells(credits: Credits, context: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two for each credit, one in each arm."""
    day = (credits.settled - 1) // DAY_MS - _FIRST_DAY
    key = (day * STRATA + credits.stratum).astype(np.int32)
    return (2 * context[:, None] + [0, 1]).ravel(), key.repeat(2)

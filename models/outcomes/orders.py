"""A campaign's order values, in log-spaced bins for each context and arm."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..base.tally import Tally

_STEP = 0.1
_REFUND = 1 << 14
"""Added to a refund's step, which sets it past those of all orders."""
_OUTLIER_RATIO, _OUTLIER_GAP, _FEW_ORDERS = 100.0, 4.0, 8
_TINY_RATIO = 3000.0
_WEIGHT, _VALUE, _ORDERS = range(3)


class ValueBins(NamedTuple):
    """A row for each bin of values that a context's arm has had."""

    cell: np.ndarray
    """2 * context + arm"""
    weight: np.ndarray
    log_value: np.ndarray


@dataclass(frozen=True)
class OrderSummary:
    """Weighted sums, with no outliers. All but `bins` are [context, arm]."""

    orders: np.ndarray
    value: np.ndarray
    squares: np.ndarray
    bins: ValueBins
    refunds: np.ndarray
    """Net, with the orders that are too tiny for any lognormal to hold."""
    refund_squares: np.ndarray
    ceiling: float
    has_outliers: bool


@stored("Orders")
@dataclass
class Orders:
    tally: Tally = field(default_factory=lambda: Tally.of_width(3))

    def add(
        self, cell: np.ndarray, value: np.ndarray, weight: np.ndarray, first: np.ndarray
    ) -> None:
        """`cell` is 2 * context + arm. `first` marks one credit of each order."""
        rows = np.flatnonzero(value)
        value, weight = value[rows], weight[rows]
        step = np.floor(np.log(np.abs(value)) / _STEP) + _REFUND * (value < 0)
        self.tally.add(cell[rows], step.astype(np.int32), weight, weight * value, first[rows])

    def ceiling(self, max_value: float) -> float:
        """An order above this is an outlier. While orders are few, it is `max_value` at most."""
        return self._usual_range(max_value)[1]

    def summarise(self, contexts: int, max_value: float) -> OrderSummary:
        live = self.tally.sums[:, _WEIGHT] > 1e-9
        cell, step, sums = self.tally.group[live], self.tally.step[live], self.tally.sums[live]
        weight, value = sums[:, _WEIGHT], sums[:, _VALUE]
        size, (floor, ceiling) = np.abs(value) / weight, self._usual_range(max_value)
        refund = (size <= ceiling) & (_is_refund(step) | (size < floor))
        usual = (size <= ceiling) & ~refund

        def total(rows: np.ndarray, column: np.ndarray) -> np.ndarray:
            return sum_by(cell[rows], column[rows], 2 * contexts).reshape(-1, 2)

        squares = weight * size**2
        return OrderSummary(
            orders=total(usual, weight),
            value=total(usual, value),
            squares=total(usual, squares),
            bins=ValueBins(cell[usual], weight[usual], np.log(size[usual])),
            refunds=total(refund, value),
            refund_squares=total(refund, squares),
            ceiling=ceiling,
            has_outliers=bool((size > ceiling).any()),
        )

    def _usual_range(self, max_value: float) -> tuple[float, float]:
        """Outliers are huge, rare, and set apart by a gap. A real heavy tail has no such gap."""
        rows = np.flatnonzero(self.tally.sums[:, _ORDERS] > 0)
        if len(rows) == 0:
            return 0.0, max_value
        refund = _is_refund(self.tally.step[rows])
        steps = self.tally.step[rows] - _REFUND * refund
        some_row, place = distinct(steps)
        size = np.exp((steps[some_row] + 0.5) * _STEP)
        below = np.cumsum(np.bincount(place, self.tally.sums[rows, _ORDERS] * ~refund))
        median, orders = size[np.searchsorted(below, below[-1] / 2)], below[-1]
        apart = (size[1:] > _OUTLIER_GAP * size[:-1]) & (size[1:] > _OUTLIER_RATIO * median)
        apart &= orders - below[:-1] <= max(_FEW_ORDERS, orders / 1000)
        ceiling = (size[1:][apart] / 2).min(initial=np.inf if orders > _FEW_ORDERS else max_value)
        return float(median) / _TINY_RATIO, float(ceiling)


def _is_refund(step: np.ndarray) -> np.ndarray:
    return step > _REFUND // 2

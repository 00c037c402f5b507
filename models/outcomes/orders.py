"""A campaign's order values, in log-spaced bins for each context and arm."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..base.tally import Tally

BINS = 24
"""What the sampler sees of a context's arm, however many bins are kept."""

_STEP = 0.1
_REFUND = 1 << 14
"""Added to a refund's step, which sets it past those of all orders."""
_OUTLIER_RATIO, _OUTLIER_GAP, _FEW_ORDERS = 100.0, 4.0, 8
_TINY_RATIO = 3000.0
_WEIGHT, _LOG, _LOG_SQUARED, _VALUE, _ORDERS = range(5)


@dataclass(frozen=True)
class OrderSummary:
    """Weighted sums, with no outliers. All but `bins` are [context, arm]."""

    orders: np.ndarray
    value: np.ndarray
    squares: np.ndarray
    bins: np.ndarray
    """[context, arm, bin, (count, mean, variance)] of log values. Empty bins come last."""
    refunds: np.ndarray
    """Net, with the orders that are too tiny for any lognormal to hold."""
    refund_squares: np.ndarray
    ceiling: float
    has_outliers: bool


@stored("Orders")
@dataclass
class Orders:
    tally: Tally = field(default_factory=lambda: Tally.of_width(5))

    def add(
        self, cell: np.ndarray, value: np.ndarray, weight: np.ndarray, first: np.ndarray
    ) -> None:
        """`cell` is 2 * context + arm. `first` marks one credit of each order."""
        rows = np.flatnonzero(value)
        value, weight = value[rows], weight[rows]
        log = np.log(np.abs(value))
        step = np.floor(log / _STEP) + _REFUND * (value < 0)
        sums = weight, weight * log, weight * log**2, weight * value, first[rows]
        self.tally.add(cell[rows], step.astype(np.int32), *sums)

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
        bins = _coarsen(cell[usual], step[usual], sums[usual], 2 * contexts)
        return OrderSummary(
            orders=total(usual, weight),
            value=total(usual, value),
            squares=total(usual, squares),
            bins=bins.reshape(-1, 2, BINS, 3),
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


def _coarsen(cell: np.ndarray, step: np.ndarray, sums: np.ndarray, cells: int) -> np.ndarray:
    """Merges each cell's bins to at most `BINS`, spaced half by count and half by value."""
    bins = np.zeros((cells, BINS, 3))
    if len(cell) == 0:
        return bins
    first = np.searchsorted(cell, cell)
    last = np.searchsorted(cell, cell, "right") - 1
    weight = sums[:, _WEIGHT]
    below = np.cumsum(weight) - weight
    by_count = (below - below[first] + weight / 2) / (below[last] + weight[last] - below[first])
    by_value = (step - step[first] + 0.5) / (step[last] - step[first] + 1)
    merged = np.clip((by_count + by_value) * BINS / 2, 0, BINS - 1).astype(int)
    merged = np.where(last - first < BINS, np.arange(len(cell)) - first, merged)
    packed = np.cumsum(np.diff(merged, prepend=0) != 0)
    places = cell * BINS + packed - packed[first]
    count, log, squared = (sum_by(places, sums[:, i], cells * BINS) for i in range(3))
    mean = log / np.maximum(count, 1e-300)
    variance = np.maximum(squared / np.maximum(count, 1e-300) - mean**2, 0)
    return np.stack([count, mean, variance], 1).reshape(bins.shape)

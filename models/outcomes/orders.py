"""A campaign's order values, in log-spaced bins for each context and arm."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import Tally

BINS = 24
"""What the sampler sees of a context's arm, however many bins are kept."""

_STEP = 0.1
_REFUND = 1 << 14
"""Added to a refund's step, which sets it past those of all orders."""
_OUTLIER_RATIO = 3000.0
"""An order this many times the median, or this small a part of it, is no draw from the mixture."""
_FEW_ORDERS = 10
_WEIGHT, _LOG, _LOG_SQUARED, _VALUE, _ORDERS = range(5)


@dataclass(frozen=True)
class OrderSummary:
    """Weighted sums. All but `bins` are [context, arm]."""

    orders: np.ndarray
    """Orders that the rate counts. An outlier is left out of the rest, as if unknown."""
    valued: np.ndarray
    value: np.ndarray
    squares: np.ndarray
    bins: np.ndarray
    """[context, arm, bin, (count, mean, variance)] of log values. Empty bins come last."""
    rest: np.ndarray
    """Refunds and tiny values, which no lognormal holds."""
    rest_squares: np.ndarray
    outlier: bool


@stored("Orders")
@dataclass
class Orders:
    tally: Tally = field(default_factory=lambda: Tally.of_width(5))

    def add(
        self, cell: np.ndarray, value: np.ndarray, weight: np.ndarray, first: np.ndarray
    ) -> None:
        """`cell` is 2 * context + arm. `first` marks one credit of each order."""
        rows = np.flatnonzero(value)
        value, weight = np.clip(value[rows], -1e100, 1e100), weight[rows]
        log = np.log(np.abs(value))
        step = np.floor(log / _STEP) + _REFUND * (value < 0)
        sums = weight, weight * log, weight * log**2, weight * value, first[rows]
        self.tally.add(cell[rows], step.astype(np.int32), *sums)

    def ceiling(self, max_value: float) -> float:
        """An order above this is an outlier. While orders are few, it is `max_value` at most."""
        return _usual_range(self.tally, max_value)[1]

    def summarise(self, contexts: int, max_value: float) -> OrderSummary:
        live = self.tally.sums[:, _WEIGHT] > 1e-9
        cell, step, sums = self.tally.group[live], self.tally.step[live], self.tally.sums[live]
        weight, value = sums[:, _WEIGHT], sums[:, _VALUE]
        size, refund = np.abs(value) / weight, step > _REFUND // 2
        floor, ceiling = _usual_range(self.tally, max_value)
        outlier = size > ceiling
        rest = ~outlier & (refund | (size < floor))
        usual = ~outlier & ~rest

        def total(rows: np.ndarray, column: np.ndarray) -> np.ndarray:
            return sum_by(cell[rows], column[rows], 2 * contexts).reshape(-1, 2)

        squares = weight * size**2
        return OrderSummary(
            orders=total(~rest & ~refund, weight),
            valued=total(usual, weight),
            value=total(usual, value),
            squares=total(usual, squares),
            bins=_coarsen(cell[usual], step[usual], sums[usual], 2 * contexts).reshape(
                -1, 2, BINS, 3
            ),
            rest=total(rest, value),
            rest_squares=total(rest, squares),
            outlier=bool(outlier.any()),
        )


def _usual_range(tally: Tally, max_value: float) -> tuple[float, float]:
    """Huge orders are outliers only while they are rare. Many of them are a kind of conversion."""
    rows = (tally.step < _REFUND // 2) & (tally.sums[:, _ORDERS] > 0)
    if not rows.any():
        return 0.0, max_value
    lowest = tally.step[rows].min()
    orders = np.bincount(tally.step[rows] - lowest, tally.sums[rows, _ORDERS])
    size = np.exp((lowest + np.arange(len(orders)) + 0.5) * _STEP)
    median = size[np.searchsorted(np.cumsum(orders), orders.sum() / 2)]
    rare = orders[size > _OUTLIER_RATIO * median].sum() <= max(3, orders.sum() / 1000)
    ceiling = median * _OUTLIER_RATIO if rare else np.inf
    return median / _OUTLIER_RATIO, min(
        ceiling, max_value
    ) if orders.sum() < _FEW_ORDERS else ceiling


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

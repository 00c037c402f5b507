"""The best bid for a value, and what it costs."""

import numpy as np

from ..base.compiling import compiled
from ..market.win_curves import price_grid


def shade(values: np.ndarray, chance: np.ndarray, top: np.ndarray) -> np.ndarray:
    """The first-price bids for `values` [row, any] against curves `chance` [row, step].

    This inverts the paper's chi(b) = b + F(b) / f(b), which is the slope of expected payment
    against the chance of winning. Taking that slope along the lower hull makes it monotone for a
    curve of any shape, and lands bids on a floor price, never just under it.
    """
    bids = np.zeros(values.shape)
    _invert_chi(np.ascontiguousarray(values), np.ascontiguousarray(chance), price_grid(top), bids)
    return bids


def expected_cost(bids: np.ndarray, chance: np.ndarray, top: int, first_price: bool) -> np.ndarray:
    """The mean payment for an auction, at `bids` [row, any]."""
    prices = price_grid(top)
    paid = (
        chance * prices if first_price else np.cumsum(np.diff(chance, prepend=0) * prices, axis=1)
    )
    step = np.searchsorted(prices, bids * (1 + 1e-9)) - 1
    return np.where(step >= 0, np.take_along_axis(paid, np.maximum(step, 0), axis=1), 0)


@compiled
def _invert_chi(
    values: np.ndarray, chance: np.ndarray, prices: np.ndarray, bids: np.ndarray
) -> None:
    steps = chance.shape[1]
    won, paid = np.zeros(steps + 1), np.zeros(steps + 1)
    price, chi = np.zeros(steps + 1), np.zeros(steps + 1)
    for row in range(len(values)):
        last = 0
        for step in range(steps):
            its_won, slope = float(chance[row, step]), 0.0
            its_paid = its_won * prices[row, step]
            if its_won <= won[last]:
                continue
            while True:
                slope = (its_paid - paid[last]) / (its_won - won[last])
                if last == 0 or slope > chi[last]:
                    break
                last -= 1
            last += 1
            won[last], paid[last] = its_won, its_paid
            price[last], chi[last] = prices[row, step], slope
        for column in range(values.shape[1]):
            low, high = 0, last
            while low < high:
                middle = (low + high + 1) // 2
                if chi[middle] < values[row, column]:
                    low = middle
                else:
                    high = middle - 1
            bids[row, column] = price[low]

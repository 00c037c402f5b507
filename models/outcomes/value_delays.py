"""Corrects each context for money that arrives at another pace than the campaign's orders do.

The delay curves count orders, over a whole campaign. But a context may owe more of its sales to the
ad than others do, and those come sooner. Quick orders may be smaller than slow ones, and refunds
later than both. So each bin's value is set against what the curve expects there, and the surplus is
spread over only the auctions that have lived through that bin.
"""

from typing import NamedTuple

import numpy as np

from .delays import Delays
from .orders import OrderSummary

_CURVE_ORDERS = 2
"""A bin must have had time for about this many of a context's orders to overrule the curve."""


class ValueDelay(NamedTuple):
    """[context, arm]. Both are zero once every auction has lived through its window."""

    shift: np.ndarray
    """What to add to the mean outcome."""
    noise: np.ndarray
    """The variance of that, over the variance of the mean outcome."""


def value_delay(
    sums: np.ndarray,
    at_risk: np.ndarray,
    delays: Delays,
    orders: OrderSummary,
    one_order: np.ndarray,
) -> ValueDelay:
    """`sums` are `Outcomes.by_delay`. `one_order` is the exposure that brings one order."""
    value, squares = sums[..., 0], np.maximum(sums[..., 1], 0)
    exposure = delays.exposure[..., None] + 1e-9
    due = delays.shares * at_risk / exposure
    worth = delays.stands_for / (at_risk + _CURVE_ORDERS * one_order[..., None] + 1e-9)
    worth -= (due * worth).sum(axis=2, keepdims=True)
    # An outlier may have come before there were orders to compare it with, and stays in `sums`.
    unexplained = value.sum(axis=2) - orders.value - orders.rest
    valid = np.abs(unexplained) <= 0.2 * (orders.value + np.abs(orders.rest))

    # Thin bins count for more, and so does their noise. It may lie where the curve says, or where
    # the context's own large orders do, and the worse of the two is taken.
    own = squares / (squares.sum(axis=2, keepdims=True) + 1e-300)
    noises = [(where * (1 + worth * exposure) ** 2).sum(axis=2) - 1 for where in (due, own)]
    return ValueDelay((value * worth).sum(axis=2) * valid, np.maximum(np.maximum(*noises), 0))

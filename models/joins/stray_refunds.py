"""Ties a refund that found no order by its id to one of its buyer's orders."""

from dataclasses import replace

import numpy as np

from ..base.hashing import mix
from ..base.sorting import expand, is_in, order_by, rank_within, spans
from ..events.blocks import OWN, REFUND, Conversions
from ..rules.rules import Rules


def is_stray(conversions: Conversions) -> np.ndarray:
    return (conversions.value < 0) & (conversions.role == OWN)


def with_orders_found(new: Conversions, earlier: Conversions, rules: Rules) -> Conversions:
    """Each stray takes the latest order of which as much is left, or else the latest with more.

    A buyer's strays take turns, since each leaves less for the next.
    """
    strays, found = new[is_stray(new)], [new[~is_stray(new)]]
    turns = rank_within(strays.key, strays.arrival, strays.conversion)
    sold = Conversions.concat([earlier, *found])
    for turn in range(turns.max(initial=-1) + 1):
        refunds = strays[turns == turn]
        sold = sold[is_in(sold.key, np.sort(refunds.key))]
        found.append(_tied(refunds, sold[order_by(sold.key, sold.time, sold.conversion)], rules))
        sold = Conversions.concat([sold, found[-1]])
    return Conversions.concat(found)


def _tied(refunds: Conversions, sold: Conversions, rules: Rules) -> Conversions:
    """`sold` is sorted, and holds each order's refunds and corrections at the order's own time."""
    since = refunds.time - rules.refund_ms
    refund, row = expand(*spans(sold.key, sold.time, refunds.key, since, refunds.time))
    is_known = (sold.arrival[row] <= refunds.arrival[refund]) & ~is_stray(sold)[row]
    refund, rows = refund[is_known], sold[row[is_known]]
    moment = np.cumsum((np.diff(refund, prepend=-1) != 0) | (np.diff(rows.time, prepend=0) != 0))
    taken = np.bincount(moment, rows.value * (rows.role != OWN))[moment]
    left = ((rows.value + taken + refunds.value[refund]) / -refunds.value[refund]).round(2)
    fits = np.flatnonzero((rows.role == OWN) & (left >= 0))
    best = fits[rank_within(refund[fits], left[fits] > 0, len(rows) - fits) == 0]
    role = np.full(len(best), REFUND, np.int8)
    tied = replace(
        refunds[refund[best]],
        time=rows.time[best],
        conversion=mix(rows.conversion[best]),
        role=role,
    )
    return Conversions.concat([refunds[np.delete(np.arange(len(refunds)), refund[best])], tied])

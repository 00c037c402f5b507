"""How many orders came, whether or not they found an auction: the pulse of their feed."""

from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Floats, Hashes, Times
from ..base.packing import stored
from ..base.sorting import distinct, spans, sum_by
from ..events.blocks import OWN, Conversions
from ..rules.rules import Rules
from .bid_win import Auctions
from .crediting import decided_at


@stored("OrderCounts")
@dataclass(frozen=True)
class OrderCounts(Block):
    """The orders that were placed in one slot, and arrived in one slot of one round."""

    placed: Times
    """The end of the first of those slots."""
    campaign: Hashes
    """As the orders name it."""
    orders: Floats
    respelled: Floats
    """Those whose key, in another spelling, is an auction's."""


def count_orders(arrived: Conversions, auctions: Auctions, rules: Rules) -> OrderCounts:
    """`auctions` are sorted by user and time. A feed whose values turn to zero is as if silent."""
    arrived = arrived[
        (arrived.value > 0) & (arrived.role == OWN) & ~(arrived.is_probe & arrived.is_alias)
    ]
    probes = arrived[arrived.is_probe]
    # Only the auctions that have surely settled, so that the length of a step makes no difference.
    earliest, latest = probes.time - rules.window_ms, probes.time - rules.timeout_ms
    start, stop = spans(auctions.key, auctions.time, probes.key, earliest, latest)
    respelled = np.zeros(len(arrived))
    respelled[arrived.is_probe] = stop > start

    placed, campaign = rules.slot_of(arrived.time), np.unique(arrived.campaign, False, True)[1]
    arrival = decided_at(arrived, rules)
    rows, places = distinct(rules.piece_of(arrival), placed, campaign)
    sums = (sum_by(places, column, len(rows)) for column in (~arrived.is_probe, respelled))
    placed_ms = placed[rows] * rules.slot_ms
    return OrderCounts(arrival[rows], placed_ms, arrived.campaign[rows], *sums)

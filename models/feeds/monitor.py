"""Takes one campaign's three feeds through a round, slot by slot."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.hashing import NO_ID
from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.warnings import WarningFlag
from ..joins.aggregates import STEP, ZERO_BID, Offers
from ..joins.crediting import Credits
from ..joins.order_counts import OrderCounts
from ..rules.periods import NO_PERIODS, Blackouts, excluded, merged, overlaps
from ..rules.rules import Rules
from .cycle import Cycle
from .matching import Matching
from .orders import OrdersFeed, SlotCounts
from .units import BID_JUMP, VALUE_JUMP, Level
from .wins import WinsFeed

_MAX_SLOTS = 2000
"""A longer round, which follows a long idle spell, is judged by its end."""
_FORGOTTEN = 1e-3


class Traffic(NamedTuple):
    """What one round brought a campaign."""

    offers: Offers
    context: np.ndarray
    """Each offer's, by number."""
    orders: OrderCounts
    campaign: np.uint64
    """The hash by which orders name it."""
    credits: Credits


@stored("Feeds")
@dataclass
class Feeds:
    """Bids and wins go by when their auctions settled, and orders by when they arrived."""

    bids: Cycle = field(default_factory=lambda: Cycle.driven_by(0))
    wins: WinsFeed = field(default_factory=WinsFeed)
    orders: OrdersFeed = field(default_factory=OrdersFeed)
    matching: Matching = field(default_factory=Matching)
    slot: np.ndarray = field(default_factory=lambda: np.zeros(len(SlotCounts._fields)))
    """The `SlotCounts` of the slot that has not ended."""
    ended_ms: int = 0
    """The end of the one before. What comes when a round is done again counts in the next."""
    excluded: np.ndarray = field(default_factory=NO_PERIODS.copy)
    values: Level = field(default_factory=Level)
    winning_bids: Level = field(default_factory=Level)
    in_two_units: float = 0.0
    """What is left of the evidence from when an amount last changed its unit."""
    doubted: np.ndarray = field(default_factory=NO_PERIODS.copy)
    """The rounds in which a live job may have misread its input."""

    @property
    def warnings(self) -> int:
        return (
            WarningFlag.BIDS_GAP * self.bids.watch.is_open
            | WarningFlag.WINS_GAP * self.wins.watch.is_open
            | WarningFlag.CONVERSIONS_GAP * self.orders.watch.is_open
        )

    @property
    def is_in_two_units(self) -> bool:
        return self.in_two_units > _FORGOTTEN

    def doubt(self, span: tuple[int, int]) -> None:
        self.doubted = merged(self.doubted, np.array([span]))

    def gaps(self, rules: Rules) -> list[tuple[str, int, int]]:
        """Each one's stream, start and end, by the times of its events."""
        watches = [
            ("bids", self.bids.watch, rules.timeout_ms),
            ("wins", self.wins.watch, rules.timeout_ms),
            ("conversions", self.orders.watch, 0),
        ]
        return [
            (stream, start, end)
            for stream, watch, lag in watches
            for start, end in (watch.listed() - lag).tolist()
        ]

    def blackouts(self, now_ms: int, rules: Rules) -> Blackouts:
        """The joins sum auctions by round, so a round that overlaps a gap of wins is left out."""
        start, end = self.wins.watch.gaps.T
        rounds = np.c_[start // rules.round_ms, rules.round_of(end)] * rules.round_ms
        wins, orders = self.wins.watch, self.orders.watch
        of_wins = wins.since_ms - wins.since_ms % rules.round_ms if wins.is_suspect else now_ms
        of_orders = orders.since_ms if orders.evidence else now_ms - now_ms % rules.slot_ms
        unread = merged(self.excluded, self.doubted)
        periods = merged(rounds, self.doubted), merged(orders.gaps, unread), unread
        return Blackouts(*periods, of_wins, min(of_wins, of_orders))

    def judge(
        self, traffic: Traffic, span: tuple[int, int], last_bid_ms: int, rules: Rules
    ) -> float:
        """Gives the wins that are now known to be missing. No gap opens after `last_bid_ms`."""
        passed = np.clip(excluded(rules), *span)
        self.excluded = merged(self.excluded, passed[passed[:, 0] < passed[:, 1]])
        # Once the user has accepted a change of unit, it is not raised again.
        self.in_two_units *= rules.left_after(span[1] - span[0]) * (rules.max_rejected < 1)
        last = int(rules.slot_of(span[1]))
        slots = np.arange(max(span[0] // rules.slot_ms, last - _MAX_SLOTS), last + 1)
        edges = np.clip(slots * rules.slot_ms, *span)

        offers, orders = traffic.offers, traffic.orders
        orders = orders[np.isin(orders.campaign, [NO_ID, traffic.campaign])]
        counts = _counts_by_piece(offers, orders, traffic.credits, edges)
        piece = np.searchsorted(edges[1:-1], offers.arrival)
        by_strength = self.wins.by_strength(offers, traffic.context, piece, len(edges) - 1)
        arrived = dict(orders.grouped(np.searchsorted(edges[1:-1], orders.arrival)))

        missing = 0.0
        for number, row in enumerate(counts.tolist()):
            start_ms, end_ms = edges[number : number + 2].tolist()
            slot_start_ms = start_ms - start_ms % rules.slot_ms
            late = self.orders.count_late(arrived.get(number), slot_start_ms, rules)
            own = SlotCounts._make([*row, late])
            if own.auctions:
                missing += self.wins.judge((start_ms, end_ms), by_strength[number], span[0])
            self.slot += own
            self.matching.count(own)
            if end_ms % rules.slot_ms == 0 and end_ms > self.ended_ms:
                self._end_slot((slot_start_ms, end_ms), slot_start_ms < last_bid_ms, rules)
        return missing

    def _end_slot(self, slot: tuple[int, int], is_bidding: bool, rules: Rules) -> None:
        counts, self.slot = SlotCounts(*self.slot.tolist()), np.zeros_like(self.slot)
        drivers, self.ended_ms = self.orders.drivers(counts, rules), slot[1]
        if is_bidding or (self.orders.watch.is_open and counts.orders):
            self.orders.judge(slot, counts, drivers, rules)
        if overlaps(self.excluded, (slot[0] - rules.timeout_ms, slot[1])):
            return
        if is_bidding:
            self.matching.judge(slot, counts, drivers)
            self.bids.judge(slot, counts.auctions, drivers[:0], rules.timezone)
        values = self.values.jumps(counts.log_values, counts.valued, VALUE_JUMP)
        if self.winning_bids.jumps(counts.log_bids, counts.wins, BID_JUMP) or values:
            self.in_two_units = 1.0


def _counts_by_piece(
    offers: Offers, orders: OrderCounts, credits: Credits, edges: np.ndarray
) -> np.ndarray:
    """[piece, field of `SlotCounts` but `late`]. A piece is a slot's part in one round."""

    def by_piece(arrival: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return sum_by(np.searchsorted(edges[1:-1], arrival), amounts, len(edges) - 1)

    matched = credits.counted * (credits.siblings == 0) * (credits.value > 0)
    valued = matched * ~credits.is_blank
    return np.c_[
        by_piece(offers.arrival, offers.auctions),
        by_piece(offers.arrival, offers.wins),
        by_piece(orders.arrival, orders.orders),
        by_piece(credits.arrival, matched),
        by_piece(orders.arrival, orders.respelled),
        by_piece(credits.arrival, valued),
        by_piece(credits.arrival, valued * np.log(np.where(valued, credits.value, 1))),
        by_piece(offers.arrival, offers.wins * (offers.step > ZERO_BID) * offers.step * STEP),
    ]

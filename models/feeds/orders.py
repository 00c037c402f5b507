"""The feed of orders, judged by its own past and by the auctions that are still bringing orders."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide, padded
from ..joins.order_counts import OrderCounts
from ..rules.periods import ENDLESS, NO_PERIODS
from ..rules.rules import Rules
from .cycle import Cycle
from .watch import BROKEN_SHARE, OPEN_AT, Watch

_MADE_UP = 0.5
"""Late orders close a gap once they are this share of what it lacks, which is only an estimate."""


class SlotCounts(NamedTuple):
    """What one campaign saw in one slot."""

    auctions: float
    wins: float
    orders: float
    """All that could count for the campaign."""
    matched: float
    respelled: float
    valued: float
    log_values: float
    """The sum over those matched orders that have a value."""
    log_bids: float
    """The sum over the wins."""
    late: float
    """The orders that may belong to the last gap."""


@stored("OrdersFeed")
@dataclass
class OrdersFeed:
    cycle: Cycle = field(default_factory=lambda: Cycle.driven_by(2))
    past: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    """[(auctions, wins), slots ago], over one window."""
    delays: np.ndarray = field(default_factory=lambda: np.ones((2, 1)))
    """The same shape: when the orders come that follow an auction, and those that a win causes."""
    backlog: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Since the last gap: its late orders, and all orders beyond those expected."""
    reach_ms: int = ENDLESS
    """When the first of those late orders was placed."""
    made_up: np.ndarray = field(default_factory=NO_PERIODS.copy)
    """The period that they last took out of a gap."""

    @property
    def watch(self) -> Watch:
        return self.cycle.watch

    def count_late(self, arrived: OrderCounts | None, slot_start_ms: int, rules: Rules) -> float:
        """How many of the orders that arrived in a slot were placed before the last gap ended."""
        if arrived is None or not len(self.watch.gaps):
            return 0.0
        late = arrived[(arrived.placed <= self._gap_end_ms(slot_start_ms)) & (arrived.orders > 0)]
        self.reach_ms = int((late.placed - rules.slot_ms).min(initial=self.reach_ms))
        return float(late.orders.sum())

    def drivers(self, counts: SlotCounts, rules: Rules) -> np.ndarray:
        """Takes in a slot, and gives the auctions and the wins whose orders are due in it."""
        slots = rules.slot_of(rules.window_ms) + 1
        self.past = padded(np.c_[[counts.auctions, counts.wins], self.past][:, :slots], slots, 1)
        return (self.past * padded(self.delays, slots, 1)).sum(axis=1)

    def judge(
        self, slot: tuple[int, int], counts: SlotCounts, drivers: np.ndarray, rules: Rules
    ) -> None:
        expected = self.cycle.judge(
            slot, counts.orders, drivers, rules.timezone, not counts.auctions
        )
        if not slot[0] - rules.lateness_ms <= self._gap_end_ms(slot[1]) < slot[1]:
            self.backlog, self.reach_ms = np.zeros(2), ENDLESS
            return
        self.backlog += [counts.late, counts.orders - expected]
        if self.backlog[0] and not self.watch.is_open:
            self._shorten_gap()

    def _gap_end_ms(self, now_ms: int) -> int:
        """When the last gap ended, or seems to have."""
        if self.watch.is_open:
            return self.watch.since_ms if self.watch.evidence else now_ms
        return int(self.watch.gaps[-1, 1]) if len(self.watch.gaps) else -ENDLESS

    def _shorten_gap(self) -> None:
        """Gives up as much of the last gap as the late orders have made up for."""
        start_ms, end_ms = self.watch.gaps[-1].tolist()
        lacking = self.watch.missing * min(divide(end_ms - self.reach_ms, end_ms - start_ms), 1)
        if self.backlog.min() < _MADE_UP * lacking:
            return
        self.watch.missing -= float(lacking)
        is_still_gap = (1 - BROKEN_SHARE) * self.watch.missing >= OPEN_AT
        self.made_up = np.array([[min(self.reach_ms, end_ms), end_ms]])
        self.watch.close(min(self.reach_ms, end_ms) if is_still_gap else start_ms)
        self.backlog, self.reach_ms = np.zeros(2), ENDLESS

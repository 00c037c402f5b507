"""Whether orders find their users among the bids: at all, as they used to, and as spelled."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..rules.durations import DAY_MS
from .orders import SlotCounts
from .watch import Watch

_HALF_LIFE_ORDERS, _SLOT_EVENTS = 2000, 12.0
_HALF_LIFE_MS, _LASTING_MS = 3 * DAY_MS, 14 * DAY_MS


@stored("Matching")
@dataclass
class Matching:
    usual: np.ndarray = field(default_factory=lambda: np.zeros(5))
    """Lately, and outside the watch's gaps: matched orders, all orders, slots, and each driver."""
    spelling: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Lately: the orders that would match in another spelling, and those that match."""
    ever: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """Auctions, orders, and matched orders."""
    watch: Watch = field(default_factory=Watch)

    def has_dropped(self, since_ms: int) -> bool:
        return bool(len(self.watch.gaps) and self.watch.gaps[-1, 1] > since_ms)

    def count(self, counts: SlotCounts) -> None:
        self.ever += [counts.auctions, counts.orders, counts.matched]
        self.spelling *= 0.5 ** (max(counts.matched, 0) / _HALF_LIFE_ORDERS)
        self.spelling += [counts.respelled, counts.matched]

    def judge(self, slot: tuple[int, int], counts: SlotCounts, drivers: np.ndarray) -> None:
        """Fewer auctions or wins excuse fewer matches, and a rush of new buyers a lower share."""
        matched, orders, slots = self.usual[:3]
        excused = float(divide(drivers * slots, self.usual[3:]).min(initial=1))
        usual = min(counts.orders * divide(matched, orders), divide(matched, slots))
        expected = float(usual) * excused
        self.watch.judge(slot, counts.matched, expected, 1 + expected / _SLOT_EVENTS)
        if not self.watch.is_open:
            self.usual *= 0.5 ** ((slot[1] - slot[0]) / _HALF_LIFE_MS)
            self.usual += [counts.matched, counts.orders, 1, *drivers]
        elif slot[1] - self.watch.gaps[-1, 0] > _LASTING_MS:
            self.usual = np.zeros(5)
            self.watch.close(slot[1])

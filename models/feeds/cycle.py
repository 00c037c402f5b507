"""A stream that is judged by its own past: the same hour of earlier days, and of last week."""

from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..rules.durations import HOUR_MS
from .watch import LASTING_MS, Watch

_KEPT_A_DAY = 0.75
_SLOT_EVENTS = 12.0
"""Hours differ by more than chance, so none is surer than one that expects this many events."""
_SURGE, _SURGE_HALF_LIFE_MS = 1.6, 6 * HOUR_MS
"""So many times the usual is a sale. It raises no hour's usual, or its end would be a gap."""
_WEEKLY_EVENTS = 5.0
_QUARTERS = 4 * 7 + 1
_WEEKEND = range(4 * 2 - 1, 4 * 4 + 1)
"""From Friday evening until Monday morning, in a week that starts on Thursday, as 1970 did."""


@stored("Cycle")
@dataclass
class Cycle:
    daily: np.ndarray
    """[local hour, (events, each driver)], outside gaps. The first driver is time."""
    draft: np.ndarray
    """The same, with the hours that are still suspect."""
    weekly: np.ndarray = field(default_factory=lambda: np.zeros((_QUARTERS, 3)))
    """[quarter of a day, (its number, events, those expected)] over the last week, as a ring."""
    lately: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """The events of the last few hours, and those that are usual in them."""
    surging_ms: int = 0
    watch: Watch = field(default_factory=Watch)

    @staticmethod
    def driven_by(drivers: int) -> "Cycle":
        return Cycle(np.zeros((24, 2 + drivers)), np.zeros((24, 2 + drivers)))

    def judge(
        self,
        slot: tuple[int, int],
        seen: float,
        drivers: np.ndarray,
        zone: str,
        is_idle: bool = False,
    ) -> float:
        """Gives what was expected, which falls with whichever of `drivers` has fallen most.

        If the campaign `is_idle` on its first weekend, so may the shop be.
        """
        length = slot[1] - slot[0]
        hours = _local_hours(slot[0] + length // 2, zone)
        drivers, row = np.append(length, drivers), int(hours) % 24
        # An hour never seen may be a dead one, but its first minutes are like those before it.
        known = self.daily[row if self.daily[row, 1] or hours % 1 > 0.1 else row - 1]
        usual = float(known[0] * divide(drivers, known[1:], np.inf).min()) if known[1] else 0.0
        expected = usual * self._against_last_week(int(hours // 6), seen, usual, is_idle)
        dispersion = 1 + expected / _SLOT_EVENTS + float(divide(length, known[1]))
        self.watch.judge(slot, seen, expected, dispersion)
        if self.watch.has_lasted:
            self.watch.close(slot[1])
            self.draft[:] = self.weekly[:] = 0
        if known[1] > 1.5 * HOUR_MS:  # A rise on the second day is a campaign getting under way.
            seen = self._without_sale(length, seen, known[0] * length / known[1])
        self.draft[row] *= _KEPT_A_DAY ** (length / HOUR_MS)
        self.draft[row] += [seen, *drivers]
        self.watch.settle(self.daily, self.draft)
        return expected

    def _without_sale(self, length: int, seen: float, usual: float) -> float:
        self.lately = self.lately * 0.5 ** (length / _SURGE_HALF_LIFE_MS) + [seen, usual]
        is_sale = self.lately[0] > _SURGE * self.lately[1] + _SLOT_EVENTS
        self.surging_ms = self.surging_ms + length if is_sale else 0
        return min(seen, usual) if 0 < self.surging_ms < LASTING_MS else seen

    def _against_last_week(self, quarter: int, seen: float, usual: float, is_idle: bool) -> float:
        """The share of the usual that these hours brought a week ago, as on a dead Sunday."""
        now, (number, then, expected) = self.weekly[np.array([quarter, quarter + 1]) % _QUARTERS]
        self.weekly[quarter % _QUARTERS] = quarter, *(now[1:] * (now[0] == quarter) + [seen, usual])
        if number != quarter + 1 - _QUARTERS:
            return 0.0 if is_idle and quarter % (4 * 7) in _WEEKEND else 1.0
        # A few events can be missing by chance, and many cannot.
        prior = _WEEKLY_EVENTS * np.exp(-expected / _WEEKLY_EVENTS / 2)
        return min((then + prior) / (expected + prior), 1.0)


def _local_hours(time_ms: int, zone: str) -> float:
    offset = datetime.fromtimestamp(time_ms / 1000, ZoneInfo(zone)).utcoffset()
    return (time_ms + 1000 * (offset.total_seconds() if offset else 0)) / HOUR_MS

"""How far a run on files may take its checkpoint, and whether it should be saved at all."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.periods import within
from .timeline import DAY_MS, HOUR_MS, TELLING, Timeline

_WAIT_MS = 2 * DAY_MS
_HARMFUL_SHARE = 0.1


@dataclass(frozen=True)
class Intake:
    """What a run read of one stream. Bad rows, and those after `as_of`, are only in `rows`."""

    rows: int = 0
    usable: Timeline = field(default_factory=Timeline.empty)
    too_old: Timeline = field(default_factory=Timeline.empty)

    def __add__(self, other: "Intake") -> "Intake":
        return Intake(
            self.rows + other.rows, self.usable + other.usable, self.too_old + other.too_old
        )


@stored("Seen")
@dataclass(frozen=True)
class Seen:
    """What earlier runs have read of one stream."""

    hours: Timeline = field(default_factory=Timeline.empty)
    unrecorded_ms: int = 0
    unrecorded: int = 0
    """So many events came by that time, in a live job or in format 1, which keep no `hours`."""

    def never_counted(self, intake: Intake, excluded: np.ndarray) -> Timeline:
        """The events that are too old, if they are a large share and plainly no repeats."""
        old = intake.too_old[~within(intake.too_old.arrival, excluded)]
        old = old[2 * self.hours.in_hour_of(old.arrival) < old.in_hour_of(old.arrival)]
        unknown = old.arrival <= self.unrecorded_ms
        old = old if old[unknown].total > 2 * self.unrecorded else old[~unknown]
        least = max(TELLING, _HARMFUL_SHARE * (old.total + intake.usable.total))
        is_all = old.total == intake.too_old.total + intake.usable.total
        return old if old.total >= least or is_all else Timeline.empty()

    def with_intake(self, intake: Intake, last_ms: int) -> "Seen":
        """Strays after `last_ms` are left out, or in time they would add up to an end."""
        read = intake.too_old + intake.usable[intake.usable.arrival <= last_ms]
        return Seen(self.hours.continued_by(read).by(HOUR_MS), self.unrecorded_ms, self.unrecorded)


def last_event_ms(timelines: dict[str, Timeline]) -> int:
    return sum(timelines.values(), Timeline.empty()).end_ms()


def lagging_streams(timelines: dict[str, Timeline], last_ms: int) -> dict[str, int]:
    """Those that stop short of `last_ms` by more than chance, and where each holds a run back."""
    lagging = {}
    for stream, timeline in timelines.items():
        own = timeline[timeline.arrival <= last_ms]
        end_ms = max(own.end_ms(), last_ms - _WAIT_MS)
        if own.expected(end_ms, last_ms) >= TELLING:
            lagging[stream] = end_ms
    return lagging

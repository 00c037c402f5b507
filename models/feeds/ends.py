"""How far a run on files may take its checkpoint, and whether it should be saved at all."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.hashing import mix
from ..base.packing import stored
from ..events.blocks import Bids, Conversions, Wins
from ..rules.durations import DAY_MS, HOUR_MS
from ..rules.periods import within
from .id_sample import IdSample
from .timeline import TELLING, Timeline

_WAIT_MS = 2 * DAY_MS
_NOTABLE_SHARE, _HARMFUL_SHARE = 0.01, 0.1
"""Of a stream's new events. If so many are too old to count, a run warns, or is refused."""

Events = Bids | Wins | Conversions


@dataclass(frozen=True)
class Intake:
    """What a run read of one stream. Bad rows, and those after `as_of`, are only in `rows`."""

    rows: int = 0
    usable: Timeline = field(default_factory=Timeline.empty)
    too_old: Timeline = field(default_factory=Timeline.empty)
    usable_ids: IdSample = field(default_factory=IdSample.empty)
    too_old_ids: IdSample = field(default_factory=IdSample.empty)

    @staticmethod
    def of(rows: int, usable: Events, too_old: Events) -> "Intake":
        timelines = Timeline.of(usable.arrival), Timeline.of(too_old.arrival)
        return Intake(rows, *timelines, _sample(usable), _sample(too_old))

    def __add__(self, other: "Intake") -> "Intake":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Intake(*(own + more for own, more in pairs))


@stored("Seen")
@dataclass(frozen=True)
class Seen:
    """What earlier runs have read of one stream."""

    hours: Timeline = field(default_factory=Timeline.empty)
    unrecorded_ms: int = 0
    unrecorded: int = 0
    """So many events came by that time, in a live job or in format 1, which keep no `hours`."""
    ids: IdSample = field(default_factory=IdSample.empty)

    def never_counted(self, intake: Intake, excluded: np.ndarray) -> Timeline:
        """By hour, the events that are too old and plainly no repeat, unless they are very few."""
        old = intake.too_old[~within(intake.too_old.arrival, excluded)].by(HOUR_MS)
        new = np.rint(old.events * intake.too_old_ids.share_not_in(self.ids, old.arrival))
        old = replace(old, events=new.astype(np.int64))[new > 0]
        unknown = old.arrival <= self.unrecorded_ms
        old = old if old[unknown].total > 2 * self.unrecorded else old[~unknown]
        is_notable = old.total >= _NOTABLE_SHARE * (old.total + intake.usable.total)
        return old if is_notable else Timeline.empty()

    def with_intake(self, intake: Intake, last_ms: int) -> "Seen":
        """Strays after `last_ms` are left out, or in time they would add up to an end."""
        read = intake.too_old + intake.usable[intake.usable.arrival <= last_ms]
        ids = self.ids + intake.usable_ids + intake.too_old_ids
        return replace(self, hours=self.hours.continued_by(read).by(HOUR_MS), ids=ids)


def is_harmful(lost: Timeline, intake: Intake) -> bool:
    """`lost` is what was `never_counted` of it."""
    least = max(TELLING, _HARMFUL_SHARE * (lost.total + intake.usable.total))
    return lost.total >= least or 0 < lost.total == intake.too_old.total + intake.usable.total


def _sample(events: Events) -> IdSample:
    """An order is known by its buyer and its time, since it may have no id."""
    if isinstance(events, Conversions):
        return IdSample.of(events.arrival, mix(events.key + events.time.view(np.uint64)))
    return IdSample.of(events.arrival, events.auction)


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

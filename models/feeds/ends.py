"""Where a run on files ends, and whether any of its time is missing."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.hashing import mix
from ..base.packing import stored
from ..events.blocks import Bids, Conversions, Wins
from ..rules.durations import DAY_MS, HOUR_MS
from ..rules.periods import within
from .id_sample import IdSample
from .timeline import FAR_MS, TELLING, Timeline

_DAY_OF_FILES_MS, _WEEKS = 20 * HOUR_MS, 4

Events = Bids | Wins | Conversions


@dataclass(frozen=True)
class Intake:
    """What a run read of one stream, but for bad rows and those after `as_of`."""

    usable: Timeline = field(default_factory=Timeline.empty)
    too_old: Timeline = field(default_factory=Timeline.empty)
    usable_ids: IdSample = field(default_factory=IdSample.empty)
    too_old_ids: IdSample = field(default_factory=IdSample.empty)
    files: tuple[str, ...] = ()
    """The digests of those that no later run need read again."""

    @staticmethod
    def of(usable: Events, too_old: Events) -> "Intake":
        timelines = Timeline.of(usable.arrival), Timeline.of(too_old.arrival)
        return Intake(*timelines, _sample(usable), _sample(too_old))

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
        """By hour, the events that are too old and plainly no repeat."""
        old = intake.too_old[~within(intake.too_old.arrival, excluded)].by(HOUR_MS)
        new = np.rint(old.events * intake.too_old_ids.share_not_in(self.ids, old.arrival))
        old = replace(old, events=new.astype(np.int64))[new > 0]
        unknown = old.arrival <= self.unrecorded_ms
        return old if old[unknown].total > 2 * self.unrecorded else old[~unknown]

    def with_intake(self, intake: Intake, last_ms: int) -> "Seen":
        """Strays after `last_ms` are left out, or in time they would add up to an end."""
        read = intake.too_old + intake.usable[intake.usable.arrival <= last_ms]
        ids = self.ids + intake.usable_ids + intake.too_old_ids
        return replace(self, hours=self.hours.continued_by(read).by(HOUR_MS), ids=ids)


def _sample(events: Events) -> IdSample:
    """An order is known by its buyer and its time, since it may have no id."""
    if isinstance(events, Conversions):
        return IdSample.of(events.arrival, mix(events.key + events.time.view(np.uint64)))
    return IdSample.of(events.arrival, events.auction)


def last_event_ms(timelines: Collection[Timeline], silence_ms: int = 0) -> int:
    """That of all streams, but for strays that follow so long a silence."""
    whole = sum(timelines, Timeline.empty())
    for end_ms in whole.ends_before_strays(silence_ms).tolist():
        if all(one.are_strays(end_ms) for one in timelines):
            return end_ms
    return whole.last_ms


def skipped_days(timelines: dict[str, Timeline], since_ms: int, excluded: np.ndarray) -> np.ndarray:
    """The periods in which no stream has an event, though other weeks have both bids and orders.

    In a pause the orders go on, and days off are the same each week.
    """
    whole = sum(timelines.values(), Timeline.empty()).by(HOUR_MS)
    # A row arrives with its hour's last event.
    silences = np.c_[whole.arrival[:-1], whole.arrival[1:] - whole.arrival[1:] % HOUR_MS - 1]
    is_long = (np.diff(silences)[:, 0] >= _DAY_OF_FILES_MS) & (silences[:, 1] > since_ms)
    skipped = []
    for start, end in silences[is_long].tolist():
        hours = np.arange(start // HOUR_MS + 1, (end + 1) // HOUR_MS) * HOUR_MS
        if (
            len(hours := hours[~within(hours + HOUR_MS // 2, excluded)]) * HOUR_MS
            < _DAY_OF_FILES_MS
        ):
            continue
        others = hours + 7 * DAY_MS * np.arange(-_WEEKS, _WEEKS + 1)[:, None]
        is_known = (others >= whole.arrival[0]) & (others < whole.last_ms)
        is_known &= (others < start) | (others > end)
        is_known &= ~within(others + HOUR_MS // 2, excluded)
        usual = (_least_in(timelines[name], others, is_known) for name in ("bids", "conversions"))
        if min(usual) >= TELLING:
            skipped.append((hours[0], hours[-1] + HOUR_MS))
    return np.array(skipped, np.int64).reshape(-1, 2)


def _least_in(timeline: Timeline, hours: np.ndarray, is_known: np.ndarray) -> int:
    """The events of `hours` [week, hour], in the quietest of the weeks that are mostly known."""
    events = (timeline.in_hour_of(hours) * is_known).sum(axis=1)[is_known.mean(axis=1) > 0.5]
    return int(events.min()) if len(events) else 0


def lagging_streams(timelines: dict[str, Timeline], last_ms: int) -> dict[str, int]:
    """Those that stop short of `last_ms` by more than chance, and where each holds a run back."""
    lagging = {}
    for stream, timeline in timelines.items():
        own = timeline[timeline.arrival <= last_ms]
        end_ms = max(int(own.ends_before_strays().min(initial=own.last_ms)), last_ms - FAR_MS)
        if own.expected(end_ms, last_ms) >= TELLING:
            lagging[stream] = end_ms
    return lagging

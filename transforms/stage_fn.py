"""The one stateful DoFn behind every stage. It moves state and a timer, and decides nothing.

Envelopes wait until the clock reaches their round's end. Then the stage takes one step over all of
them, with its state. Only ticks move the clock, never the watermark alone, so the watermark's jump
at the end of files or in a drain settles no auction early.
"""

import logging
import time
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ..models.base.packing import pack
from ..models.base.segments import Archive, Log, Segment, Segments
from ..models.joins.inbox import Inbox
from .archive import StateArchive
from .base import GraphConfig
from .beam_methods import add_beam_methods
from .envelopes import Holds, contents, header_of, is_empty, records_in, size_of
from .key_state import Clock, KeyState, in_pieces
from .metrics import count, measure_step

State = TypeVar("State")

ACCOUNTS = "accounts"
"""The output for all that is kept rather than learned from: ledgers, dead letters, snapshots."""
END_MS = GlobalWindow().max_timestamp().micros // 1000 - 1000
"""The watermark passes this only when no more can come."""

_PROGRESS = logging.getLogger("bidlift.progress")


class Snapshot(NamedTuple):
    """A piece of one key's state, or one of its segments, on its way to or from a checkpoint."""

    stage: str
    key: str
    data: bytes
    """An envelope."""
    time_ms: int = 0
    """That of the step that gave it."""
    until_ms: int | None = None
    """When a segment expires."""
    is_first: bool = False
    """Whether it is the first piece of its key's state."""


class StageFn(beam.DoFn, Generic[State]):
    """A subclass sets `name` and `position`, and gives `start` and `step`."""

    name: ClassVar[str]
    """It names the stage's timer, its metrics and its part of a checkpoint, so it never changes."""
    position: ClassVar[int]
    """Its timer is this many milliseconds late, so give it more than the stages that feed it.

    What a timer emits bears its time, and some runners fire a timer as soon as the watermark
    equals it, ahead of envelopes of that same time.
    """
    steps_at_end: ClassVar[bool] = False
    """Whether it takes a last step when a stream ends. Any other saves what it has not used."""
    progress: ClassVar[str] = ""
    """What a count of this stage's steps is shown as."""
    logs: ClassVar[tuple[Log[Any], ...]] = ()
    """Those whose segments it keeps."""
    Ordered: ClassVar[Any]
    """The same stage, for a runner that has ordered lists."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            add_beam_methods(cls, ordered=False)
            place = {"__module__": cls.__module__, "__qualname__": f"{cls.__qualname__}.Ordered"}
            cls.Ordered = type(cls.__name__, (cls,), place)
            add_beam_methods(cls.Ordered, ordered=True)

    def __init__(self, config: GraphConfig, bounded: bool) -> None:
        super().__init__()
        self.config, self.rules, self.bounded = config, config.rules, bounded
        self._new_clock = Clock(saved_to=zlib.crc32(config.checkpoint.encode(errors="replace")))

    def start(self) -> State:
        """The state of a key that is new."""
        raise NotImplementedError

    def step(self, state: State, inbox: Inbox, now_ms: int, archive: Archive) -> Iterable[object]:
        """Takes what is due from the inbox, updates the state in place, and gives the outputs."""
        raise NotImplementedError

    def seal(self, state: State, now_ms: int) -> Iterable[Segment]:
        """Takes from the state what has become segments."""
        return ()

    def merge(self, parts: Sequence[State]) -> State:
        """One state from those of several shards."""
        raise NotImplementedError

    def set_aside(self, later: Inbox, due_ms: int) -> Iterable[Segment]:
        """In a drain, takes from a round that the clock never reached what is too large to hold."""
        return ()

    def save(
        self, key: str, state: State, inbox: Inbox, now_ms: int, is_last: bool
    ) -> Iterable[object]:
        """Called when a save is due, and once no more can come."""
        for number, piece in enumerate(in_pieces([state, inbox.records])):
            data = self.config.envelopes.seal(piece, Holds.STATE)
            yield TaggedOutput(ACCOUNTS, Snapshot(self.name, key, data, now_ms, None, not number))

    def receive(self, data: bytes, stamp: Timestamp, held: KeyState) -> None:
        through_ms, holds, _ = header_of(data)
        stamp_ms = min(max(stamp.micros // 1000, 0), END_MS)
        if holds == Holds.RECORDS and not is_empty(data):
            held.add_envelope(data, None if self.bounded else self._round_of(stamp_ms))
        if holds == Holds.RECORDS and not through_ms:
            return
        clock = held.read_clock(self._new_clock)
        if holds in (Holds.STATE, Holds.SEGMENT):
            clock = self._restore(data, clock, held)
        else:
            clock = clock._replace(latest_ms=max(clock.latest_ms, through_ms))
        # An envelope may trail the tick of its own round. The round is then stepped again.
        asks_for_step = holds == Holds.RECORDS and stamp_ms < END_MS
        due_ms = max(through_ms, clock.done_ms) if asks_for_step else END_MS
        self._arm(clock, min(clock.armed_ms or END_MS, due_ms), held)

    def _restore(self, data: bytes, clock: Clock, held: KeyState) -> Clock:
        launch, holds, _ = header_of(data)
        if clock.done_ms or clock.restored_by not in (0, launch):
            # An updated job has its state already, and may read the checkpoint again.
            count("snapshots_passed_over")
            return clock
        if holds == Holds.STATE:
            held.add_piece(contents(data))
        elif self.bounded:
            held.add_envelope(data, None)
        else:
            archive = held.read_archive()
            self._keep(records_in(data), archive, self.config.resumed_ms)
            held.write_archive(archive)
        return clock._replace(restored_by=launch)

    def wake(self, key: str, fired_at: Timestamp, held: KeyState) -> Iterator[object]:
        """A timer may fire twice, or for a time that it was later moved from."""
        armed_ms = held.read_clock(self._new_clock).armed_ms
        if armed_ms and fired_at < self.timer_for(armed_ms):
            held.timer.set(self.timer_for(armed_ms))
        elif armed_ms:
            yield from self._fire(key, held)

    def _fire(self, key: str, held: KeyState) -> Iterator[object]:
        clock, started = held.read_clock(self._new_clock), time.perf_counter()
        closing = self.bounded or clock.armed_ms == END_MS
        now_ms = clock.latest_ms if closing else clock.armed_ms
        state, inbox = self._recall(held)
        round_end_ms = self.rules.round_of(now_ms) * self.rules.round_ms
        arrived = held.take_records(None if self.bounded else round_end_ms)
        for due_ms, records in held.take_rounds() if closing and not self.bounded else ():
            yield from self._snapshots(key, self.set_aside(later := Inbox(records), due_ms), now_ms)
            arrived += later.records
        inbox.records += arrived
        archive = Segments(inbox.take_all(Segment)) if self.bounded else held.read_archive()

        written, is_new, sealed = 0, now_ms > clock.done_ms, []
        may_step = self.bounded or self.steps_at_end or not closing
        if may_step and (is_new or (arrived and now_ms)):
            del arrived  # The step frees each block as it takes it.
            for output in self.step(state, inbox, now_ms, archive):
                written += size_of(output)
                yield output
            if self.progress:
                _PROGRESS.debug(self.progress)
            sealed += self.seal(state, now_ms) if self.config.checkpoint or not closing else ()

        yield from self._snapshots(key, sealed, now_ms)
        if isinstance(archive, StateArchive) and clock.saved_to != self._new_clock.saved_to:
            # An update has named a new checkpoint, which lacks the older segments.
            for log in self.logs:
                yield from self._snapshots(key, archive.dump(log, self.rules), now_ms)
        if self.config.checkpoint and (closing or (is_new and self.config.saves_at(now_ms))):
            yield from self.save(key, state, inbox, now_ms, closing)

        clock = self._new_clock._replace(done_ms=now_ms, latest_ms=clock.latest_ms)
        if closing:
            held.write_clock(clock)
            return
        written += self._store(state, inbox, sealed, cast(StateArchive, archive), now_ms, held)
        measure_step(self.name, time.perf_counter() - started, written, self.rules)
        self._arm_next(clock, held)

    def _recall(self, held: KeyState) -> tuple[State, Inbox]:
        parts = held.take_parts()
        states = [state for state, _ in parts] or [self.start()]
        inbox = Inbox(record for _, records in parts for record in records)
        return states[0] if len(states) == 1 else self.merge(states), inbox

    def _snapshots(self, key: str, segments: Iterable[Segment], now_ms: int) -> Iterator[object]:
        for segment in segments if self.config.checkpoint else ():
            data = self.config.envelopes.seal(pack([segment]), Holds.SEGMENT)
            yield TaggedOutput(ACCOUNTS, Snapshot(self.name, key, data, now_ms, segment.until_ms))

    def _keep(self, segments: Iterable[Any], archive: StateArchive, now_ms: int) -> None:
        logs = {log.name: log for log in self.logs}
        for segment in segments:
            archive.add(logs[segment.log], segment, now_ms, self.rules)

    def _store(
        self,
        state: State,
        inbox: Inbox,
        sealed: list[Segment],
        archive: StateArchive,
        now_ms: int,
        held: KeyState,
    ) -> int:
        """Gives the bytes written."""
        pieces = in_pieces([state, inbox.records])
        for piece in pieces:
            held.add_piece(piece)
        if self.logs:
            archive.expire(now_ms)
            self._keep(sealed, archive, now_ms)
            held.write_archive(archive)
        return sum(map(len, pieces)) + archive.added

    def _arm_next(self, clock: Clock, held: KeyState) -> None:
        next_ms = min(clock.latest_ms, self._round_of(clock.done_ms) + self.rules.round_ms)
        if next_ms > clock.done_ms:
            self._arm(clock, next_ms, held)
        elif self.config.checkpoint or self.steps_at_end:
            self._arm(clock, END_MS, held)
        else:
            held.write_clock(clock)

    def _arm(self, clock: Clock, due_ms: int, held: KeyState) -> None:
        if due_ms != clock.armed_ms:
            held.timer.set(self.timer_for(due_ms))
        held.write_clock(clock._replace(armed_ms=due_ms))

    def _round_of(self, stamp_ms: int) -> int:
        """Whatever is for a round is stamped with its end, or a few milliseconds later."""
        return stamp_ms - stamp_ms % self.rules.round_ms

    def timer_for(self, due_ms: int) -> Timestamp:
        # A round includes its last millisecond, so even the first timer waits for the next.
        return Timestamp(micros=1000 * (due_ms + 1 + self.position))


class ForwardingFn(StageFn[None]):
    """A stage that passes on all that it is given, and so has nothing to save."""

    steps_at_end = True

    def start(self) -> None:
        return None

    def save(self, key: str, state: None, inbox: Inbox, now_ms: int, is_last: bool) -> tuple[()]:
        return ()

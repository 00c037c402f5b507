"""The stateful DoFn behind a stage of a stream. It moves state and a timer, and decides nothing.

Envelopes wait until the clock reaches their round's end. Then the stage takes one step over all of
them, with its state. Only ticks move the clock, never the watermark alone, so the watermark's jump
in a drain settles no auction early.
"""

import time
import zlib
from collections.abc import Generator, Iterable, Iterator
from functools import cache
from typing import Any

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.utils.timestamp import Timestamp

from ...models.base.inbox import Inbox
from ...models.base.segments import Segment
from .archive import StateArchive
from .envelopes import Envelope, Holds, contents, header_of, is_empty, records_in, size_of
from .key_state import KeyClock, KeyState, in_pieces, state_specs
from .metrics import count, measure_step
from .steps import END_MS, Due, Steps


def stream_fn(steps: Steps[Any], ordered: bool) -> beam.DoFn:
    """Not every runner has `ordered` lists."""
    return _fn_class(steps.name, ordered)(steps)


@cache
def _fn_class(stage: str, ordered: bool) -> Any:
    """Each stage needs a class of its own, to hold its own timer: Beam routes those by name."""
    round_end = userstate.TimerSpec(f"{stage}_round_end", TimeDomain.WATERMARK)
    # Beam finds these among a method's defaults, and passes the real thing in their place.
    own: Any = *map(beam.DoFn.StateParam, state_specs(ordered)), beam.DoFn.TimerParam(round_end)

    class StreamFn(beam.DoFn):
        def __init__(self, steps: Steps[Any]) -> None:
            super().__init__()
            self._steps = steps

        def __reduce__(self) -> Any:
            return stream_fn, (self._steps, ordered)

        def default_label(self) -> str:
            return self._steps.label

        def process(
            self,
            element: Envelope,
            stamp: Any = beam.DoFn.TimestampParam,
            inbox: Any = own[0],
            pieces: Any = own[1],
            clock: Any = own[2],
            waiting: Any = own[3],
            segments: Any = own[4],
            index: Any = own[5],
            timer: Any = own[6],
        ) -> Iterator[Any]:
            held = KeyState(inbox, pieces, clock, waiting, segments, index, timer)
            _Key(self._steps, element[0], held).receive(element[1], stamp)
            yield from ()

        @userstate.on_timer(round_end)
        def on_round_end(
            self,
            key: Any = beam.DoFn.KeyParam,
            fired_at: Any = beam.DoFn.TimestampParam,
            inbox: Any = own[0],
            pieces: Any = own[1],
            clock: Any = own[2],
            waiting: Any = own[3],
            segments: Any = own[4],
            index: Any = own[5],
            timer: Any = own[6],
        ) -> Iterator[object]:
            held = KeyState(inbox, pieces, clock, waiting, segments, index, timer)
            yield from _Key(self._steps, key, held).wake(fired_at)

    return StreamFn


class _Key:
    """One key of one stage, for the length of one call."""

    def __init__(self, steps: Steps[Any], key: str, held: KeyState) -> None:
        self._steps, self._key, self._held = steps, key, held
        self._config, self._rules = steps.config, steps.rules
        folder = zlib.crc32(steps.config.checkpoint.encode(errors="replace"))
        self._new_clock = KeyClock(saved_to=folder)

    def receive(self, data: bytes, stamp: Timestamp) -> None:
        through_ms, holds, _ = header_of(data)
        stamp_ms = min(max(stamp.micros // 1000, 0), END_MS)
        if holds == Holds.RECORDS and not is_empty(data):
            self._held.add_envelope(data, self._last_round_end(stamp_ms))
        if holds == Holds.RECORDS and not through_ms:
            return
        clock = self._held.read_clock(self._new_clock)
        if holds in (Holds.STATE, Holds.SEGMENT):
            clock = self._restore(data, clock)
        else:
            clock = clock._replace(latest_ms=max(clock.latest_ms, through_ms))
        # An envelope may trail the tick of its own round. The round is then stepped again.
        asks_for_step = holds == Holds.RECORDS and stamp_ms < END_MS
        due_ms = max(through_ms, clock.done_ms) if asks_for_step else END_MS
        self._arm(clock, min(clock.armed_ms or END_MS, due_ms))

    def wake(self, fired_at: Timestamp) -> Iterator[object]:
        """A timer may fire twice, or for a time that it was later moved from."""
        clock = self._held.read_clock(self._new_clock)
        if not clock.armed_ms:
            return
        if fired_at < (armed := self._steps.timer_for(clock.armed_ms)):
            self._held.timer.set(armed)
        else:
            yield from self._close(clock) if clock.armed_ms == END_MS else self._end_round(clock)

    def _end_round(self, clock: KeyClock) -> Iterator[object]:
        started, archive = time.perf_counter(), self._held.read_archive()
        due, has_news = self._recall(clock.armed_ms, archive)
        is_new, written, sealed = due.now_ms > clock.done_ms, 0, []
        if is_new or has_news:
            written = yield from self._step(due)
            sealed = list(self._steps.seal(due))
        yield from self._save_segments(due, sealed, archive, clock)
        if self._config.checkpoint and is_new and self._config.saves_at(due.now_ms):
            yield from self._steps.save(due, is_last=False)
        written += self._store(due, sealed, archive)
        measure_step(self._steps.name, time.perf_counter() - started, written, self._rules)
        self._arm_next(self._new_clock._replace(done_ms=due.now_ms, latest_ms=clock.latest_ms))

    def _close(self, clock: KeyClock) -> Iterator[object]:
        """No more can come. What the clock never reached goes to the checkpoint."""
        steps, archive = self._steps, self._held.read_archive()
        (due, has_news), sealed = self._recall(clock.latest_ms, archive), []
        for due_ms, records in self._held.take_rounds():
            yield from steps.save_segments(due, steps.set_aside(later := Inbox(records), due_ms))
            due.inbox.records += later.records
            has_news |= bool(later.records)
        if steps.steps_at_end and (due.now_ms > clock.done_ms or (has_news and due.now_ms)):
            yield from self._step(due)
            sealed = list(steps.seal(due))
        yield from self._save_segments(due, sealed, archive, clock)
        if self._config.checkpoint:
            yield from steps.save(due, is_last=True)
        self._held.write_clock(self._new_clock._replace(done_ms=due.now_ms, latest_ms=due.now_ms))

    def _recall(self, now_ms: int, archive: StateArchive) -> tuple[Due[Any], bool]:
        """Also says whether any record has come since the last step."""
        state, inbox = self._steps.recall(self._held.take_parts())
        arrived = self._held.take_records(self._rules.round_of(now_ms) * self._rules.round_ms)
        inbox.records += arrived
        return Due(self._key, state, inbox, now_ms, archive), bool(arrived)

    def _step(self, due: Due[Any]) -> Generator[object, None, int]:
        """Gives the bytes of its outputs."""
        written = 0
        for output in self._steps.step(due):
            written += size_of(output)
            yield output
        return written

    def _save_segments(
        self, due: Due[Any], sealed: list[Segment], archive: StateArchive, clock: KeyClock
    ) -> Iterator[object]:
        yield from self._steps.save_segments(due, sealed)
        if clock.saved_to != self._new_clock.saved_to:
            # An update has named a new checkpoint, which lacks the older segments.
            for log in self._steps.logs:
                yield from self._steps.save_segments(due, archive.dump(log))

    def _store(self, due: Due[Any], sealed: list[Segment], archive: StateArchive) -> int:
        """Gives the bytes written."""
        pieces = in_pieces([due.state, due.inbox.records])
        for piece in pieces:
            self._held.add_piece(piece)
        if self._steps.logs:
            archive.expire(due.now_ms)
            self._archive(sealed, archive, due.now_ms)
        return sum(map(len, pieces)) + archive.added

    def _restore(self, data: bytes, clock: KeyClock) -> KeyClock:
        launch, holds, _ = header_of(data)
        if clock.done_ms or clock.restored_by not in (0, launch):
            # An updated job has its state already, and may read the checkpoint again.
            count("snapshots_passed_over")
            return clock
        if holds == Holds.STATE:
            self._held.add_piece(contents(data))
        else:
            self._archive(records_in(data), self._held.read_archive(), self._config.resumed_ms)
        return clock._replace(restored_by=launch)

    def _archive(self, segments: Iterable[Any], archive: StateArchive, now_ms: int) -> None:
        logs = {log.name: log for log in self._steps.logs}
        for segment in segments:
            archive.add(logs[segment.log], segment, now_ms, self._rules)
        self._held.write_archive(archive)

    def _arm_next(self, clock: KeyClock) -> None:
        next_ms = min(clock.latest_ms, self._last_round_end(clock.done_ms) + self._rules.round_ms)
        if next_ms > clock.done_ms:
            self._arm(clock, next_ms)
        elif self._config.checkpoint or self._steps.steps_at_end:
            self._arm(clock, END_MS)
        else:
            self._held.write_clock(clock)

    def _arm(self, clock: KeyClock, due_ms: int) -> None:
        if due_ms != clock.armed_ms:
            self._held.timer.set(self._steps.timer_for(due_ms))
        self._held.write_clock(clock._replace(armed_ms=due_ms))

    def _last_round_end(self, stamp_ms: int) -> int:
        """Whatever is for a round is stamped with its end, or a few milliseconds later."""
        return stamp_ms - stamp_ms % self._rules.round_ms

"""The one stateful DoFn behind every stage. It moves state and a timer, and decides nothing.

Parcels wait in a bag until the clock reaches a round's end. Then the stage takes one step over all
of them, with its memory. Only ticks move the clock, never the watermark alone, so the watermark's
jump at the end of files or in a drain settles no auction early.
"""

import logging
import struct
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ..models.base.packing import pack, unpack
from ..models.base.remedies import Remedies
from ..models.base.rules import Rules
from ..models.joins.inbox import Inbox
from .envelopes import Parcel, Post, contents, envelope, is_empty, records_in

ACCOUNTS = "accounts"
"""The output for all that is kept rather than learned from: ledgers, dead letters, snapshots."""

_PROGRESS = logging.getLogger("bidlift.progress")
_INBOX = BagStateSpec("inbox", BytesCoder())
_MEMORY = BagStateSpec("memory", BytesCoder())
_CLOCK = ReadModifyWriteStateSpec("clock", BytesCoder())
_TIMES = struct.Struct("<qqq")
_PIECE = struct.Struct(">I")
_PIECE_BYTES = 8 << 20
"""Memory is stored in numbered pieces, since Dataflow takes no value over 80 MB."""
_ORDER = ("settle", "repeats", "attribute", "pool", "update", "keep")
"""Each stage's timer is a millisecond after the one before. What a timer emits bears its time, and
some runners fire a timer as soon as the watermark equals it, ahead of parcels of that same time."""
_END_MS = GlobalWindow().max_timestamp().micros // 1000 - 1000


@dataclass(frozen=True)
class Plan:
    """What every stage of one graph shares."""

    rules: Rules
    post: Post = Post()
    snapshots: bool = False
    """Whether each stage gives up its memory when the input ends."""
    remedies: Remedies = Remedies()


class Snapshot(NamedTuple):
    """A piece of one key's memory, on its way to or from a checkpoint."""

    stage: str
    key: str
    parcel: bytes


class _Clock(NamedTuple):
    done_ms: int = 0
    latest_ms: int = 0
    armed_ms: int = 0


class Stage(beam.DoFn):
    """Subclass `stage_named(...)`, and give it `start` and `step`."""

    name: str
    progress = "shards joined"
    """What a count of this stage's steps is shown as."""

    def __init__(self, plan: Plan, bounded: bool) -> None:
        super().__init__()
        self.plan, self.rules, self.bounded = plan, plan.rules, bounded

    def start(self) -> Any:
        """The memory of a key that is new."""
        raise NotImplementedError

    def step(self, memory: Any, inbox: Inbox, now_ms: int) -> Iterable[Any]:
        raise NotImplementedError

    def close(self, key: str, memory: Any, inbox: Inbox, now_ms: int) -> Iterable[Any]:
        """Called once, when no more can come."""
        for piece in _pieces(memory, inbox):
            parcel = self.plan.post.send_memory(key, piece)
            yield TaggedOutput(ACCOUNTS, Snapshot(self.name, *parcel))

    def _receive(self, parcel: bytes, inbox: Any, memory: Any, stored: Any, timer: Any) -> None:
        through_ms, is_memory, _ = envelope(parcel)
        if not is_memory and not is_empty(parcel):
            inbox.add(parcel)
        if through_ms == 0 and not is_memory:
            return
        clock = _read_clock(stored)
        # An updated job has its memory already, and must not be given the checkpoint's again.
        if is_memory and clock.done_ms == 0:
            memory.add(contents(parcel))
        # A parcel may trail the tick of its own round. The round is then stepped again.
        due_ms = max(through_ms, clock.done_ms) if through_ms else _END_MS
        armed_ms = min(clock.armed_ms or _END_MS, due_ms)
        self._arm(
            clock._replace(latest_ms=max(clock.latest_ms, through_ms)), armed_ms, stored, timer
        )

    def _is_due(self, fired_at: Timestamp, stored: Any, timer: Any) -> bool:
        """A timer may fire twice, or for a time that it was later moved from."""
        armed_ms = _read_clock(stored).armed_ms
        if armed_ms and fired_at < self._timer_for(armed_ms):
            timer.set(self._timer_for(armed_ms))
            return False
        return armed_ms > 0

    def _fire(self, key: str, inbox: Any, memory: Any, stored: Any, timer: Any) -> Iterator[Any]:
        clock, parcels = _read_clock(stored), list(inbox.read())
        closing = self.bounded or clock.armed_ms == _END_MS
        now_ms = clock.latest_ms if closing else clock.armed_ms
        state, waiting = self._recall(memory)
        waiting.blocks += (record for parcel in parcels for record in records_in(parcel))
        inbox.clear()
        memory.clear()
        if now_ms > clock.done_ms or (parcels and now_ms):
            started = time.perf_counter()
            yield from self.step(state, waiting, now_ms)
            took_ms = round(1000 * (time.perf_counter() - started))
            Metrics.distribution("bidlift", f"{self.name}_step_ms").update(took_ms)
            _PROGRESS.debug(self.progress)
        if closing:
            stored.write(_TIMES.pack(*_Clock(now_ms, now_ms)))
            yield from self.close(key, state, waiting, now_ms) if self.plan.snapshots else ()
            return
        for piece in _pieces(state, waiting):
            memory.add(piece)
        next_ms = min(clock.latest_ms, (now_ms // self.rules.round_ms + 1) * self.rules.round_ms)
        clock = _Clock(now_ms, clock.latest_ms)
        if next_ms > now_ms or self.plan.snapshots or self.name == _ORDER[-1]:
            self._arm(clock, next_ms if next_ms > now_ms else _END_MS, stored, timer)
        else:
            stored.write(_TIMES.pack(*clock))

    def _arm(self, clock: _Clock, due_ms: int, stored: Any, timer: Any) -> None:
        if due_ms != clock.armed_ms:
            timer.set(self._timer_for(due_ms))
        stored.write(_TIMES.pack(*clock._replace(armed_ms=due_ms)))

    def _timer_for(self, due_ms: int) -> Timestamp:
        # A round includes its last millisecond, so even the first timer waits for the next.
        return Timestamp(micros=1000 * (due_ms + 1 + _ORDER.index(self.name)))

    def _recall(self, memory: Any) -> tuple[Any, Inbox]:
        pieces = sorted(memory.read(), key=lambda piece: piece[: _PIECE.size])
        if not pieces:
            return self.start(), Inbox()
        state, blocks = unpack(b"".join(memoryview(piece)[_PIECE.size :] for piece in pieces))
        return state, Inbox(blocks)


def stage_named(stage: str) -> type[Stage]:
    """A stage's base class. Each needs its own timer, since Beam routes timers by name alone."""
    round_end = TimerSpec(f"{stage}_round_end", TimeDomain.WATERMARK)

    class Named(Stage):
        name = stage

        def process(
            self,
            element: Parcel,
            inbox: Any = beam.DoFn.StateParam(_INBOX),
            memory: Any = beam.DoFn.StateParam(_MEMORY),
            clock: Any = beam.DoFn.StateParam(_CLOCK),
            timer: Any = beam.DoFn.TimerParam(round_end),
        ) -> Iterator[Any]:
            self._receive(element[1], inbox, memory, clock, timer)
            yield from ()

        @on_timer(round_end)
        def on_round_end(
            self,
            key: Any = beam.DoFn.KeyParam,
            fired_at: Any = beam.DoFn.TimestampParam,
            inbox: Any = beam.DoFn.StateParam(_INBOX),
            memory: Any = beam.DoFn.StateParam(_MEMORY),
            clock: Any = beam.DoFn.StateParam(_CLOCK),
            timer: Any = beam.DoFn.TimerParam(round_end),
        ) -> Iterator[Any]:
            if self._is_due(fired_at, clock, timer):
                yield from self._fire(key, inbox, memory, clock, timer)

    return Named


def _read_clock(stored: Any) -> _Clock:
    data = stored.read()
    return _Clock(*_TIMES.unpack(data)) if data else _Clock()


def _pieces(memory: Any, inbox: Inbox) -> Iterator[bytes]:
    data = pack([memory, inbox.blocks])
    for number, start in enumerate(range(0, len(data), _PIECE_BYTES)):
        yield _PIECE.pack(number) + data[start : start + _PIECE_BYTES]

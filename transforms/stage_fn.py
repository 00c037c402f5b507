"""The one stateful DoFn behind every stage. It moves state and a timer, and decides nothing.

Envelopes wait in a bag until the clock reaches a round's end. Then the stage takes one step over
all of them, with its state. Only ticks move the clock, never the watermark alone, so the
watermark's jump at the end of files or in a drain settles no auction early.
"""

import logging
import struct
import time
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar, cast

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ..models.base.packing import pack, unpack
from ..models.joins.inbox import Inbox
from .base import GraphConfig
from .envelopes import Envelope, contents, header_of, is_empty, records_in

State = TypeVar("State")

ACCOUNTS = "accounts"
"""The output for all that is kept rather than learned from: ledgers, dead letters, snapshots."""

_Bag = userstate.BagRuntimeState
_Value = userstate.ReadModifyWriteRuntimeState

# Beam finds these among a method's defaults, and passes the real thing in their place. A running
# job's state is found by these ids, so they never change.
_INBOX = cast(_Bag, beam.DoFn.StateParam(userstate.BagStateSpec("inbox", BytesCoder())))
_STATE = cast(_Bag, beam.DoFn.StateParam(userstate.BagStateSpec("memory", BytesCoder())))
_CLOCK = cast(
    _Value, beam.DoFn.StateParam(userstate.ReadModifyWriteStateSpec("clock", BytesCoder()))
)
_KEY, _FIRED_AT = cast(str, beam.DoFn.KeyParam), cast(Timestamp, beam.DoFn.TimestampParam)

_PROGRESS = logging.getLogger("bidlift.progress")
_TIMES = struct.Struct("<qqq")
_PIECE = struct.Struct(">I")
_PIECE_BYTES = 8 << 20
"""State is stored in numbered pieces, since Dataflow takes no value over 80 MB."""
_END_MS = GlobalWindow().max_timestamp().micros // 1000 - 1000


class Snapshot(NamedTuple):
    """A piece of one key's state, on its way to or from a checkpoint."""

    stage: str
    key: str
    data: bytes


class _Clock(NamedTuple):
    done_ms: int = 0
    latest_ms: int = 0
    armed_ms: int = 0


class _KeyState(NamedTuple):
    """What Beam holds for one key."""

    inbox: _Bag
    pieces: _Bag
    clock: _Value
    timer: userstate.BaseTimer

    def read_clock(self) -> _Clock:
        data = self.clock.read()
        return _Clock(*_TIMES.unpack(data)) if data else _Clock()

    def write_clock(self, clock: _Clock) -> None:
        self.clock.write(_TIMES.pack(*clock))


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
    """Whether it takes a last step when a stream ends, even with no snapshot to give."""
    progress: ClassVar[str]
    """What a count of this stage's steps is shown as."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "name" in vars(cls):
            _add_beam_methods(cls)

    def __init__(self, config: GraphConfig, bounded: bool) -> None:
        super().__init__()
        self.config, self.rules, self.bounded = config, config.rules, bounded

    def start(self) -> State:
        """The state of a key that is new."""
        raise NotImplementedError

    def step(self, state: State, inbox: Inbox, now_ms: int) -> Iterable[object]:
        """Takes what is due from the inbox, updates the state in place, and gives the outputs."""
        raise NotImplementedError

    def close(self, key: str, state: State, inbox: Inbox, now_ms: int) -> Iterable[object]:
        """Called once no more can come, in a graph that takes snapshots."""
        for piece in _pieces(state, inbox):
            envelope = self.config.envelopes.wrap_state(key, piece)
            yield TaggedOutput(ACCOUNTS, Snapshot(self.name, *envelope))

    def _receive(self, data: bytes, held: _KeyState) -> None:
        through_ms, is_state, _ = header_of(data)
        if not is_state and not is_empty(data):
            held.inbox.add(data)
        if through_ms == 0 and not is_state:
            return
        clock = held.read_clock()
        # An updated job has its state already, and must not be given the checkpoint's again.
        if is_state and clock.done_ms == 0:
            held.pieces.add(contents(data))
        # An envelope may trail the tick of its own round. The round is then stepped again.
        due_ms = max(through_ms, clock.done_ms) if through_ms else _END_MS
        armed_ms = min(clock.armed_ms or _END_MS, due_ms)
        self._arm(clock._replace(latest_ms=max(clock.latest_ms, through_ms)), armed_ms, held)

    def _is_due(self, fired_at: Timestamp, held: _KeyState) -> bool:
        """A timer may fire twice, or for a time that it was later moved from."""
        armed_ms = held.read_clock().armed_ms
        if armed_ms and fired_at < self._timer_for(armed_ms):
            held.timer.set(self._timer_for(armed_ms))
            return False
        return armed_ms > 0

    def _fire(self, key: str, held: _KeyState) -> Iterator[object]:
        clock, arrived = held.read_clock(), list(held.inbox.read())
        closing = self.bounded or clock.armed_ms == _END_MS
        now_ms = clock.latest_ms if closing else clock.armed_ms
        state, inbox = self._restore(held.pieces.read())
        inbox.records += (record for data in arrived for record in records_in(data))
        held.inbox.clear()
        held.pieces.clear()
        if now_ms > clock.done_ms or (arrived and now_ms):
            started = time.perf_counter()
            yield from self.step(state, inbox, now_ms)
            took_ms = round(1000 * (time.perf_counter() - started))
            Metrics.distribution("bidlift", f"{self.name}_step_ms").update(took_ms)
            _PROGRESS.debug(self.progress)
        if closing:
            held.write_clock(_Clock(now_ms, now_ms))
            yield from self.close(key, state, inbox, now_ms) if self.config.snapshots else ()
            return
        for piece in _pieces(state, inbox):
            held.pieces.add(piece)
        next_ms = min(clock.latest_ms, (now_ms // self.rules.round_ms + 1) * self.rules.round_ms)
        clock = _Clock(now_ms, clock.latest_ms)
        if next_ms > now_ms or self.config.snapshots or self.steps_at_end:
            self._arm(clock, next_ms if next_ms > now_ms else _END_MS, held)
        else:
            held.write_clock(clock)

    def _arm(self, clock: _Clock, due_ms: int, held: _KeyState) -> None:
        if due_ms != clock.armed_ms:
            held.timer.set(self._timer_for(due_ms))
        held.write_clock(clock._replace(armed_ms=due_ms))

    def _timer_for(self, due_ms: int) -> Timestamp:
        # A round includes its last millisecond, so even the first timer waits for the next.
        return Timestamp(micros=1000 * (due_ms + 1 + self.position))

    def _restore(self, stored: Iterable[bytes]) -> tuple[State, Inbox]:
        pieces = sorted(stored, key=lambda piece: piece[: _PIECE.size])
        if not pieces:
            return self.start(), Inbox()
        state, records = unpack(b"".join(memoryview(piece)[_PIECE.size :] for piece in pieces))
        return state, Inbox(records)


def _add_beam_methods(stage: type[StageFn[State]]) -> None:
    """Each stage needs methods of its own, to hold its own timer: Beam routes those by name."""
    round_end = userstate.TimerSpec(f"{stage.name}_round_end", TimeDomain.WATERMARK)
    own_timer = cast(userstate.BaseTimer, beam.DoFn.TimerParam(round_end))

    def process(
        self: StageFn[State],
        element: Envelope,
        inbox: _Bag = _INBOX,
        pieces: _Bag = _STATE,
        clock: _Value = _CLOCK,
        timer: userstate.BaseTimer = own_timer,
    ) -> Iterator[Any]:
        self._receive(element[1], _KeyState(inbox, pieces, clock, timer))
        yield from ()

    @userstate.on_timer(round_end)
    def on_round_end(
        self: StageFn[State],
        key: str = _KEY,
        fired_at: Timestamp = _FIRED_AT,
        inbox: _Bag = _INBOX,
        pieces: _Bag = _STATE,
        clock: _Value = _CLOCK,
        timer: userstate.BaseTimer = own_timer,
    ) -> Iterator[object]:
        held = _KeyState(inbox, pieces, clock, timer)
        if self._is_due(fired_at, held):
            yield from self._fire(key, held)

    for method in process, on_round_end:
        setattr(stage, method.__name__, method)


def _pieces(state: object, inbox: Inbox) -> Iterator[bytes]:
    data = pack([state, inbox.records])
    for number, start in enumerate(range(0, len(data), _PIECE_BYTES)):
        yield _PIECE.pack(number) + data[start : start + _PIECE_BYTES]

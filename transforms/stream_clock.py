"""A stream's clock, which ticks once every stream has been read up to a round's end.

The watermark says so, under a backlog and on an idle topic alike. But a drain moves it to infinity
with messages unread, and a timer cannot tell that from the real thing. So each stream reports its
end, and a tick waits a moment for such a report, holding the watermark back while it does.
"""

import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, cast

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.pvalue import PCollection
from apache_beam.transforms import userstate
from apache_beam.transforms.periodicsequence import PeriodicImpulse
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints.typehints import KV
from apache_beam.utils.timestamp import Timestamp

from .runtime.stage import Start, Ticks
from .runtime.steps import END_MS

_WAIT_SECONDS = 1, 30
"""The least and the most. Between them, a tick waits a quarter of a round."""
_BURST = 8
"""The most rounds that one wait covers. In a drain every timer is due at once, and a runner may
fire a loop of them ahead of the report that should stop it."""
_FIELDS = struct.Struct("<qqq?")
_KEY, _ENDED = "clock", END_MS
_MARK: Any = KV[str, int]
"""The end of a round in which a stream had something, or `_ENDED`."""


def follow_streams(streams: Sequence[PCollection], round_ms: int, since_ms: int) -> Ticks:
    """Of the streams' elements it takes only the timestamps. No tick is before `since_ms`."""
    now = int(1000 * time.time()) // round_ms * round_ms / 1000
    # One impulse, so that the clock starts though no message comes. An update needs these steps.
    launched = streams[0].pipeline | PeriodicImpulse(now, Timestamp(now + 0.5), fire_interval=1.0)
    launched |= "Ticks" >> beam.Map(_milliseconds)
    reports = [
        (stream, launched) | f"Stream{number}" >> _Report(round_ms)
        for number, stream in enumerate(streams)
    ]
    tick = beam.ParDo(Tick(round_ms, since_ms)).with_input_types(_MARK)
    return cast(Ticks, reports | "Reports" >> beam.Flatten() | "Rounds" >> tick)


class _Report(beam.PTransform):
    def __init__(self, round_ms: int) -> None:
        super().__init__()
        self._round_ms = round_ms

    def expand(self, input_or_inputs: Any) -> Any:
        earliest = beam.ParDo(_Earliest(self._round_ms)).with_output_types(_MARK)
        marks = [one | f"Marks{number}" >> earliest for number, one in enumerate(input_or_inputs)]
        return marks | beam.Flatten() | "End" >> beam.ParDo(_End()).with_output_types(_MARK)


class _Earliest(beam.DoFn):
    """The clock needs only the first round. So nearly nothing reaches its one key."""

    def __init__(self, round_ms: int) -> None:
        super().__init__()
        self._round_ms = round_ms

    def setup(self) -> None:
        self._earliest_ms = END_MS

    def process(self, element: Any, stamp: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        end_ms = stamp.micros // 1000 // self._round_ms * self._round_ms
        if end_ms < self._earliest_ms:
            self._earliest_ms = end_ms
            yield _KEY, end_ms


class _End(beam.DoFn):
    _END = userstate.TimerSpec("stream_end", TimeDomain.WATERMARK)

    def process(self, element: Any, end: Any = beam.DoFn.TimerParam(_END)) -> Iterator[Any]:
        end.set(_stamp(END_MS))
        yield element

    @userstate.on_timer(_END)
    def on_end(self) -> Iterator[Any]:
        yield _KEY, _ENDED


class _Progress(NamedTuple):
    next_ms: int
    """The first round's end that has had no tick."""
    passed_ms: int = 0
    """The last that the watermark has passed."""
    waiting_ms: int = 0
    """The last that gets its tick when the wait is over, or 0 if there is no wait."""
    has_ended: bool = False


class Tick(beam.DoFn):
    _PROGRESS = userstate.ReadModifyWriteStateSpec("progress", BytesCoder())
    _PASSED = userstate.TimerSpec("round_passed", TimeDomain.WATERMARK)
    _WAITED = userstate.TimerSpec("round_waited", TimeDomain.REAL_TIME)
    _ALL_ENDED = userstate.TimerSpec("all_ended", TimeDomain.WATERMARK)

    def __init__(self, round_ms: int, since_ms: int) -> None:
        super().__init__()
        self._round_ms, self._since_ms = round_ms, since_ms

    def process(
        self,
        element: Any,
        state: Any = beam.DoFn.StateParam(_PROGRESS),
        passed: Any = beam.DoFn.TimerParam(_PASSED),
        all_ended: Any = beam.DoFn.TimerParam(_ALL_ENDED),
    ) -> Iterator[Any]:
        known, end_ms = _read(state), element[1]
        if known is None:
            all_ended.set(_stamp(END_MS - 1))
            yield Start(max(self._since_ms, 1))
        progress = known or _Progress(END_MS)
        first_ms = max(end_ms, (self._since_ms // self._round_ms + 1) * self._round_ms)
        if end_ms == _ENDED:
            progress = progress._replace(has_ended=True)
        elif not progress.passed_ms and first_ms < progress.next_ms:
            progress = progress._replace(next_ms=first_ms)
            passed.set(_stamp(first_ms))
        state.write(_FIELDS.pack(*progress))

    @userstate.on_timer(_PASSED)
    def on_passed(
        self,
        fired_at: Any = beam.DoFn.TimestampParam,
        state: Any = beam.DoFn.StateParam(_PROGRESS),
        passed: Any = beam.DoFn.TimerParam(_PASSED),
        waited: Any = beam.DoFn.TimerParam(_WAITED),
    ) -> None:
        progress = _read(state)
        if progress is None or progress.has_ended:
            return
        passed_ms = max(progress.passed_ms, fired_at.micros // 1000)
        if not progress.waiting_ms and fired_at > _stamp(progress.next_ms):
            # A timer may fire for a time that it was later moved from.
            passed.set(_stamp(progress.next_ms))
            return
        if not progress.waiting_ms:
            # This timer holds the watermark at `fired_at`, which is `next_ms`.
            least, most = _WAIT_SECONDS
            waited.set(Timestamp.now() + min(max(self._round_ms / 4000, least), most))
            progress = progress._replace(waiting_ms=passed_ms)
        if passed_ms < min(progress.next_ms + (_BURST - 1) * self._round_ms, 1000 * time.time()):
            passed.set(_stamp(passed_ms + self._round_ms))
        state.write(_FIELDS.pack(*progress._replace(passed_ms=passed_ms)))

    @userstate.on_timer(_ALL_ENDED)
    def on_all_ended(self, state: Any = beam.DoFn.StateParam(_PROGRESS)) -> None:
        """This needs no other worker, where a report may wait behind long steps."""
        if progress := _read(state):
            state.write(_FIELDS.pack(*progress._replace(has_ended=True)))

    @userstate.on_timer(_WAITED)
    def on_waited(
        self,
        state: Any = beam.DoFn.StateParam(_PROGRESS),
        passed: Any = beam.DoFn.TimerParam(_PASSED),
    ) -> Iterator[Any]:
        progress = _read(state)
        # A drain may have cleared the state by now.
        if progress is None or progress.has_ended or not progress.waiting_ms:
            return
        next_ms = progress.waiting_ms + self._round_ms
        for end_ms in range(progress.next_ms, next_ms, self._round_ms):
            yield TimestampedValue(end_ms, _stamp(end_ms))
        passed.set(_stamp(next_ms))
        state.write(_FIELDS.pack(*progress._replace(next_ms=next_ms, waiting_ms=0)))


def _milliseconds(seconds: float) -> int:
    return round(1000 * float(seconds))


def _read(state: userstate.ReadModifyWriteRuntimeState) -> _Progress | None:
    return _Progress(*_FIELDS.unpack(data)) if (data := state.read()) else None


def _stamp(time_ms: int) -> Timestamp:
    return Timestamp(micros=1000 * time_ms)

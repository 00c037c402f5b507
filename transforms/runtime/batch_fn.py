"""The stateful DoFn behind a stage of a replay. Each key steps once, where the files end.

Its envelopes wait in state until then, with what the checkpoint held for it among them. Nothing is
stored after that step, so small keys can wait to be stepped together, and large ones go to threads.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.coders import BytesCoder
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain

from ...models.base.segments import Segment, Segments
from . import progress
from .buffering import stamped
from .envelopes import Envelope, Holds, contents, header_of, length_of, records_in, unopened
from .key_state import assembled
from .spill import stop_if_ended
from .steps import END_MS, Due, Steps
from .threads import Threads

_JOB_BYTES = 1 << 20
"""Keys are stepped together until their envelopes hold this much."""


def batch_fn(steps: Steps[Any]) -> beam.DoFn:
    return _fn_class(steps.name)(steps)


@cache
def _fn_class(stage: str) -> Any:
    """Each stage needs a class of its own, to hold its own timer: Beam routes those by name."""
    end_spec = userstate.TimerSpec(f"{stage}_round_end", TimeDomain.WATERMARK)
    inbox_spec = userstate.BagStateSpec("inbox", BytesCoder())

    class BatchFn(beam.DoFn):
        def __init__(self, steps: Steps[Any]) -> None:
            super().__init__()
            self._steps = steps

        def __reduce__(self) -> Any:
            return batch_fn, (self._steps,)

        def default_label(self) -> str:
            return self._steps.label

        def start_bundle(self) -> None:
            self._jobs, self._received = _Jobs(self._steps), 0

        def process(
            self,
            element: Envelope,
            inbox: Any = beam.DoFn.StateParam(inbox_spec),
            end: Any = beam.DoFn.TimerParam(end_spec),
        ) -> Iterator[Any]:
            through_ms, holds, _ = header_of(data := element[1])
            inbox.add(data)
            self._received += length_of(data)
            if holds != Holds.RECORDS or through_ms:
                end.set(self._steps.timer_for(through_ms if holds == Holds.RECORDS else END_MS))
            yield from ()

        @userstate.on_timer(end_spec)
        def on_end(
            self, key: Any = beam.DoFn.KeyParam, inbox: Any = beam.DoFn.StateParam(inbox_spec)
        ) -> Iterator[object]:
            # A timer that fires twice finds nothing.
            if envelopes := list(inbox.read()):
                inbox.clear()
                yield from self._jobs.add(_Key.of(key, envelopes))

        def finish_bundle(self) -> Any:
            progress.expect(stage, self._received)
            return self._jobs.finish()

    return BatchFn


class _Key(NamedTuple):
    name: str
    envelopes: list[bytes]
    size: int
    now_ms: int
    """0 if it has been sent nothing but its own state."""

    @staticmethod
    def of(name: str, envelopes: list[bytes]) -> "_Key":
        headers = (one for one in map(header_of, envelopes) if one.holds == Holds.RECORDS)
        now_ms = max((header.through_ms for header in headers), default=0)
        return _Key(name, envelopes, sum(map(length_of, envelopes)), now_ms)


class _Jobs:
    """The keys of one bundle. Their outputs come in their order, however the threads run."""

    def __init__(self, steps: Steps[Any]) -> None:
        self._steps, self._threads = steps, Threads()
        self._keys: list[_Key] = []
        self._size = self._now_ms = 0

    def add(self, key: _Key) -> Iterator[object]:
        if self._size >= _JOB_BYTES:
            job, self._keys, self._size = _run(self._steps, self._keys), [], 0
            # Other runners use the cores by themselves, and a job's outputs may not fit in memory.
            yield from self._threads.run(job) if self._steps.config.envelopes.spill else job
        self._keys.append(key)
        self._size, self._now_ms = self._size + key.size, max(self._now_ms, key.now_ms)

    def finish(self) -> Iterator[object]:
        last = self._threads.finish(_run(self._steps, self._keys))
        return stamped(last, self._steps.timer_for(self._now_ms).micros)


def _run(steps: Steps[Any], keys: list[_Key]) -> Iterator[object]:
    work = progress.Work(steps.name, sum(key.size for key in keys))
    every = [_opened(steps, key) for key in keys]

    def note_progress(share: float) -> None:
        stop_if_ended(steps.config.envelopes.spill)
        work.reach(work.size - keys[-1].size * (1 - share))

    # A key that is large enough for its progress to show is the last of its job.
    for due in every[-1:]:
        due.inbox.on_progress = note_progress
    yield from steps.step_all([due for due in every if due.now_ms])
    for due in every if steps.config.checkpoint else ():
        yield from steps.save_segments(due, steps.seal(due) if due.now_ms else ())
        yield from steps.save(due, is_last=True)
    work.reach(work.size)


def _opened(steps: Steps[Any], key: _Key) -> Due[Any]:
    pieces, others = _parted(key.envelopes)
    state, inbox = steps.recall(assembled(pieces))
    for data in others:
        if steps.takes_slices and key.now_ms and (later := unopened(data)):
            inbox.unopened.append(later)
        else:
            inbox.records += records_in(data)
    return Due(key.name, state, inbox, key.now_ms, Segments(inbox.take_all(Segment)))


def _parted(envelopes: Iterable[bytes]) -> tuple[list[bytes], list[bytes]]:
    """The pieces of a key's saved state, and its other envelopes."""
    pieces, others = [], []
    for data in envelopes:
        if header_of(data).holds == Holds.STATE:
            pieces.append(contents(data))
        else:
            others.append(data)
    return pieces, others

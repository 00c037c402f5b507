"""Puts sources, the graph and sinks together, and runs them."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import apache_beam as beam

from ...messages.errors import InputError
from ...messages.parsing import Message
from ...messages.wire.codecs import epoch_ms
from ...transforms import Clock, LearnBids, ParseEvents
from ...transforms.envelopes import Post
from ...transforms.events import Events, Gate
from ...transforms.stage import Plan
from ..report import write_report
from ..settings.declared import STREAMS, Settings
from ..storage.checkpoint import Checkpoint, commit, fingerprint, open_checkpoint
from ..storage.paths import is_remote
from .failures import unwrapped
from .runners import Runner
from .sinks import WriteResults
from .sources import ReadCheckpoint, ReadEventFiles, ReadSlice, check_first_file, read_topic


def run(settings: Settings, beam_args: list[str]) -> bool:
    """Replays files, or launches a job. Says whether it has ended, and so has written `out`."""
    runner = Runner.chosen_by(beam_args)
    runner.check_reaches(settings)
    pipeline = runner.pipeline(streaming=settings.live)
    resumed = Checkpoint() if runner.dry_run else _prepare(settings)
    if not (runner.in_process or runner.dry_run or settings.live):
        for stream in STREAMS:
            check_first_file(getattr(settings, stream), settings.layout(stream))
    with tempfile.TemporaryDirectory(prefix="bidlift-") as scratch:
        build(pipeline, settings, resumed, Post(scratch if runner.local else None))
        launched = runner.dry_run or runner.writes_template
        waits = not launched and not (settings.live and runner.name == "dataflow")
        _execute(pipeline, waits)
    if waits and settings.out:
        write_report(settings.out)
    return waits


def build(pipeline: beam.Pipeline, settings: Settings, resumed: Checkpoint, post: Post) -> None:
    plan = Plan(settings, post, snapshots=bool(settings.checkpoint))
    as_of_ms = epoch_ms(settings.as_of) if settings.as_of else None
    if as_of_ms is not None and as_of_ms < resumed.time_ms:
        raise InputError("as_of is before the checkpoint's own time. A run cannot go back.")
    events = []
    for stream in STREAMS:
        place, layout = getattr(settings, stream), settings.layout(stream)
        if settings.live:
            messages = pipeline | f"Read{stream.capitalize()}" >> read_topic(place)
            events.append(_parse(messages, stream, plan, settings))
        else:
            gate = Gate(stream, plan, resumed.time_ms or None, as_of_ms)
            events.append(pipeline | ReadEventFiles(place, layout, gate))
    _learn(
        events, tuple(events) | Clock(plan, as_of_ms, resumed.time_ms), plan, settings, resumed, ""
    )


def run_slice(
    settings: Settings, messages: Mapping[str, Sequence[Message]], until_ms: int, cursor: str
) -> None:
    """Takes a local live job from its checkpoint to `until_ms`, and saves `cursor` with it."""
    resumed, pipeline = _prepare(settings), Runner.chosen_by([]).pipeline()
    with tempfile.TemporaryDirectory(prefix="bidlift-") as scratch:
        plan = Plan(settings, Post(scratch), snapshots=True)
        events = []
        for stream in STREAMS:
            read = ReadSlice(list(messages.get(stream, ())), Path(scratch, stream))
            events.append(_parse(pipeline | read, stream, plan, settings))
        _learn(events, tuple(events) | Clock(plan, until_ms), plan, settings, resumed, cursor)
        _execute(pipeline, waits=True)


def _parse(messages: Any, stream: str, plan: Plan, settings: Settings) -> Events:
    layout, source = settings.layout(stream), getattr(settings, stream)
    return messages | ParseEvents(stream, plan, layout=layout, source=source)


def _learn(
    events: list[Events],
    ticks: Any,
    plan: Plan,
    settings: Settings,
    resumed: Checkpoint,
    cursor: str,
) -> None:
    clock = ticks
    if settings.checkpoint:
        saved = ticks.pipeline | ReadCheckpoint(settings.checkpoint, resumed, plan.post)
        clock = (ticks, saved) | "Resume" >> beam.Flatten()
    learned = (*events, clock) | LearnBids(plan)
    # Dataflow refuses an update that drops a step, and so one that changes a fixed setting.
    label = f"WriteResults-{fingerprint(settings.to_json())}"
    _ = (learned, ticks) | label >> WriteResults(plan, settings, resumed, cursor)


def _prepare(settings: Settings) -> Checkpoint:
    """Makes the folders, and gives what there is to resume from."""
    saved_in = settings.checkpoint
    resumed = open_checkpoint(saved_in, settings.to_json()) if saved_in else None
    for folder in settings.out, saved_in:
        if folder and not is_remote(folder):
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    # With an empty manifest in place, memory files without one can only mean damage.
    if saved_in and resumed is None:
        commit(saved_in, Checkpoint())
    return resumed or Checkpoint()


def _execute(pipeline: beam.Pipeline, waits: bool) -> None:
    try:
        result = pipeline.run()
        if waits:
            result.wait_until_finish()
    except Exception as error:
        if cause := unwrapped(error):
            raise cause from None
        raise

"""Puts sources, the graph and sinks together, and runs them."""

import logging
import os
import re
import secrets
import shutil
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import apache_beam as beam
import orjson

from ...messages.errors import InputError
from ...messages.local_files import remove_abandoned
from ...messages.reading.payloads import Message
from ...messages.wire.codecs import epoch_ms
from ...models.events.admission import Bounds
from ...models.rules.exclusions import parse_exclusions
from ...models.rules.periods import ENDLESS
from ...transforms import Clock, LearnBids, ParseEvents
from ...transforms.admitter import Admitter
from ...transforms.events import Events
from ...transforms.runtime.base import GraphConfig
from ...transforms.runtime.envelopes import EnvelopeWriter
from ...transforms.runtime.spill import spill_folder
from ..settings.declared import Settings
from ..settings.notation import moment
from ..storage.checkpoint import Checkpoint, commit, fingerprint, open_checkpoint, read_manifest
from ..storage.history import bytes_to_keep
from ..storage.in_use import is_marked, locked, marked
from ..storage.paths import find, is_remote, read_bytes
from .assignments import AssignmentFiles
from .failures import unwrapped
from .id_hashing import hashing_as
from .output.sinks import WriteResults
from .replay_clock import ReplayClock
from .restore import ReadCheckpoint
from .runners import Runner
from .sizing import fit
from .sources import ReadEventFiles, ReadMicroBatch, check_first_file, expect_files, read_topic
from .tuning import tuned

_LOG = logging.getLogger(__name__)
_NOT_DRAINED = (
    "The last job on %s is still running, or ended without a save. Unless `bidlift seek` has been "
    "run since, what it read after its last save is lost."
)


def run(settings: Settings, beam_args: list[str]) -> bool:
    """Replays files, or launches a job. Says whether it has ended, and so has written `out`."""
    if settings.listen:
        raise InputError(
            "listen is for a live job on this machine. Leave it out here, as with --listen=, and "
            "run `bidlift serve` on the `out` folder or the bid topic."
        )
    runner = Runner.chosen_by(beam_args)
    runner.check_reaches(settings)
    saved_in = None if runner.dry_run else settings.checkpoint
    tuning = tuned() if runner.local else nullcontext()
    if not (runner.dry_run or runner.updates):
        check_out(settings)
    with locked(saved_in), tuning, spill_folder() as scratch:
        pipeline = _in_scratch(runner.pipeline(streaming=settings.live), scratch)
        resumed = Checkpoint() if runner.dry_run else _prepare(settings, saved_in, runner.updates)
        warn_of_late_exclusions(settings, resumed)
        if settings.live and runner.name == "dataflow":
            fit(pipeline.options, settings, resumed)
        if runner.updates and not runner.dry_run:
            settings = _updating(settings, resumed)
        elif settings.live and saved_in and is_marked(saved_in):
            _LOG.warning(_NOT_DRAINED, saved_in)
        if not (runner.in_process or runner.dry_run or settings.live):
            for stream, place in settings.inputs.items():
                check_first_file(place, settings.layout(stream))
        if runner.in_process and not (runner.dry_run or settings.live):
            expect_files(settings.inputs)
        build(pipeline, settings, resumed, EnvelopeWriter(scratch if runner.local else None))
        launched = runner.dry_run or runner.writes_template
        waits = not launched and not (settings.live and runner.name == "dataflow")
        with marked(saved_in, outlives=not waits):
            _execute(pipeline, waits)
    return waits


def build(
    pipeline: beam.Pipeline, settings: Settings, resumed: Checkpoint, envelopes: EnvelopeWriter
) -> None:
    settings = _resuming(settings, resumed)
    config = _config(settings, resumed, envelopes.for_stream(settings.live))
    as_of_ms = epoch_ms(settings.as_of) if settings.as_of else ENDLESS
    if as_of_ms < resumed.time_ms:
        raise InputError("as_of is before the checkpoint's own time. A run cannot go back.")
    events, bounds = [], Bounds(resumed.time_ms, as_of_ms, time.time_ns() // 10**6)
    for stream, place in settings.inputs.items():
        if settings.live:
            messages = pipeline | f"Read{stream.capitalize()}" >> read_topic(place)
            events.append(_parse(messages, stream, config, settings))
        else:
            layout = settings.layout(stream)
            admitter = Admitter(layout.events, config, bounds)
            events.append(pipeline | ReadEventFiles(place, layout, admitter, resumed.counted_files))
    clock = Clock(config, since_ms=resumed.time_ms) if settings.live else None
    _learn(events, clock, config, settings, resumed, "")


def run_micro_batch(
    settings: Settings,
    folder: str,
    messages: Mapping[str, Sequence[Message]],
    until_ms: int,
    cursor: str,
) -> None:
    """Takes a local live job from its state in `folder` to `until_ms`, and saves `cursor` too."""
    resumed = _prepare(settings, folder)
    with tuned(), spill_folder() as scratch:
        pipeline = _in_scratch(Runner.chosen_by([]).pipeline(), scratch)
        settings = _resuming(settings, resumed)
        config = _config(settings, resumed, EnvelopeWriter(scratch))
        config = replace(config, checkpoint=_folder(folder))
        events = []
        for stream in settings.inputs:
            read = ReadMicroBatch(list(messages.get(stream, ())), Path(scratch, stream))
            events.append(_parse(pipeline | read, stream, config, settings))
        _learn(events, Clock(config, until_ms), config, settings, resumed, cursor)
        _execute(pipeline, waits=True)


def _in_scratch(pipeline: beam.Pipeline, scratch: str) -> beam.Pipeline:
    """Beam's own temporary folder would outlive a run that is killed, or refused."""
    pipeline.local_tempdir = shutil.move(pipeline.local_tempdir, scratch)
    return pipeline


def _config(settings: Settings, resumed: Checkpoint, envelopes: EnvelopeWriter) -> GraphConfig:
    launch = 1 + secrets.randbelow(1 << 31)
    if assignments := AssignmentFiles.of(settings, launch):
        assignments()  # A mistake in the list is raised now, and not on a worker.
    return GraphConfig(
        settings,
        envelopes,
        checkpoint=_folder(settings.checkpoint),
        launch=launch,
        save_every_ms=settings.checkpoint_every // timedelta(milliseconds=1),
        resumed_ms=resumed.time_ms,
        counted_ms=resumed.counted_ms,
        live=settings.live,
        is_whole=not (settings.live or settings.checkpoint),
        campaigns=tuple(resumed.campaigns),
        assignments=assignments,
    )


def _resuming(settings: Settings, resumed: Checkpoint) -> Settings:
    return hashing_as(settings, resumed.settings, resumed.time_ms) if resumed.time_ms else settings


def _updating(settings: Settings, resumed: Checkpoint) -> Settings:
    """The settings of the job that an update replaces stand in `out`."""
    for path in find(settings.out, "run.json") if settings.out else ():
        then = orjson.loads(read_bytes(path))
        if resumed.time_ms and _folder(then["checkpoint"]) != _folder(settings.checkpoint):
            raise InputError(
                f"{settings.checkpoint} holds another job's saves. An update can move its "
                "checkpoint only to an empty folder."
            )
        return hashing_as(settings, then, time.time_ns() // 10**6)
    return settings


def _folder(path: str | None) -> str:
    return re.sub(r"(?<=.)/+$", "", path or "")


def _parse(messages: Any, stream: str, config: GraphConfig, settings: Settings) -> Events:
    layout, source = settings.layout(stream), getattr(settings, stream)
    return messages | ParseEvents(stream, config, layout=layout, source=source)


def _learn(
    events: list[Events],
    clock: Clock | None,
    config: GraphConfig,
    settings: Settings,
    resumed: Checkpoint,
    cursor: str,
) -> None:
    """With no `clock`, the files and the checkpoint together say how far to go."""
    bids, wins, conversions, *losses = events
    wins = wins.merged(*losses) if losses else wins
    pipeline, kept = bids.envelopes.pipeline, None
    # A stream has these steps with no checkpoint too, so that an update can add one.
    read = ReadCheckpoint(config, reads=resumed.time_ms > 0)
    saved: Any = pipeline | (read if config.checkpoint or settings.live else beam.Create([]))
    if clock:
        ticks = tuple(events) | clock
    else:
        ending = ReplayClock(config, settings, resumed)
        ticks, notes, kept = (bids, wins, conversions, saved) | ending
        noted: Any = (bids.envelopes, notes) | "WithNotes" >> beam.Flatten()
        bids = bids._replace(envelopes=noted)
    resuming: Any = (ticks, saved) | "Resume" >> beam.Flatten()
    learned = (bids, wins, conversions, resuming) | LearnBids(config)
    if kept is not None:
        accounts: Any = (learned.accounts, kept) | "WithIntake" >> beam.Flatten()
        learned = learned._replace(accounts=accounts)
    # Dataflow refuses an update that drops a step, and so one that changes a fixed setting.
    label = f"WriteResults-{fingerprint(settings.to_json())}"
    _ = (learned, ticks) | label >> WriteResults(config, settings, resumed, cursor)


def warn_of_late_exclusions(settings: Settings, resumed: Checkpoint) -> None:
    then, learned_ms = resumed.settings, resumed.time_ms - settings.timeout_ms
    known = parse_exclusions(then.get("exclude", ""), then.get("timezone", "UTC"))
    for start, end in ((start, min(end, learned_ms)) for start, end in settings.exclusions):
        if start < end and not any(first <= start and end <= last for first, last in known):
            _LOG.warning(
                "exclude does not undo what the checkpoint has already learned from %s to %s. "
                "For that, roll back to before it, and run those files again.",
                *map(moment, (start, end)),
            )


def check_out(settings: Settings) -> None:
    """Before a folder is made, which might hide that a disk is not mounted."""
    if settings.out:
        saved = read_manifest(settings.checkpoint) if settings.checkpoint else None
        bytes_to_keep(settings.to_json(), saved)


def _prepare(settings: Settings, saved_in: str | None, updates: bool = False) -> Checkpoint:
    """Makes the folders, and gives what there is to resume from."""
    resumed = open_checkpoint(saved_in, settings.to_json()) if saved_in else None
    for folder in settings.out, saved_in:
        if folder and not is_remote(folder):
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            remove_abandoned(Path(folder))
    # With an empty manifest in place, state files without one can only mean damage.
    if saved_in and resumed is None:
        commit(saved_in, Checkpoint())
    resumed = resumed or Checkpoint()
    if not settings.out or updates:
        return resumed
    return replace(resumed, out_bytes=bytes_to_keep(settings.to_json(), resumed))


def _execute(pipeline: beam.Pipeline, waits: bool) -> None:
    try:
        result = pipeline.run()
        if waits:
            result.wait_until_finish()
    except Exception as error:
        if cause := unwrapped(error):
            raise cause from None
        raise

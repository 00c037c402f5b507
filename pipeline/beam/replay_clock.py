"""The clock of a run on files. It ticks once: with a checkpoint, where all streams are complete."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import apache_beam as beam
from apache_beam.pvalue import AsList, PCollection, TaggedOutput

from ...messages.wire.codecs import epoch_ms
from ...models.base.packing import compressed, pack, stored, unpack
from ...models.events.notes import Notes
from ...models.feeds.ends import Intake, Seen, lagging_streams, last_event_ms, skipped_days
from ...models.feeds.timeline import FAR_MS, Timeline
from ...models.rules.durations import HOUR_MS
from ...models.rules.periods import excluded
from ...transforms.clock import SumIntakes
from ...transforms.events import Events
from ...transforms.runtime.base import GraphConfig, Transform
from ...transforms.runtime.envelopes import Envelopes, Holds, as_envelopes, contents
from ...transforms.runtime.stage import Accounts, Ticks
from ...transforms.runtime.steps import ACCOUNTS, Snapshot
from ..settings.declared import STREAMS, Settings
from ..settings.notation import moment
from ..storage.checkpoint import Checkpoint

_STAGE = "intake"
"""Its part of a checkpoint is stored under this name."""
_NOTES = "notes"


@stored("Ending", renamed={"refused_wins": None})
@dataclass(frozen=True)
class Ending:
    """What the writer is told of a run on files."""

    held_back: str = ""
    """The stream that kept the run from its last event, if one did."""
    is_repeat: bool = False
    """Whether the run read nothing new."""
    files: tuple[str, ...] = ()
    """As `Intake.files`."""


class Ended(NamedTuple):
    tick: Ticks
    notes: Envelopes
    """For any join to pass on, as it does those that come with its events."""
    accounts: Accounts


class ReplayClock(Transform[tuple[Events, Events, Events, PCollection], Ended]):
    """Takes the three streams, and the saved state."""

    def __init__(self, config: GraphConfig, settings: Settings, resumed: Checkpoint) -> None:
        super().__init__(config)
        self._settings, self._resumed = settings, resumed.summary()

    def expand(self, input_or_inputs: tuple[Events, Events, Events, PCollection]) -> Ended:
        *events, saved = input_or_inputs
        own: Any = saved | "Own" >> beam.Filter(_is_own)
        end = beam.FlatMap(_end, AsList(own), self.config, self._settings, self._resumed)
        tagged = end.with_outputs(_NOTES, ACCOUNTS, main="tick")
        outputs = cast(Any, tuple(events) | SumIntakes() | "End" >> tagged)
        return Ended(outputs.tick, as_envelopes(outputs[_NOTES]), outputs[ACCOUNTS])


def _is_own(snapshot: Any) -> bool:
    return snapshot.stage == _STAGE


def _end(
    read: dict[str, Intake],
    saved: Iterable[Snapshot],
    config: GraphConfig,
    settings: Settings,
    resumed: Checkpoint,
) -> Iterator[Any]:
    intakes = {stream: read.get(stream, Intake()) for stream in STREAMS}
    seen = {
        stream: Seen(
            Timeline.empty(), resumed.time_ms, resumed.ledger.get(stream, {}).get("read", 0)
        )
        for stream in STREAMS
    } | {snapshot.key: unpack(contents(snapshot.data)) for snapshot in saved}
    timelines = {name: seen[name].hours.continued_by(intakes[name].usable) for name in STREAMS}
    waits = bool(settings.checkpoint)
    last_ms = last_event_ms(timelines.values(), 0 if waits else FAR_MS)
    last_ms = epoch_ms(settings.as_of) if settings.as_of else last_ms
    lagging = lagging_streams(timelines, last_ms) if waits and not settings.as_of else {}
    held_back = min(lagging, key=lambda stream: lagging[stream], default="")
    now_ms = max(lagging.get(held_back, last_ms), resumed.time_ms, 1)
    yield now_ms

    missing, unused = {}, excluded(settings)
    for stream, intake in intakes.items():
        if lost := seen[stream].never_counted(intake, unused):
            hours = (lost.arrival[[0, -1]] // HOUR_MS + [0, 1]) * HOUR_MS
            missing[stream, "too_old", *map(moment, hours)] = lost.total
    reached = {name: one[one.arrival <= last_ms] for name, one in timelines.items()}
    for period in skipped_days(reached, resumed.time_ms, unused).tolist():
        missing["bids", "skipped", *map(moment, period)] = 1
    yield TaggedOutput(_NOTES, config.envelopes.wrap("0", [Notes.of(missing)]))
    if not waits:
        return

    after = {name: seen[name].with_intake(intakes[name], last_ms) for name in STREAMS}
    is_repeat = now_ms == resumed.time_ms and all(
        after[name].hours.last_ms == seen[name].hours.last_ms for name in STREAMS
    )
    files = tuple(sorted({file for intake in intakes.values() for file in intake.files}))
    yield TaggedOutput(ACCOUNTS, Ending(held_back, is_repeat, files))
    for stream, own in after.items():
        data = config.envelopes.seal(compressed(pack(own)), Holds.STATE)
        yield TaggedOutput(ACCOUNTS, Snapshot(_STAGE, stream, data, now_ms))

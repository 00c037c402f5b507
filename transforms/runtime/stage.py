"""A stage of the graph: a stateful DoFn, connected to its inputs and to the clock."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.transforms.util import ReshufflePerKey

from ...models.campaign.rounds import Gaps
from ...models.events.ledger import Ledger
from ...models.feeds.findings import Findings
from ...models.returns.response import Forecasts
from ...models.returns.statement import Review
from .base import In, Out, Transform
from .batch_fn import batch_fn
from .envelopes import ENVELOPE_HINT, DeadLetters, Envelope, Envelopes, EnvelopeWriter, Holds
from .steps import Snapshot, State, Steps
from .stream_fn import stream_fn


class Start(NamedTuple):
    """A stream's first tick. It wakes every key, so that even a job drained at once saves."""

    time_ms: int


Ticks = PCollection[int | Start | Snapshot]
"""The clock. A run that resumes sends each stage its saved state the same way."""
Account = Ledger | DeadLetters | Gaps | Findings | Review | Forecasts | Snapshot
Accounts = PCollection[Account]

MAIN = "main"

_ORDERED_RUNNERS = "DataflowRunner", "PrismRunner"
"""Those known to have `OrderedListState` in a stream."""


class Stage(Transform[In, Out], Generic[In, Out, State]):
    """Takes `In` and gives `Out`, and between rounds remembers a `State` for each key."""

    def apply_steps(
        self,
        kind: type[Steps[State]],
        inputs: Sequence[Envelopes],
        clock: Ticks,
        keys: Sequence[str],
        *tags: str,
        **arguments: Any,
    ) -> dict[str, PCollection]:
        """The DoFn's outputs, under `MAIN` and `tags`. Every tick wakes each of `keys`."""
        bounded = all(collection.is_bounded for collection in (*inputs, clock))
        ordered = not bounded and runner_name(clock) in _ORDERED_RUNNERS
        config = replace(self.config, envelopes=self.config.envelopes.for_stream(not bounded))
        steps = kind(config, bounded, **arguments)
        fn = batch_fn(steps) if bounded else stream_fn(steps, ordered)
        ticks = beam.FlatMap(_to_envelopes, steps.name, keys).with_output_types(ENVELOPE_HINT)
        arrived = (*inputs, clock | "Prompt" >> ticks) | "Gather" >> beam.Flatten()
        if bounded:
            # The local batch runner would fuse stateful stages, and fire their timers too soon.
            # On its streaming twin, a shuffle loses what timers emit after a watermark jump.
            arrived |= "Barrier" >> ReshufflePerKey().with_output_types(ENVELOPE_HINT)
        step = beam.ParDo(fn).with_input_types(ENVELOPE_HINT)
        tagged = arrived | "Step" >> step.with_outputs(*tags, main=MAIN)
        outputs = {tag: tagged[tag] for tag in (*tags, MAIN)}
        for output in outputs.values():
            output.is_bounded = bounded
        return outputs


def runner_name(collection: PCollection) -> str:
    return type(collection.pipeline.runner).__name__


def _to_envelopes(signal: Any, stage: str, keys: Iterable[str]) -> Iterator[Envelope]:
    if isinstance(signal, Snapshot):
        yield from [(signal.key, signal.data)] * (signal.stage == stage)
        return
    holds, time_ms = (
        (Holds.START, *signal) if isinstance(signal, Start) else (Holds.RECORDS, signal)
    )
    yield from ((key, EnvelopeWriter().seal(b"", holds, time_ms)) for key in keys)

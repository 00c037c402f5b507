"""A stage of the graph: a stateful DoFn, connected to its inputs and to the clock."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic

import apache_beam as beam
from apache_beam.pvalue import PCollection
from apache_beam.transforms.util import ReshufflePerKey

from ..messages.wire.rows import Rejected
from ..models.base.ledger import Ledger
from ..models.campaign.rounds import Gaps
from ..models.feeds.findings import Findings
from .base import GraphConfig, In, Out, Transform
from .envelopes import ENVELOPE_HINT, Envelope, Envelopes, EnvelopeWriter
from .stage_fn import Snapshot, StageFn, State

Ticks = PCollection[int | Snapshot]
"""The clock. A run that resumes sends each stage its saved state the same way."""
Account = Ledger | Rejected | Gaps | Findings | Snapshot
Accounts = PCollection[Account]

MAIN = "main"


class Stage(Transform[In, Out], Generic[In, Out, State]):
    """Takes `In` and gives `Out`, and between rounds remembers a `State` for each key."""

    def apply_fn(
        self,
        make_fn: Callable[[GraphConfig, bool], StageFn[State]],
        inputs: Sequence[Envelopes],
        clock: Ticks,
        keys: Sequence[str],
        *tags: str,
    ) -> dict[str, PCollection]:
        """The DoFn's outputs, under `MAIN` and `tags`. Every tick wakes each of `keys`."""
        bounded = all(collection.is_bounded for collection in (*inputs, clock))
        fn = make_fn(self.config, bounded)
        ticks = beam.FlatMap(_to_envelopes, fn.name, keys).with_output_types(ENVELOPE_HINT)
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


def _to_envelopes(signal: int | Snapshot, stage: str, keys: Iterable[str]) -> Iterator[Envelope]:
    if not isinstance(signal, Snapshot):
        yield from (EnvelopeWriter().wrap(key, [], through_ms=signal) for key in keys)
    elif signal.stage == stage:
        yield signal.key, signal.data

"""Connects a stage to its inputs and to the clock."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import apache_beam as beam
from apache_beam.transforms.util import ReshufflePerKey
from apache_beam.typehints.decorators import IOTypeHints
from apache_beam.typehints.typehints import KV

from ..models.base.rules import Rules
from .envelopes import Parcel, Post
from .stage import Plan, Snapshot, Stage

PARCEL: Any = KV[str, bytes]


class Planned(beam.PTransform):
    """A transform that follows a set of rules."""

    def __init__(self, rules: Rules | Plan) -> None:
        super().__init__()
        self.plan = rules if isinstance(rules, Plan) else Plan(rules)

    if TYPE_CHECKING:

        def __ror__(self, left: Any, label: str | None = None) -> Any: ...

    def default_type_hints(self) -> Any:
        """Beam would take the annotations of `expand` for those of elements, and warn."""
        return IOTypeHints.empty()

    def run(
        self,
        stage: type[Stage],
        parcels: Sequence[Any],
        clock: Any,
        keys: Sequence[str],
        *tags: str,
        **arguments: Any,
    ) -> Any:
        """Applies the stage to `parcels`. Each of `keys` is woken by every tick of `clock`."""
        bounded = all(collection.is_bounded for collection in (*parcels, clock))
        prompts = beam.FlatMap(_prompts, stage.name, keys).with_output_types(PARCEL)
        arrived = (*parcels, clock | "Prompt" >> prompts) | "Gather" >> beam.Flatten()
        if bounded:
            # The local batch runner would fuse stateful stages, and fire their timers too soon.
            # On its streaming twin, a shuffle loses what timers emit after a watermark jump.
            arrived |= "Barrier" >> ReshufflePerKey().with_output_types(PARCEL)
        step = beam.ParDo(stage(self.plan, bounded, **arguments)).with_input_types(PARCEL)
        outputs = arrived | "Step" >> step.with_outputs(*tags, main="main")
        for tag in (*tags, "main"):
            outputs[tag].is_bounded = bounded
        return outputs


def as_parcels(collection: Any) -> Any:
    """Gives a tagged output the fixed coder that state and job updates need."""
    collection.element_type = PARCEL
    return collection


def _prompts(signal: int | Snapshot, stage: str, keys: Iterable[str]) -> Iterator[Parcel]:
    if not isinstance(signal, Snapshot):
        yield from (Post().send(key, [], through_ms=signal) for key in keys)
    elif signal.stage == stage:
        yield signal.key, signal.parcel

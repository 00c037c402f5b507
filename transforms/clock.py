"""The ticks that move every stage's clock, as milliseconds since 1970."""

import time
from collections.abc import Iterable
from typing import Any, cast

import apache_beam as beam
from apache_beam.transforms.periodicsequence import PeriodicImpulse

from ..models.base.rules import Rules
from ..models.feeds.ends import Intake
from .base import GraphConfig, Transform
from .events import Events
from .stage import Ticks


class Clock(Transform[Iterable[Events], Ticks]):
    """For streams, a tick at each round's end. For bounded events, one tick where they end.

    That is at `as_of_ms`, or else at the later of the last arrival and `since_ms`.
    """

    def __init__(
        self, rules: Rules | GraphConfig, as_of_ms: int | None = None, since_ms: int = 0
    ) -> None:
        super().__init__(rules)
        self._as_of_ms, self._since_ms = as_of_ms, since_ms

    def expand(self, input_or_inputs: Iterable[Events]) -> Ticks:
        events = tuple(input_or_inputs)
        pipeline, round_ms = events[0].intakes.pipeline, self.config.rules.round_ms
        if not all(stream.intakes.is_bounded for stream in events):
            # The first tick is due at once, so that even a job drained early saves what it read.
            first_ms = int(1000 * time.time()) // round_ms * round_ms
            impulses = pipeline | PeriodicImpulse(first_ms / 1000, fire_interval=round_ms / 1000)
            return cast(Ticks, impulses | "Ticks" >> beam.Map(_round_end, round_ms))
        if self._as_of_ms is not None:
            return pipeline | "End" >> beam.Create([self._as_of_ms], reshuffle=False)
        return cast(Ticks, events | SumIntakes() | "End" >> beam.Map(_end, self._since_ms))


class SumIntakes(beam.PTransform):
    """From bounded events to one dict, with the `Intake` of each stream that had any."""

    def expand(self, input_or_inputs: Any) -> Any:
        intakes = [stream.intakes for stream in input_or_inputs]
        return intakes | beam.Flatten() | beam.CombineGlobally(_sum_by_stream)


def _round_end(seconds: float, round_ms: int) -> int:
    return round(1000 * float(seconds) / round_ms) * round_ms


def _sum_by_stream(parts: Any) -> Any:
    sums: dict[str, Intake] = {}
    for stream, intake in (item for part in parts for item in part.items()):
        sums[stream] = sums[stream] + intake if stream in sums else intake
    return sums


def _end(intakes: Any, since_ms: int) -> int:
    # With no event at all, a tick at the dawn of time still gets the empty results written.
    return max(since_ms, 1, *(intake.usable.last_ms for intake in intakes.values()))

"""The ticks that move every stage's clock, as milliseconds since 1970."""

import time
from collections.abc import Iterable, Iterator
from typing import cast

import apache_beam as beam
from apache_beam.transforms.periodicsequence import PeriodicImpulse

from ..models.base.rules import Rules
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
        arrivals = [events.arrivals for events in input_or_inputs]
        pipeline, round_ms = arrivals[0].pipeline, self.config.rules.round_ms
        if not all(collection.is_bounded for collection in arrivals):
            # The first tick is due at once, so that even a job drained early saves what it read.
            first_ms = int(1000 * time.time()) // round_ms * round_ms
            impulses = pipeline | PeriodicImpulse(first_ms / 1000, fire_interval=round_ms / 1000)
            return cast(Ticks, impulses | "Ticks" >> beam.Map(_round_end, round_ms))
        if self._as_of_ms is not None:
            return pipeline | "End" >> beam.Create([self._as_of_ms], reshuffle=False)
        last = arrivals | beam.Flatten() | "Last" >> beam.CombineGlobally(_latest)
        return cast(Ticks, last | "End" >> beam.FlatMap(_end, self._since_ms))


def _round_end(seconds: float, round_ms: int) -> int:
    return round(1000 * float(seconds) / round_ms) * round_ms


def _latest(times: Iterable[int]) -> int:
    return max(times, default=0)


def _end(last_ms: int, since_ms: int) -> Iterator[int]:
    # With no event at all, a tick at the dawn of time still gets the empty results written.
    yield max(last_ms, since_ms, 1)

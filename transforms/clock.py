"""The ticks that move every stage's clock, as milliseconds since 1970."""

from collections.abc import Iterable
from typing import Any, cast

import apache_beam as beam

from ..models.feeds.ends import Intake, last_event_ms
from ..models.feeds.timeline import FAR_MS
from ..models.rules.rules import Rules
from .events import Events
from .runtime.base import GraphConfig, Transform
from .runtime.stage import Ticks
from .stream_clock import follow_streams


class Clock(Transform[Iterable[Events], Ticks]):
    """For streams, a tick as each round has been read. For bounded events, one where they end.

    That is at `as_of_ms`, or else at the later of `since_ms` and the last arrival but for strays.
    """

    def __init__(
        self, rules: Rules | GraphConfig, as_of_ms: int | None = None, since_ms: int = 0
    ) -> None:
        super().__init__(rules)
        self._as_of_ms, self._since_ms = as_of_ms, since_ms

    def expand(self, input_or_inputs: Iterable[Events]) -> Ticks:
        events = tuple(input_or_inputs)
        pipeline = events[0].intakes.pipeline
        if streams := [stream.intakes for stream in events if not stream.intakes.is_bounded]:
            return follow_streams(streams, self.config.rules.round_ms, self._since_ms)
        if self._as_of_ms is not None:
            return pipeline | "End" >> beam.Create([self._as_of_ms], reshuffle=False)
        return cast(Ticks, events | SumIntakes() | "End" >> beam.Map(_end, self._since_ms))


class SumIntakes(beam.PTransform):
    """From bounded events to one dict, with the `Intake` of each stream that had any."""

    def expand(self, input_or_inputs: Any) -> Any:
        intakes = [stream.intakes for stream in input_or_inputs]
        return intakes | beam.Flatten() | beam.CombineGlobally(_sum_by_stream)


def _sum_by_stream(parts: Any) -> Any:
    sums: dict[str, Intake] = {}
    for stream, intake in (item for part in parts for item in part.items()):
        sums[stream] = sums[stream] + intake if stream in sums else intake
    return sums


def _end(intakes: Any, since_ms: int) -> int:
    # With no event at all, a tick at the dawn of time still gets the empty results written.
    return max(since_ms, 1, last_event_ms([one.usable for one in intakes.values()], FAR_MS))

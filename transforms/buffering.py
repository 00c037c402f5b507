"""Handles a bundle's elements many at a time."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar, cast

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

Element = TypeVar("Element")

_WINDOWED = cast(WindowedValue, beam.DoFn.WindowedValueParam)


class Buffered(beam.DoFn, Generic[Element]):
    """Unlike `BatchElements`, it keeps the earliest timestamp, so the watermark waits for it."""

    size = 20_000

    def flush(self, elements: list[Element], micros: list[int]) -> Iterable[object]:
        """`micros` are the elements' timestamps."""
        raise NotImplementedError

    def is_full(self, elements: list[Element]) -> bool:
        return len(elements) >= self.size

    def start_bundle(self) -> None:
        self._elements: list[Element] = []
        self._micros: list[int] = []

    def process(self, element: Any, whole: WindowedValue = _WINDOWED) -> Any:
        # Beam takes this method's annotations for type hints, so they say nothing of elements.
        # It runs for every message. A generator, or a `Timestamp`, would double its cost.
        self._elements.append(element)
        self._micros.append(whole.timestamp_micros)
        return self.finish_bundle() if self.is_full(self._elements) else None

    def finish_bundle(self) -> Any:
        elements, micros = self._elements, self._micros
        if not elements:
            return
        self.start_bundle()
        stamped = GlobalWindows.windowed_value(None, Timestamp(micros=min(micros))).with_value
        for output in self.flush(elements, micros):
            if isinstance(output, TaggedOutput):
                yield TaggedOutput(output.tag, stamped(output.value))
            else:
                yield stamped(output)

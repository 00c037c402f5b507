"""Handles a bundle's elements many at a time."""

from collections.abc import Iterable, Iterator
from typing import Any, Generic, TypeVar, cast

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp
from apache_beam.utils.windowed_value import WindowedValue

from ...models.base.sorting import rows_by_group

Element = TypeVar("Element")

_WINDOWED = cast(WindowedValue, beam.DoFn.WindowedValueParam)


class Buffered(beam.DoFn, Generic[Element]):
    """Unlike `BatchElements`, it keeps the timestamps, which say what round an element is for."""

    size = 20_000
    max_bytes = 32 << 20

    def flush(self, elements: list[Element], micros: list[int]) -> Iterable[object]:
        """Takes elements whose `stamps` are equal. `micros` are their own timestamps."""
        raise NotImplementedError

    def stamps(self, micros: np.ndarray) -> np.ndarray:
        """Those that the elements' outputs get."""
        return micros

    def bytes_in(self, element: Any) -> int:
        return len(element) if type(element) is bytes else 0

    def start_bundle(self) -> None:
        self._elements: list[Element] = []
        self._micros: list[int] = []
        self._bytes = 0

    def process(self, element: Any, whole: WindowedValue = _WINDOWED) -> Any:
        # Beam takes this method's annotations for type hints, so they say nothing of elements.
        # It runs for every message. A generator, or a `Timestamp`, would double its cost.
        self._elements.append(element)
        self._micros.append(whole.timestamp_micros)
        self._bytes += self.bytes_in(element)
        is_full = len(self._elements) >= self.size or self._bytes >= self.max_bytes
        return self.finish_bundle() if is_full else None

    def finish_bundle(self) -> Any:
        elements, micros = self._elements, np.array(self._micros, np.int64)
        self.start_bundle()
        for stamp, rows in rows_by_group(self.stamps(micros) if elements else micros).items():
            some = elements if isinstance(rows, slice) else [elements[row] for row in rows]
            yield from stamped(self.flush(some, micros[rows].tolist()), stamp)


def stamped(outputs: Iterable[object], micros: int) -> Iterator[object]:
    """Outputs as `finish_bundle` must give them, with no element to take their time from."""
    windowed = GlobalWindows.windowed_value(None, Timestamp(micros=micros)).with_value
    for output in outputs:
        if isinstance(output, TaggedOutput):
            yield TaggedOutput(output.tag, windowed(output.value))
        else:
            yield windowed(output)

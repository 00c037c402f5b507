"""Dead letters as columns, since a broken export may give millions."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base.columns import Block, Counts, Text
from ..base.labels import Labels
from ..base.packing import stored


@stored("Letters")
@dataclass(frozen=True)
class Letters(Block):
    origin: Labels
    """The stream and the source."""
    position: Counts
    raw: Text
    reason: Text

    @staticmethod
    def of(stream: str, sources: Labels, position: np.ndarray, raw: Any, reason: Any) -> "Letters":
        # A file's name can hold lone surrogates, which cannot be stored.
        names = [
            (stream, name.encode(errors="backslashreplace").decode()) for (name,) in sources.names
        ]
        arrival, position = np.zeros(len(position), np.int64), position.astype(np.int64)
        return Letters(arrival, Labels(sources.codes, names), position, raw, reason)

    def rows(self) -> Iterator[tuple[str, str, int, str, str]]:
        """Each one's stream, source, position, raw text and reason."""
        columns = self.position.tolist(), self.raw.to_pylist(), self.reason.to_pylist()
        for (stream, source), *rest in zip(self.origin.rows(), *columns, strict=True):
            yield stream, source, *rest  # pyright: ignore[reportReturnType]

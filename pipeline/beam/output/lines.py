"""Rows as they stand in the logs of `out`."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ....messages.wire.codecs import Row, epoch_ms, to_line
from ....messages.wire.rows import Rejected
from ....models.base.columns import Block, Codes, Text
from ....models.base.packing import stored
from ....models.rules.rules import UNSEEN


@stored("Lines")
@dataclass(frozen=True)
class Lines(Block):
    """A dead letter has no time, and arrives at 0."""

    log: Codes
    subject: Text
    """Orders the lines of one time, so that the same input gives the same files."""
    line: Text

    @staticmethod
    def of(log: int, rows: list[Any]) -> "Lines":
        times = [0 if isinstance(row, Rejected) else epoch_ms(row.time) for row in rows]
        subjects = pa.array([_subject(row) for row in rows], pa.string())
        lines = pa.array([to_line(row) for row in rows], pa.string())
        return Lines(np.array(times, np.int64), np.full(len(rows), log, np.int8), subjects, lines)


class InOrder:
    """One log's lines, by time and subject. They stay in their blocks, since they may be many."""

    def __init__(self, blocks: list[Lines]) -> None:
        self._lines = pa.chunked_array([block.line for block in blocks], pa.string())
        self._subjects = pa.chunked_array([block.subject for block in blocks], pa.string())
        times = pa.chunked_array([block.arrival for block in blocks], pa.int64())
        table = pa.table({"time": times, "subject": self._subjects})
        keys = [("time", "ascending"), ("subject", "ascending")]
        self.order: np.ndarray = pyarrow.compute.sort_indices(table, keys).to_numpy()  # pyright: ignore

    def all(self) -> Iterable[bytes]:
        return (self._lines[row].as_buffer() for row in self.order.tolist())

    def last_of_each(self) -> list[bytes]:
        last = {self._subjects[row].as_py(): row for row in self.order.tolist()}
        return [self._lines[row].as_py().encode() for _, row in sorted(last.items())]


def _subject(row: Row) -> bytes:
    if isinstance(row, Rejected):
        return f"{row.stream}\0{row.source}\0{row.position:015d}".encode(errors="replace")
    return f"{row.campaign}\0{row.context == UNSEEN:d}{row.context}".encode()

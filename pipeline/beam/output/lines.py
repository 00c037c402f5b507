"""Rows as they stand in the logs of `out`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ....messages.reading.arrays import as_json, bytes_of, pc
from ....messages.wire.codecs import epoch_ms, to_line
from ....models.base.columns import Block, Codes, Text
from ....models.base.inbox import Inbox, Unopened
from ....models.base.packing import stored
from ....models.events.letters import Letters
from ....models.rules.rules import UNSEEN
from ...storage.out_folder import LOGS

LETTERS = LOGS.index("rejected")

_LETTERS_MS = 1
"""A dead letter has no time, and arrives before all that has."""


@stored("Lines")
@dataclass(frozen=True)
class Lines(Block):
    log: Codes
    subject: Text
    """Orders the lines of one time, so that the same input gives the same files."""
    line: Text

    @staticmethod
    def of(log: int, rows: list[Any]) -> "Lines":
        times = np.array([epoch_ms(row.time) for row in rows], np.int64)
        subjects = [f"{row.campaign}\0{row.context == UNSEEN:d}{row.context}" for row in rows]
        texts = (pa.array(own, pa.string()) for own in (subjects, list(map(to_line, rows))))
        return Lines(times, np.full(len(rows), log, np.int8), *texts)

    @staticmethod
    def of_letters(letters: Letters) -> "Lines":
        """As `to_line` would write them, a column at a time."""
        names, codes = letters.origin.names, letters.origin.codes
        stream, source = (
            as_json(pa.array(own, pa.string())).take(codes) for own in zip(*names, strict=True)
        )
        raw, reason = as_json(letters.raw), as_json(letters.reason)
        position = pa.array(letters.position).cast(pa.string())
        subjects = pc.binary_join_element_wise(stream, source, pc.ascii_lpad(position, 15, "0"), "")
        pieces = '{"stream":', stream, ',"source":', source, ',"position":', position
        lines = pc.binary_join_element_wise(
            *pieces, ',"raw":', raw, ',"reason":', reason, "}\n", ""
        )
        log = np.full(len(letters), LETTERS, np.int8)
        return Lines(letters.arrival + _LETTERS_MS, log, subjects, lines)


class InOrder:
    """One log's lines, by time and subject. They stay in their blocks, since they may be many."""

    def __init__(self, blocks: list[Lines]) -> None:
        self._lines = pa.chunked_array([block.line for block in blocks], pa.string())
        self._subjects = pa.chunked_array([block.subject for block in blocks], pa.string())
        times = pa.chunked_array([block.arrival for block in blocks], pa.int64())
        table = pa.table({"time": times, "subject": self._subjects})
        keys = [("time", "ascending"), ("subject", "ascending")]
        self.order: np.ndarray = pc.sort_indices(table, keys).to_numpy()

    def all(self) -> Iterable[bytes]:
        return (self._lines[row].as_buffer() for row in self.order.tolist())

    def last_of_each(self) -> list[bytes]:
        last = {self._subjects[row].as_py(): row for row in self.order.tolist()}
        return [self._lines[row].as_py().encode() for _, row in sorted(last.items())]


class Logs:
    """What one step adds to each log. Large blocks of dead letters are opened one at a time."""

    def __init__(self, inbox: Inbox) -> None:
        bulky = [one for one in inbox.unopened if one.first_ms == _LETTERS_MS]
        self._bulky = sorted(bulky, key=lambda one: _opened(one).subject[0].as_py())
        inbox.unopened = [one for one in inbox.unopened if one.first_ms != _LETTERS_MS]
        inbox.open()
        blocks = inbox.take_all(Lines)
        self.in_order = [InOrder([one[one.log == n] for one in blocks]) for n in range(len(LOGS))]

    def text(self, log: int) -> Iterator[bytes]:
        """In pieces of whole lines."""
        yield from self.in_order[log].all()
        if log == LETTERS:
            yield from (bytes_of(_opened(one).line) for one in self._bulky)


def _opened(later: Unopened) -> Any:
    return next(iter(later.read()))

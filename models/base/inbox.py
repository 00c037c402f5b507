"""What has reached a stage and is not used yet."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from operator import attrgetter
from typing import NamedTuple, TypeVar

from ..rules.rules import Rules
from .columns import Block

Kind = TypeVar("Kind", bound=Block)
Record = TypeVar("Record")

_SLICE_BYTES = 32 << 20
_SLICES_A_WINDOW = 4
"""A slice is no shorter than this allows, since each may go over all of the window before it."""


class Unopened(NamedTuple):
    """Records that take no memory until they are opened."""

    first_ms: int
    """No row of theirs arrives before."""
    size: int
    read: Callable[[], Iterable[object]]
    discard: Callable[[], None]


class Inbox:
    """Records of several kinds. What a stage does not take waits for its next step."""

    def __init__(self, records: Iterable[object] = ()) -> None:
        self.records = list(records)
        self.unopened: list[Unopened] = []
        self.on_progress: Callable[[float], None] | None = None
        """It is told what share of the work is done."""
        self._slice = 0.0, 1.0

    def take(self, kind: type[Kind], until_ms: int) -> Kind:
        """Removes and returns the rows of one kind that have arrived by then."""
        taken = []
        for rows in self.take_all(kind):
            if rows.arrival.max(initial=until_ms) > until_ms:
                due = rows.arrival <= until_ms
                self.records.append(rows[~due])
                rows = rows[due]
            taken.append(rows)
        return kind.concat(taken)

    def take_all(self, kind: type[Record]) -> list[Record]:
        taken = [record for record in self.records if isinstance(record, kind)]
        self.records = [record for record in self.records if not isinstance(record, kind)]
        return taken

    def peek(self, kind: type[Record]) -> Iterator[Record]:
        """All of one kind, opened or not."""
        if sum(one.size for one in self.unopened) < _SLICE_BYTES:
            self.open()
        records = chain(self.records, chain.from_iterable(one.read() for one in self.unopened))
        return (record for record in records if isinstance(record, kind))

    def slices(self, since_ms: int, until_ms: int, rules: Rules) -> Iterator[int]:
        """Ends of rounds to step to, and last `until_ms`. All that is due by each has been opened.

        A long replay is so taken a little at a time, and its memory follows the window.
        No slice ends by `since_ms`, which the stage has passed, though rows may be older.
        """
        waiting, self.unopened = sorted(self.unopened, key=attrgetter("first_ms")), []
        total, done, size = sum(one.size for one in waiting) or 1, 0, 0
        start_ms = max(since_ms + 1, waiting[0].first_ms if waiting else 0)
        for one in waiting:
            end_ms = (rules.round_of(one.first_ms) - 1) * rules.round_ms
            is_long = start_ms + rules.open_ms // _SLICES_A_WINDOW <= end_ms < until_ms
            if size >= _SLICE_BYTES and is_long and total - done - size >= _SLICE_BYTES / 2:
                self._slice = done / total, size / total
                yield end_ms
                self.note_progress(1)
                start_ms, done, size = end_ms + 1, done + size, 0
            self.records += one.read()
            one.discard()
            size += one.size
        self._slice = done / total, 1 - done / total
        yield until_ms

    def open(self) -> None:
        for one in self.unopened:
            self.records += one.read()
            one.discard()
        self.unopened = []

    def note_progress(self, share_of_slice: float) -> None:
        before, share = self._slice
        if self.on_progress:
            self.on_progress(before + share * share_of_slice)

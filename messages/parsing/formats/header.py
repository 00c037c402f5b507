"""Finds a delimited file's separator, its header if it has one, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC

from ..values.layout import Layout, fold
from ..values.timestamps import EARLIEST_MS, read_timestamp

_SEPARATORS = ("\t", ",", ";", "|", "\x01")
_NUMBER = re.compile(r"-?\d[\d.,]*")
_MAX_LINE_CHARACTERS = 100_000

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Dialect:
    """How one delimited file is laid out."""

    separator: str
    width: int
    columns: Mapping[str, tuple[int, ...]]
    """Each field's columns, counted from 0."""
    header: Sequence[str] | None
    start: int
    """How many lines stand above the first row."""

    @property
    def used(self) -> list[int]:
        return sorted({column for columns in self.columns.values() for column in columns})

    @property
    def too_wide(self) -> str:
        return (
            f"the row has more than the file's {self.width} columns; "
            f"quote any value that holds {self.separator!r}"
        )


def sniff_dialect(lines: Sequence[str], name: str, layout: Layout) -> Dialect:
    """Reads the first lines of a file. Raises InputError if a column is missing."""
    tables = {
        separator: [split(line[:_MAX_LINE_CHARACTERS], separator) for line in lines]
        for separator in _SEPARATORS
    }
    separator, above = _named_header(tables, layout) or _unnamed_header(tables, layout)
    rows = tables[separator]
    if above is None:
        width = _modal_width(rows)[1]
        return Dialect(separator, width, layout.locate([""] * width, name), None, 0)
    header = rows[above]
    return Dialect(separator, len(header), layout.locate(header, name), header, above + 1)


def split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _named_header(tables: Mapping[str, Rows], layout: Layout) -> tuple[str, int] | None:
    """The line that names the most columns, if any column goes by name."""
    needed = [column for field in layout.required for column in layout.sources[field]]
    if all(isinstance(column, int) for column in needed):
        return None
    wanted = {fold(str(column)) for columns in layout.sources.values() for column in columns}
    wanted = {name for name in wanted if not name.isdigit()}
    scores = {
        (separator, number): (len(wanted.intersection(fold(cell[:200]) for cell in row)), len(row))
        for separator, rows in tables.items()
        for number, row in enumerate(rows)
        if len(row) > 1
    }
    best = max(scores, key=lambda place: scores[place][0], default=None)
    if best and scores[best][0]:
        return best
    # Nothing matches, so the error should list the line that is most like a header.
    separator = max(tables, key=lambda separator: _modal_width(tables[separator]))
    width = _modal_width(tables[separator])[1]
    widths = [len(row) for row in tables[separator]]
    return separator, widths.index(width) if width in widths else 0


def _unnamed_header(tables: Mapping[str, Rows], layout: Layout) -> tuple[str, int | None]:
    """With columns by position, a header is a line of words above the first that holds a time."""
    column = int(layout.sources["time"][0]) - 1
    timed = {
        separator: [len(row) > max(column, 1) and _is_time(row[column], layout) for row in rows]
        for separator, rows in tables.items()
    }
    separator = max(tables, key=lambda each: (sum(timed[each]), _modal_width(tables[each])))
    rows = tables[separator]
    first_timed = timed[separator].index(True) if any(timed[separator]) else len(rows)
    for number, row in enumerate(rows[:first_timed]):
        cell = row[column].strip() if len(row) > max(column, 1) else ""
        if cell[:1].isalpha() and not any(_NUMBER.fullmatch(cell.strip()) for cell in row):
            return separator, number
    return separator, None


def _is_time(text: str, layout: Layout) -> bool:
    try:
        return read_timestamp(text[:100], UTC, layout.time_format) >= EARLIEST_MS
    except ValueError as error:
        return "day first" in str(error)


def _modal_width(rows: Rows) -> tuple[int, int]:
    """How many rows have the commonest width above 1, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 1))

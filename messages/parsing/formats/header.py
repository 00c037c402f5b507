"""Finds a delimited file's separator, its header if it has one, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .. import limits
from ..arrays import mask_of, pc
from ..decoding.lines import Lines
from ..values.layout import Layout, Places
from ..values.mapping import fold
from ..values.timestamps import EARLIEST_MS, read_timestamp
from ..values.zones import AmbiguousZone
from . import escapes

_SEPARATORS = ("\t", ",", ";", "|", "\x01")
_NUMBER = re.compile(r"-?\d[\d.,]*")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Dialect:
    """How one delimited file is laid out."""

    separator: str
    width: int
    columns: Places
    header: Sequence[str] | None
    start: int
    """How many lines stand above the first row."""
    escaped: bool = False
    """Whether a backslash has been seen to protect a separator, a line end or a quote."""
    missing: InputError | None = None

    @property
    def used(self) -> list[int]:
        return sorted(
            {at for places in self.columns.values() for at in places if isinstance(at, int)}
        )

    @property
    def filler(self) -> str:
        """A pattern for one of the characters that a blank row is made of."""
        return f'[ \t"\ufeff\\x{ord(self.separator):02x}]'

    @property
    def too_wide(self) -> str:
        return (
            f"the row has more than the file's {self.width} columns; "
            f"quote any value that holds {self.separator!r}"
        )


def sniff_dialect(top: Lines, name: str, layout: Layout) -> Dialect:
    """Reads the first lines of a file. Raises InputError if a column is missing."""
    readings = {separator: _best_reading(top, separator) for separator in _SEPARATORS}
    tables = {separator: rows for separator, (rows, _) in readings.items()}
    separator, above = _named_header(tables, layout) or _unnamed_header(tables, layout)
    rows, escaped = readings[separator]
    _check_length(top.part(above or 0, (above or 0) + 1).data, name)
    if above is None:
        width = _modal_width(rows)[1]
        columns, missing = layout.locate([""] * width, name)
        return Dialect(separator, width, columns, None, 0, escaped, missing)
    header = rows[above]
    columns, missing = layout.locate(header, name)
    # Rows above the header are no title if they fit it, as where files were joined or sorted.
    fitting = [n for n, row in enumerate(rows[:above]) if _fits(row, len(header), columns, layout)]
    start = fitting[0] if len(fitting) > 1 else above + 1
    return Dialect(separator, len(header), columns, header, start, escaped, missing)


def _check_length(header: str | bytes, name: str) -> None:
    if len(header) > limits.HEADER_BYTES:
        raise InputError(
            f"{name} has a header, or a first row, of over {limits.HEADER_BYTES:,} bytes. "
            "Export fewer columns."
        )


def _fits(row: Sequence[str], width: int, columns: Places, layout: Layout) -> bool:
    places = [at for key in layout.required for at in columns.get(key, ()) if isinstance(at, int)]
    if len(row) != width or not places or not all(row[at].strip() for at in places):
        return False
    return any(_is_time(row[at], layout) for at in columns.get("time", ()) if isinstance(at, int))


def _best_reading(top: Lines, separator: str) -> tuple[Rows, bool]:
    """The rows, and whether they are more even with backslashes as escapes."""

    def rows_of(lines: Lines) -> Rows:
        return [split(line[: limits.HEADER_BYTES], separator) for line in lines.text().to_pylist()]

    plain = rows_of(top)
    if not escapes.has_escapes(top.data, separator):
        return plain, False
    hidden = escapes.hidden(top, separator)
    rows = rows_of(hidden)
    gain = _modal_width(rows)[0] - _modal_width(plain)[0]
    # A Windows path may end in a backslash too, but has others that protect nothing.
    escaped = gain >= 0 if re.search(rb"\\[^N]", hidden.data) is None else gain > 0
    return (rows, True) if escaped else (plain, False)


def later_headers(
    lines: pa.Array, numbers: np.ndarray, dialect: Dialect, name: str, layout: Layout
) -> dict[int, Dialect]:
    """Those of these lines that are headers, as where files were joined, and what follows each."""
    if dialect.header is None:
        return {}
    known = (_wanted(layout) | set(map(fold, dialect.header))) - {""}
    marks = "".join(f"\\x{ord(separator):02x}" for separator in _SEPARATORS)
    bare = pc.replace_substring_regex(pc.utf8_lower(lines), f"[^\\pL\\pN{marks}]", "")
    cells = pc.split_pattern_regex(bare, f"[{marks}]", max_splits=2 * dialect.width + 100)
    named = mask_of(pc.is_in(cells.flatten(), pa.array(known, pa.string())))
    counts = np.bincount(pc.list_parent_indices(cells).to_numpy()[named], minlength=len(lines))
    found = {}
    for row in np.flatnonzero(counts >= 2).tolist():
        line = lines[row].as_py().lstrip("\ufeff")[: limits.HEADER_BYTES + 1]
        separator = max(_SEPARATORS, key=lambda one: len(known & set(map(fold, split(line, one)))))
        header, number = split(line, separator), int(numbers[row])
        if not any(cell.strip()[:1].isdigit() and fold(cell) not in known for cell in header):
            _check_length(line, f"{name}, from line {number},")
            found[number] = _after(
                header, separator, dialect, f"{name}, from line {number},", layout
            )
    return found


def _after(
    header: Sequence[str], separator: str, first: Dialect, place: str, layout: Layout
) -> Dialect:
    if list(map(fold, header)) == list(map(fold, first.header or ())):
        return replace(first, separator=separator)
    if any(isinstance(one, int) for columns in layout.sources.values() for one in columns):
        raise InputError(
            f"{place} has a second header that differs from the first, so positions no longer "
            f"hold. Give the columns by name in --{layout.setting}."
        )
    columns, missing = layout.locate(header, place)
    return Dialect(separator, len(header), columns, header, 0, missing=missing)


def _wanted(layout: Layout) -> set[str]:
    return {fold(one) for own in layout.sources.values() for one in own if isinstance(one, str)}


def split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)


def _named_header(tables: Mapping[str, Rows], layout: Layout) -> tuple[str, int] | None:
    """The line that names the most columns, or a header above it, if any column goes by name."""
    needed = [column for field in layout.required for column in layout.sources[field]]
    if all(isinstance(column, int) or layout.constant(column) for column in needed) and any(
        isinstance(column, int) for column in layout.sources["time"]
    ):
        return None
    wanted, required = _wanted(layout), {fold(one) for one in needed if isinstance(one, str)}
    named = {
        (separator, number): wanted.intersection(fold(cell[:200]) for cell in row)
        for separator, rows in tables.items()
        for number, row in enumerate(rows)
        if len(row) > 1
    }
    best = max(named, key=lambda place: len(named[place]), default=None)
    if best and named[best]:
        # A later header, with more columns, must not make a title of the rows above it.
        separator, last = best
        for number, row in enumerate(tables[separator][:last]):
            names, below = named.get((separator, number), set()), tables[separator][number + 1]
            heads_rows = len(below) == len(row) and not named.get((separator, number + 1))
            timed = (_is_time(cell, layout) for cell in below)
            if len(names) > 1 and names & required and heads_rows and any(timed):
                return separator, number
        return best
    # Nothing matches, so the error should list the line that is most like a header.
    separator = max(tables, key=lambda separator: _modal_width(tables[separator]))
    width = _modal_width(tables[separator])[1]
    widths = [len(row) for row in tables[separator]]
    return separator, widths.index(width) if width in widths else 0


def _unnamed_header(tables: Mapping[str, Rows], layout: Layout) -> tuple[str, int | None]:
    """With columns by position, a header is a line of words above the first that holds a time."""
    column = next(one for one in layout.sources["time"] if isinstance(one, int)) - 1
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
        return "day first" in str(error) or isinstance(error, AmbiguousZone)


def _modal_width(rows: Rows) -> tuple[int, int]:
    """How many rows have the commonest width above 1, and that width."""
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(((count, width) for width, count in widths.items()), default=(0, 1))

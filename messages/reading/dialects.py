"""Finds a delimited file's separator, escape and header.

`csv.Sniffer` does not serve: it counts characters, which titles and decimal commas upset.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

from . import limits
from .layout import Layout
from .mapping import fold
from .text import Unreadable

SEPARATORS = "\t,;|\x01"

csv.field_size_limit(max(csv.field_size_limit(), limits.ROW_BYTES))


@dataclass(frozen=True)
class Dialect:
    separator: str
    names: tuple[str, ...] = ()
    """The header, or a blank for each column if there is none."""
    is_escaped: bool = False
    """Whether a backslash protects a separator, a line end, a quote or itself."""

    def rows(self, text: str, strict: bool = False) -> Iterator[tuple[list[str], int]]:
        """Each row's cells, and the number of lines up to its end."""
        if self.is_escaped:  # A backslash before anything else, as in \N, stays as it is.
            text = re.sub(rf'(\\[\\"\n{self.separator}])|(\\)', r"\1\2\2", text)
        reader = csv.reader(
            io.StringIO(text, newline="\n"),
            delimiter=self.separator,
            escapechar="\\" if self.is_escaped else None,
            skipinitialspace=True,
            strict=strict,
        )
        return ((row, reader.line_num) for row in reader)

    def may_be_escaped(self, data: bytes) -> bool:
        return b"\\" in data and bool(re.search(rf'\\["\n{self.separator}]'.encode(), data))

    def lines_by_width(self, text: str) -> Counter[int]:
        """How many lines belong to rows of each width above 1, up to any quote that is amiss."""
        lines, start = Counter(), 0
        with suppress(csv.Error):
            for row, end in self.rows(text, strict=True):
                lines[len(row)], start = lines[len(row)] + (end - start) * (len(row) > 1), end
        return lines

    def fitted_to(self, text: str) -> "Dialect":
        """With escapes, once more lines fit the columns so."""
        options = self, replace(self, is_escaped=True)
        return max(options, key=lambda one: one.lines_by_width(text)[len(self.names)])


def sniff(data: bytes, layout: Layout) -> tuple[Dialect, int]:
    """The dialect of the text that begins so, and how many lines stand above its first row."""
    lines = data[: limits.ROW_BYTES].decode(errors="ignore").split("\n")
    top = [line[: limits.HEADER_BYTES + 1] for line in lines[: limits.LINES_ABOVE_HEADER + 1]]
    needed = {fold(name) for name in layout.needed_names}
    # The header is the first line that names two columns, or failing that one.
    named, _, _, separator, above = max(
        (min(len(needed & set(map(fold, cells))), 2), -number, len(cells), separator, number)
        for separator in SEPARATORS
        for number, cells in enumerate(split(line, separator) for line in top)
    )
    dialect = Dialect(separator) if named else _most_even("\n".join(top), layout.last_position)
    rows = [split(line, dialect.separator) for line in top]
    if not needed:
        above = _unnamed_header(rows, len(dialect.names), layout.time_place)
    elif not named:  # The error will list the names in the line that is most like a header.
        above = next((n for n, row in enumerate(rows) if len(row) == len(dialect.names)), 0)
    if len(top[above or 0]) > limits.HEADER_BYTES:
        size = f"{limits.HEADER_BYTES:,} bytes"
        raise Unreadable(f"has a header, or a first row, of over {size}; export fewer columns")
    if above is None:
        return dialect, 0
    # Rows above the header are no title if they fit it, as where a file was sorted.
    fits = [len(row) == len(rows[above]) and any(map(has_number, row)) for row in rows[:above]]
    start = fits.index(True) if len(rows[above]) > 2 and sum(fits) > 1 else above + 1
    return Dialect(dialect.separator, tuple(rows[above])), start


def split(line: str, separator: str) -> list[str]:
    return next(Dialect(separator).rows(line.lstrip("\ufeff")), ([], 0))[0]


def has_number(cell: str) -> bool:
    return cell.strip()[:1].isdigit()


def _most_even(text: str, least_width: int) -> Dialect:
    """A Windows path may end in a backslash too, but has others that protect nothing."""
    scores = {Dialect(",", ("",)): (False, 0, False, 1)}
    for separator, is_escaped in product(SEPARATORS, (False, True)):
        dialect = Dialect(separator, (), is_escaped)
        is_path = "\\" in re.sub(rf'\\[\\"\nN{separator}]', "", text)
        is_likely = is_escaped == (dialect.may_be_escaped(text.encode()) and not is_path)
        for width, lines in dialect.lines_by_width(text).items():
            scores[replace(dialect, names=("",) * width)] = (
                width >= least_width,
                lines,
                is_likely,
                width,
            )
    return max(scores, key=scores.__getitem__)


def _unnamed_header(rows: list[list[str]], width: int, time_place: int) -> int | None:
    """With columns by position, it is a line of words above the first that holds a time."""
    for number, row in enumerate(rows):
        if len(row) >= max(width, time_place + 1) and row[time_place].strip():
            if re.search(r"\d\d", row[time_place]):
                return None
            if not any(map(has_number, row)):
                return number
    return None

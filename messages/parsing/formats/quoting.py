"""Quoted fields in delimited text, which may hold separators and line breaks."""

import csv
import re
from collections.abc import Sequence

import numpy as np

from .. import limits
from ..arrays import RowErrors, matching
from ..decoding.lines import Lines
from .header import Dialect


def has_irregular_quotes(lines: Lines, separator: str) -> bool:
    """Whether any quote is other than around a whole field that ends on its line."""
    if b'"' not in lines.data or _simply_quoted(lines, separator):
        return False
    mark = f"\\x{ord(separator):02x}"
    field = f'(?:"(?:[^"]|"")*"| *(?:[^" {mark}][^{mark}]*)?)'
    return not matching(lines.text(), f"{field}(?:{mark}{field})*").all()


def _simply_quoted(lines: Lines, separator: str) -> bool:
    """A quick test that passes the usual file: quotes in pairs, each around one whole field."""
    data = np.frombuffer(lines.data, np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    if (np.searchsorted(quotes, lines.offsets) % 2).any():
        return False
    # The data end with a line end, which therefore also stands before the first byte.
    outside = data.take(quotes[::2] - 1), data.take(quotes[1::2] + 1)
    return all(((side == ord(separator)) | (side == ord("\n"))).all() for side in outside)


class QuotedRows:
    """Reads the rows that hold quotes, so that one stray quote costs only its own line."""

    def __init__(self, lines: list[str], dialect: Dialect) -> None:
        self._dialect = dialect
        self.lines = lines
        self.cells: dict[int, list[str]] = {}
        self.errors: RowErrors = {}
        self.continuations: list[int] = []
        mark = re.escape(dialect.separator)
        self._closed = re.compile(
            f'(?: *+"(?:[^"]++|"")*+" *+(?:{mark}|\\Z)| *+(?!")[^{mark}\n]*+(?:{mark}|\\Z))*+'
        )
        self._open = re.compile(' *+"(?:[^"]++|"")*+')

    def read(self, quoted: Sequence[int], last: bool) -> int:
        """Returns the number of lines that were dealt with."""
        end = 0
        for start in quoted:
            if start < end:
                continue
            span = self._span(start)
            if span is None and not last:
                return start
            end = start + (span or 1)
            self.lines[start] = "\n".join(self.lines[start:end])
            self.continuations += range(start + 1, end)
            self._split(start, well_quoted=bool(span))
        return len(self.lines)

    def _span(self, start: int) -> int | None:
        """How many lines a row takes: 0 if its quotes are broken, None if the lines run out."""
        row = ""
        for span, line in enumerate(self.lines[start : start + limits.LINES_PER_ROW], 1):
            # Two lines that are each as wide as a row are two rows, whatever their quotes say.
            if span > 1 and self._is_whole(line) and self._is_whole(self.lines[start]):
                return 0
            row = line if span == 1 else f"{row}\n{line}"
            if len(row) > limits.LINE_BYTES:
                return 0
            if span > 1 and '"' not in line:
                continue
            closed = self._closed.match(row)
            end = closed.end() if closed else 0
            if end == len(row):
                return span
            if not self._open.fullmatch(row, end):
                return 0
        return None if start + limits.LINES_PER_ROW > len(self.lines) else 0

    def _is_whole(self, line: str) -> bool:
        return line.count(self._dialect.separator) >= self._dialect.width - 1

    def _split(self, start: int, well_quoted: bool) -> None:
        row, separator = self.lines[start], self._dialect.separator
        cells = row.split(separator)
        if well_quoted:
            try:
                cells = next(csv.reader([row], delimiter=separator, skipinitialspace=True))
            except csv.Error:
                self.errors[start] = "a quoted field is too long"
        elif any('"' in cell for n in self._dialect.used for cell in cells[n : n + 1]):
            self.errors[start] = "a quote is not closed at the end of its field"
        if any(cell.strip() for cell in cells[self._dialect.width :]):
            self.errors.setdefault(start, self._dialect.too_wide)
        self.cells[start] = cells

"""Delimited text. Arrow reads the regular chunks of a file, and the rest go line by line."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from .. import limits
from ..arrays import RowErrors, byte_at, errors_where, lengths_of, mask_of, pc
from ..decoding.lines import TOO_LONG, Lines
from ..values.blocks import Block, RawText, columns_at
from ..values.layout import Layout
from . import escapes
from .header import Dialect, later_headers, sniff_dialect
from .quoting import QuotedRows, has_irregular_quotes


def read_delimited(chunks: Iterator[Lines], name: str, layout: Layout) -> Iterator[Block]:
    head = next(chunks)
    dialect = sniff_dialect(head.part(0, limits.LINES_ABOVE_HEADER + 1), name, layout)
    reader, chunk = _Reader(dialect, name, layout), head.part(dialect.start)
    for following in chain(chunks, [None]):
        blocks, end = reader.read(chunk, last=following is None)
        yield from blocks
        if following is not None:
            rest = chunk.part(end)
            chunk = Lines(rest.data + following.data, rest.first) if len(rest) else following


class _Reader:
    """Follows one file, whose columns change where another was joined to it."""

    def __init__(self, dialect: Dialect, name: str, layout: Layout) -> None:
        self._dialect, self._name, self._layout = dialect, name, layout

    def read(self, lines: Lines, last: bool) -> tuple[list[Block], int]:
        """The rows, and how many lines they took. The others may go on in the next chunk."""
        block, end = self._rows(lines, last)
        odd = _without_time(block, self._dialect)
        if not len(odd):
            return [block], end
        text = block.raw(odd)
        headers = later_headers(text, block.positions[odd], self._dialect, self._name, self._layout)
        if all(dialect.header == self._dialect.header for dialect in headers.values()):
            blank = mask_of(pc.match_substring_regex(text, f"^{self._dialect.filler}*$"))
            keep = np.ones(len(block.positions), bool)
            keep[odd] = ~blank & ~np.isin(block.positions[odd], list(headers))
            return [block.only(keep)], end
        blocks, start = [], 0
        for number, dialect in headers.items():
            blocks += self.read(lines.part(start, number - lines.first), last=True)[0]
            start = number - lines.first + 1
            self._dialect = replace(dialect, escaped=self._dialect.escaped)
        rest, end = self.read(lines.part(start), last)
        return blocks + rest, start + end

    def _rows(self, lines: Lines, last: bool) -> tuple[Block, int]:
        dialect, mark = self._dialect, self._dialect.separator
        if not dialect.escaped:
            if block := _read_regular(lines, dialect):
                return block, len(lines)
            if not escapes.has_escapes(lines.data, mark) or (
                escapes.misfits(escapes.hidden(lines, mark), mark, dialect.width)
                >= escapes.misfits(lines, mark, dialect.width)
            ):
                return _read_irregular(lines, dialect, last)
            self._dialect = replace(dialect, escaped=True)
        lines = lines if last else lines.part(0, escapes.unfinished_row(lines))
        plain = escapes.hidden(lines, mark)
        block, end = _read_regular(plain, dialect), len(lines)
        block, end = (block, end) if block else _read_irregular(plain, dialect, last)
        columns = {
            key: [escapes.revealed(part, mark) for part in parts]
            for key, parts in block.columns.items()
        }

        def raw(rows: np.ndarray) -> pa.Array:
            return escapes.revealed(block.raw(rows), mark, as_written=True)

        return replace(block, columns=columns, raw=raw), min(end, len(lines))


def _read_regular(lines: Lines, dialect: Dialect) -> Block | None:
    """Reads lines that each hold one whole row, or else returns None."""
    if not len(lines) or lines.too_long.any() or has_irregular_quotes(lines, dialect.separator):
        return None
    names = [str(column) for column in dialect.used]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(lines.data),
            arrow_csv.ReadOptions(
                column_names=[str(column) for column in range(dialect.width)],
                block_size=2 * limits.LINE_BYTES,
            ),
            arrow_csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != len(lines):
        return None
    cells = {int(name): table[name].combine_chunks() for name in names}
    return _block(cells, lines, lines.text, {}, dialect)


def _read_irregular(lines: Lines, dialect: Dialect, last: bool) -> tuple[Block, int]:
    """Reads any lines, but for those of a quoted field that may end in the next chunk."""
    text = lines.text()
    too_long = lines.too_long
    quoted = np.flatnonzero(mask_of(pc.match_substring(text, '"')) & ~too_long)
    rows = QuotedRows(text.to_pylist() if len(quoted) else [], dialect)
    end = rows.read(quoted.tolist(), last) if len(quoted) else len(lines)

    parts = pc.split_pattern(
        pc.ascii_rtrim(text, dialect.separator + " "), dialect.separator, max_splits=dialect.width
    )
    widths = np.diff(parts.offsets.to_numpy())
    widths[quoted] = 0
    cells = {column: _nth(parts, widths, column) for column in dialect.used}
    errors = errors_where(widths > dialect.width, dialect.too_wide) | errors_where(
        too_long, TOO_LONG
    )
    if rows.cells:
        whole = np.zeros(len(text), bool)
        whole[list(rows.cells)] = True
        for column in cells:
            values = [row[column] if column < len(row) else "" for row in rows.cells.values()]
            cells[column] = pc.replace_with_mask(
                cells[column], whole, pa.array(values, pa.string())
            )
        text = pa.array(rows.lines, pa.string())
    block = _block(cells, lines, text.take, errors | rows.errors, dialect)
    keep = np.arange(len(lines)) < end
    keep[rows.continuations] = False
    return block.only(keep), end


def _block(
    cells: dict[int, pa.Array], lines: Lines, raw: RawText, errors: RowErrors, dialect: Dialect
) -> Block:
    columns, semicolons = columns_at(dialect.columns, cells, len(lines)), dialect.separator == ";"
    return Block(columns, lines.numbers, raw, errors, semicolons, missing=dialect.missing)


def _nth(parts: pa.Array, widths: np.ndarray, column: int) -> pa.Array:
    """A short row is blank in the columns that it lacks."""
    places = pa.array(parts.offsets.to_numpy()[:-1] + column, mask=widths <= column)
    return parts.values.take(places).fill_null("")


def _without_time(block: Block, dialect: Dialect) -> np.ndarray:
    """The rows that may be blank or a header: those whose time does not begin with a digit."""
    parts = zip(dialect.columns.get("time", ()), block.columns.get("time", ()), strict=True)
    times = next((part for place, part in parts if isinstance(place, int)), None)
    if times is None:
        return np.arange(len(block.positions))
    return np.flatnonzero((lengths_of(times) == 0) | (byte_at(times, 0) - ord("0") > 9))

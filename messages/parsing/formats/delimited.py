"""Delimited text. Arrow reads the regular chunks of a file, and the rest go line by line."""

import re
from collections.abc import Iterator
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from .. import limits
from ..arrays import errors_where, lengths_of, mask_of, pc
from ..decoding.lines import TOO_LONG, Lines
from ..values.blocks import Block
from ..values.layout import Layout
from .header import Dialect, sniff_dialect
from .quoting import QuotedRows, has_irregular_quotes

Cells = dict[int, pa.Array]
"""The columns in use, by their number from 0."""


def read_delimited(chunks: Iterator[Lines], name: str, layout: Layout) -> Iterator[Block]:
    head = next(chunks)
    top = head.part(0, limits.LINES_ABOVE_HEADER + 1).text().to_pylist()
    dialect = sniff_dialect(top, name, layout)
    chunk = head.part(dialect.start)
    for following in chain(chunks, [None]):
        block, unfinished = _read_regular(chunk, dialect), b""
        if block is None and len(chunk):
            block, unfinished = _read_irregular(chunk, dialect, last=following is None)
        if block is not None:
            yield _without_filler(block, dialect)
        if following is not None:
            first = following.first - unfinished.count(b"\n")
            chunk = Lines(unfinished + following.data, first) if unfinished else following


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
    return Block(_fields(cells, dialect), lines.numbers, lines.text, {}, dialect.separator == ";")


def _read_irregular(lines: Lines, dialect: Dialect, last: bool) -> tuple[Block, bytes]:
    """Reads any lines. Also returns those of a quoted field that may end in the next chunk."""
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
    block = Block(
        _fields(cells, dialect),
        lines.numbers,
        text.take,
        errors | rows.errors,
        dialect.separator == ";",
    )
    keep = np.arange(len(lines)) < end
    keep[rows.continuations] = False
    return _only(block, keep), lines.part(end).data


def _nth(parts: pa.Array, widths: np.ndarray, column: int) -> pa.Array:
    """A short row is blank in the columns that it lacks."""
    places = pa.array(parts.offsets.to_numpy()[:-1] + column, mask=widths <= column)
    return parts.values.take(places).fill_null("")


def _without_filler(block: Block, dialect: Dialect) -> Block:
    """Drops blank rows, and the header where joined files repeat it. Neither is an event."""
    times = block.columns["time"][0]
    suspect = lengths_of(times) < 8
    title = dialect.header[dialect.columns["time"][0]].strip() if dialect.header else ""
    if title:
        suspect |= mask_of(pc.ends_with(times, title))
    rows = np.flatnonzero(suspect)
    if not len(rows):
        return block
    words = pc.replace_substring_regex(block.raw(rows), _filler(dialect), "")
    header = re.sub(_filler(dialect), "", "".join(dialect.header or ()))
    keep = np.ones(len(times), bool)
    keep[rows] = ~mask_of(pc.is_in(words, pa.array(["", header])))
    return _only(block, keep)


def _filler(dialect: Dialect) -> str:
    return f'[ \t"\ufeff\\x{ord(dialect.separator):02x}]+'


def _only(block: Block, keep: np.ndarray) -> Block:
    if keep.all():
        return block
    kept, places, raw = np.flatnonzero(keep), np.cumsum(keep) - 1, block.raw
    return Block(
        {field: [part.take(kept) for part in parts] for field, parts in block.columns.items()},
        block.positions[kept],
        lambda rows: raw(kept[rows]),
        {int(places[row]): reason for row, reason in block.errors.items() if keep[row]},
        block.semicolons,
    )


def _fields(cells: Cells, dialect: Dialect) -> dict[str, list[pa.Array]]:
    return {field: [cells[n] for n in columns] for field, columns in dialect.columns.items()}

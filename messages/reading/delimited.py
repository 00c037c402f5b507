"""Delimited text. Arrow reads it where each line is a row of the full width, and `csv` the rest."""

import csv
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from . import limits
from .arrays import byte_at, lengths_of, matching
from .blocks import Block, block_of
from .columns import Columns
from .dialects import SEPARATORS, Dialect, sniff, split
from .layout import Layout
from .mapping import fold
from .text import Lines, Text, Unreadable


def read_delimited(text: Text, layout: Layout) -> Iterator[Block]:
    """Each header governs the rows below it, as where files were joined."""
    for _ in range(limits.HEADERS):
        dialect, above = sniff(text.data, layout)
        text.use(len(text.data) - len(text.data.split(b"\n", above)[-1]), above)
        while True:
            lines = text.lines()
            if not dialect.is_escaped and dialect.may_be_escaped(lines.data):
                dialect = dialect.fitted_to(lines.data.decode())
            regular = _regular(lines, text, dialect, layout)
            block, taken = regular or _ragged(lines, text, dialect, layout)
            block, other_header = _without_headers(block, dialect, layout)
            yield replace(block, semicolons=dialect.separator == ";")
            if other_header:
                break
            text.use(len(lines.data) if regular else lines.offsets[taken], taken)
            if not text.fill():
                return
        if layout.last_position:
            raise Unreadable(
                f"has a second header at line {other_header} that differs from the first, so "
                f"positions no longer hold. Give the columns by name in --{layout.setting}"
            )
        text.use(lines.offsets[other_header - text.line], other_header - text.line)
    raise Unreadable(f"changes its header over {limits.HEADERS} times; give the files apart")


def _regular(
    lines: Lines, text: Text, dialect: Dialect, layout: Layout
) -> tuple[Block, int] | None:
    """The rows, and how many lines they took."""
    data, has_quotes = lines.data, b'"' in lines.data
    # Arrow takes a quote after a space for text, and does not know if the last one is still open.
    if has_quotes and (b' "' in data and f'{dialect.separator} "'.encode() in data):
        return None
    if dialect.is_escaped or data.count(b'"', data.rfind(b"\n", 0, -1) + 1) % 2:
        return None
    read = list(map(str, layout.places_in(dialect.names)))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=list(map(str, range(len(dialect.names))))),
            arrow_csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=read, column_types=dict.fromkeys(read, "string"), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and len(table) != data.count(b"\n"):
        return None
    columns = Columns(dialect.names, lambda n: table[str(n)], len(table))
    positions = np.arange(text.line, text.line + len(table))
    return block_of(columns, positions, layout, lines.text), len(table)


def _ragged(lines: Lines, text: Text, dialect: Dialect, layout: Layout) -> tuple[Block, int]:
    """A short row is blank in the columns that it lacks."""
    width = len(dialect.names)
    try:
        found = list(dialect.rows(lines.data.decode()))
    except csv.Error:
        raise Unreadable(
            f"has a row of over 1 MB, or an unclosed quote, from line {text.line} on"
        ) from None
    found = found if text.is_last else found[:-1]  # The last may go on in the next piece.
    rows, starts = [row for row, _ in found], np.array([0, *(end for _, end in found)])
    for row in np.flatnonzero(np.diff(starts) > 1).tolist():
        own = lines.text(np.arange(starts[row], starts[row + 1])).to_pylist()
        are_rows = all(line.count(dialect.separator) >= width - 1 for line in own if line)
        if not own[0].endswith("\\") and (are_rows or len(rows[row]) < width):
            raise Unreadable(
                f"has a quote at line {text.line + starts[row]} that is not closed, and would "
                "swallow the rows below it. Close it, or export the file with its values in quotes"
            )
    too_wide = f"the row has more than the file's {width} columns; quote any value that holds "
    too_wide += repr(dialect.separator)
    errors = {n: too_wide for n, row in enumerate(rows) if "".join(row[width:]).strip()}

    def fetch(place: int) -> pa.Array:
        return pa.array([row[place] if place < len(row) else "" for row in rows], pa.string())

    columns, raw = Columns(dialect.names, fetch, len(rows)), partial(lines.text, starts=starts)
    return block_of(columns, text.line + starts[:-1], layout, raw, errors), int(starts[-1])


def _without_headers(block: Block, dialect: Dialect, layout: Layout) -> tuple[Block, int]:
    """Drops blank rows and repeats of the header. Stops at another header, and gives its line."""
    odd = np.arange(len(block))
    if (times := block.columns.get("time", [pa.nulls(0)])[0]).type == pa.string():
        odd = np.flatnonzero((lengths_of(times) == 0) | (byte_at(times, 0) - ord("0") > 9))
    marks, raw = SEPARATORS.replace("\x01", r"\x01"), block.raw(odd)
    keep = np.ones(len(block), bool)
    keep[odd] = ~matching(raw, f'[ "\ufeff{marks}]*')
    known = {*map(fold, dialect.names), *map(fold, layout.needed_names)} - {""}
    is_words = ~matching(raw, rf'(?s)(?:.*[{marks}])?[ "]*\d.*') & keep[odd] & any(dialect.names)
    for row, line in zip(odd[is_words].tolist(), raw.filter(is_words).to_pylist(), strict=True):
        splits = {mark: list(map(fold, split(line, mark))) for mark in SEPARATORS}
        if splits[dialect.separator] == list(map(fold, dialect.names)):
            keep[row] = False
        elif any(len(known.intersection(cells)) > 1 for cells in splits.values()):
            keep[row:] = False
            return block.only(keep), int(block.positions[row])
    return block.only(keep), 0

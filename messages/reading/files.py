"""Reads a file of any format, which is recognised by its content and never by its name."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import islice
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from ..errors import InputError
from . import limits
from .avro import AVRO_MAGIC, read_container
from .blocks import Block, record_block
from .conventions import Conventions
from .delimited import read_delimited
from .events import Parsed, read_events
from .json_text import NEXT_OBJECT, decode_joined, decode_lines, is_json_lines, undecoded
from .layout import Layout
from .needs import with_needs_checked
from .parquet import PARQUET_MAGIC, read_arrow, read_parquet
from .selection import Selector
from .text import COMPRESSED, Lines, Text, Unreadable, content_of, damage_named, utf8_chunks

_JSON = re.compile(rb'(?:\s*+(?:```|//).*\n)?\s*+(?:(\[)\s*[{\]]|\{\s*")')
_EXCEL_MAGIC, _ARROW_MAGIC = b"\xd0\xcf\x11\xe0", b"\xff\xff\xff\xff"

Opener = Callable[[], AbstractContextManager[BinaryIO | pa.RecordBatchReader]]
"""Gives a file's bytes as stored, in a stream that can seek, or else a table's rows."""


def read_file(open_file: Opener, name: str, layout: Layout) -> Iterator[Parsed]:
    """Yields the events in blocks.

    Raises InputError for a missing column, an ambiguity that the file does not resolve, or damage.
    """

    def blocks() -> Iterator[Block]:
        selector = Selector(layout)
        try:
            with open_file() as stored:
                selected = map(selector.select, _blocks(stored, layout))
                yield from with_needs_checked(selected, name, layout)
        except Unreadable as error:
            raise InputError(f"{name} {error}.") from None

    conventions = Conventions(layout, blocks)
    for block in blocks():
        parsed = read_events(block, name, layout, conventions)
        if parsed.question:
            raise InputError(f"{name}, {parsed.question}.")
        yield parsed


def _blocks(stored: BinaryIO | pa.RecordBatchReader, layout: Layout) -> Iterator[Block]:
    if isinstance(stored, pa.RecordBatchReader):
        yield from read_arrow(stored, layout)
        return
    limit = limits.expanded(stored.seek(0, io.SEEK_END))
    content = content_of(stored, limit)
    head = content.peek(16)
    if head.startswith(_EXCEL_MAGIC):
        raise Unreadable("is a spreadsheet workbook; save it as CSV")
    if COMPRESSED.match(head):
        raise Unreadable("is compressed twice; decompress it first")
    if head.startswith(PARQUET_MAGIC) and content.seekable():
        yield from read_parquet(content, layout)
    elif head.startswith(PARQUET_MAGIC):
        with tempfile.TemporaryFile() as spool:  # Parquet is read from its end.
            shutil.copyfileobj(content, spool)
            yield from read_parquet(spool, layout)
    elif head.startswith(_ARROW_MAGIC):  # As a data frame is handed over.
        with damage_named("Arrow"):
            yield from read_arrow(pa.ipc.open_stream(content), layout)
    elif head.startswith(AVRO_MAGIC):
        records, first = read_container(content, limit), 1
        while batch := list(islice(records, limits.BLOCK_ROWS // 2)):
            yield record_block(batch, first + np.arange(len(batch)), layout, order=list(batch[0]))
            first += len(batch)
    else:
        yield from _text_blocks(Text(utf8_chunks(content, layout.encoding)), layout)


def _text_blocks(text: Text, layout: Layout) -> Iterator[Block]:
    while text.fill() and text.data.isspace():
        text.use(len(text.data), text.data.count(b"\n"))
    if is_json_lines(text.data):
        return _json_lines(text, layout)
    if start := _JSON.match(text.data):
        return _joined_json(text, layout, is_array=bool(start[1]))
    return read_delimited(text, layout) if text.data else iter(())


def _json_lines(text: Text, layout: Layout) -> Iterator[Block]:
    while text.data:
        lines = text.lines()
        records, numbers = decode_lines(lines.data)
        rows = np.array(numbers, np.int64)
        # A line of many objects would be copied whole for each of them.
        raw = partial(_lines_at, lines, rows) if np.diff(rows).all() else None
        yield record_block(records, text.line + rows, layout, raw)
        text.use(len(lines.data), lines.data.count(b"\n"))
        text.fill()


def _lines_at(lines: Lines, numbers: np.ndarray, rows: np.ndarray) -> pa.Array:
    return lines.text(numbers[rows])


def _joined_json(text: Text, layout: Layout, is_array: bool) -> Iterator[Block]:
    """Only the last object may be broken, as in a cut delivery, since none can be skipped."""
    first = 1
    while text.data:
        records, rest = decode_joined(text.data)
        is_cut = text.is_last and is_array and not text.data.rstrip(b"` \t\n").endswith(b"]")
        text.use(used := len(text.data) - len(rest), text.data.count(b"\n", 0, used))
        has_more = bool(text.is_last and rest and (is_array or NEXT_OBJECT.search(rest)))
        if is_cut or has_more or len(rest) > limits.ROW_BYTES:
            raise Unreadable(f"is JSON that is not valid at line {text.line} or soon after")
        if text.is_last and rest:
            records.append(undecoded(rest))
            text.use(len(rest), 0)
        yield record_block(records, first + np.arange(len(records)), layout)
        first += len(records)
        text.fill()

"""Reads a file of any format, which is recognised by its content and never by its name."""

import io
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from ..errors import InputError
from . import limits
from .arrays import pc
from .decoding.compression import DecompressedStream, Unreadable, compression_of
from .decoding.lines import Lines, as_utf8, read_lines, read_text
from .events.fields import BAD_ENCODING
from .events.normalise import normalise
from .events.selection import select_in_file
from .formats.avro_containers import AVRO_MAGIC, Container
from .formats.delimited import read_delimited
from .formats.json_text import (
    decode_json,
    has_joined_objects,
    has_too_many_values,
    is_json_lines,
    one_object_a_line,
    read_json_lines,
)
from .formats.parquet import PARQUET_MAGIC, read_parquet
from .formats.record_files import Records, record_blocks
from .formats.records import Undecoded
from .values.blocks import Block, Parsed
from .values.conventions import Sniffer
from .values.layout import Layout

_JSON_ARRAY = re.compile(rb"\s*\[\s*[{\]]")
_JSON_OBJECT = re.compile(rb'\s*\{\s*"')
_EXCEL_MAGIC = b"\xd0\xcf\x11\xe0"


def read_file(open_file: Callable[[], BinaryIO], name: str, layout: Layout) -> Iterator[Parsed]:
    """Yields a file's events in blocks. `open_file` gives its bytes as stored, and can seek.

    Raises InputError for a missing column, an ambiguity that the file does not resolve, or a
    damaged file.
    """
    sniffer = Sniffer(lambda: _blocks(open_file, name, layout), name, layout)
    for block in _blocks(open_file, name, layout):
        parsed = normalise(block, name, layout, sniffer.conventions(block))
        _check_encoding(parsed, layout)
        yield parsed


def _check_encoding(parsed: Parsed, layout: Layout) -> None:
    """One garbled row is damage. Many are a code page, and would skew what is learned."""
    garbled = parsed.rejected.filter(pc.ends_with(parsed.rejected["reason"], BAD_ENCODING))
    if not layout.encoding and len(garbled) > max(1, parsed.table.num_rows // 100):
        raise InputError(
            f"{parsed.source}, row {garbled['position'][0]}: the text is not UTF-8, and its code "
            "page cannot be told.\nSave it as UTF-8, or name the code page with --encoding, such "
            "as cp1250, cp1251, gbk, cp932 or cp949."
        )


def _blocks(open_file: Callable[[], BinaryIO], name: str, layout: Layout) -> Iterator[Block]:
    try:
        with ExitStack() as stack:
            stored = stack.enter_context(open_file())
            stored.seek(0, io.SEEK_END)
            limit = max(limits.WHOLE_BYTES, limits.COMPRESSION_RATIO * stored.tell())
            blocks = _blocks_of(_Content(stored, limit), name, layout, stack)
            yield from select_in_file(blocks, name, layout)
    except Unreadable as error:
        raise InputError(f"{name} {error}.") from None


class _Content:
    """A file's decompressed bytes."""

    def __init__(self, stored: BinaryIO, limit: int) -> None:
        self._stored, self.limit = stored, limit
        stored.seek(0)
        self.compression = compression_of(stored.read(16))
        self.head = self.from_start().read(4096)

    def from_start(self) -> Any:
        self._stored.seek(0)
        if self.compression is None:
            return self._stored
        return io.BufferedReader(DecompressedStream(self._stored, self.compression, self.limit))


def _blocks_of(content: _Content, name: str, layout: Layout, stack: ExitStack) -> Iterator[Block]:
    if content.head.startswith(_EXCEL_MAGIC):
        raise Unreadable("is a spreadsheet workbook; save it as CSV")
    if compression_of(content.head):
        raise Unreadable("is compressed twice; decompress it first")
    if content.head.startswith(PARQUET_MAGIC):
        stream = content.from_start()
        if content.compression:  # Parquet is read from its end.
            spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, spool)
            stream = spool
        return read_parquet(stream, name, layout)
    if content.head.startswith(AVRO_MAGIC):
        return _avro_blocks(Container(content.from_start(), content.limit), name, layout)
    return _text_blocks(content, name, layout)


def _text_blocks(content: _Content, name: str, layout: Layout) -> Iterator[Block]:
    chunks = read_lines(read_text(content.from_start(), layout.encoding))
    head = next((chunk for chunk in chunks if not chunk.data.isspace()), None)
    if head is None:
        return iter(())
    blank = len(head.data) - len(head.data.lstrip())
    head = head.part(head.data.count(b"\n", 0, blank))
    is_array, is_object = (form.match(head.data) for form in (_JSON_ARRAY, _JSON_OBJECT))
    in_lines = not is_array and is_json_lines(head)
    if is_object and (not in_lines or head.too_long.any()) and has_joined_objects(head.data):
        chunks = read_lines(one_object_a_line(read_text(content.from_start(), layout.encoding)))
        return record_blocks(_json_lines(chunks), name, layout)
    if in_lines:
        return record_blocks(_json_lines(chain([head], chunks)), name, layout)
    if is_array or is_object:
        return record_blocks(_json_document(content, layout), name, layout)
    return read_delimited(chain([head], chunks), name, layout)


def _json_lines(chunks: Iterator[Lines]) -> Iterator[Records]:
    for values, lines, rows in read_json_lines(chunks):
        # A line of many objects would be copied whole for each of them.
        raw = None if (np.diff(rows) == 0).any() else partial(_text_of, lines, rows)
        yield values, lines.first + rows, raw


def _text_of(lines: Lines, rows: np.ndarray, some: np.ndarray) -> pa.Array:
    return lines.text(rows[some])


def _json_document(content: _Content, layout: Layout) -> Iterator[Records]:
    data = content.from_start().read(limits.WHOLE_BYTES + 1)
    if len(data) > limits.WHOLE_BYTES:
        size = limits.WHOLE_BYTES // limits.MEGABYTE
        raise Unreadable(f"is one JSON value of over {size} MB; write it as JSON Lines")
    if has_too_many_values(data):
        raise Unreadable("is one JSON value with too many parts; write it as JSON Lines")
    value = decode_json(as_utf8(data, layout.encoding))
    if isinstance(value, Undecoded):
        raise Unreadable(f"cannot be read: {value.reason}")
    yield from _numbered(iter(value if isinstance(value, list) else [value]))


def _avro_blocks(container: Container, name: str, layout: Layout) -> Iterator[Block]:
    """A position is that of a field in the schema."""
    sources = (column for columns in layout.sources.values() for column in columns)
    names = {
        n: container.names[n - 1]
        for n in sources
        if isinstance(n, int) and n <= len(container.names)
    }
    records = chain.from_iterable(container.blocks())
    if names:
        records = (record | {n: record[key] for n, key in names.items()} for record in records)
    return record_blocks(_numbered(records), name, layout)


def _numbered(records: Iterator[Any]) -> Iterator[Records]:
    first = 1
    while batch := list(islice(records, limits.BLOCK_ROWS // 2)):
        yield batch, np.arange(first, first + len(batch)), None
        first += len(batch)

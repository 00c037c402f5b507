"""Splits a text file into chunks of whole lines, in UTF-8 with Unix line ends."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from .. import limits
from ..arrays import pc
from .charsets import decode_with_fallback, sniff_encoding
from .compression import Unreadable

READ_BYTES = 16 * limits.MEGABYTE
TOO_LONG = f"the line is longer than {limits.LINE_BYTES // limits.MEGABYTE} MB"


@dataclass(frozen=True)
class Lines:
    """Whole lines, each with its line end. `first` is the line number of the first."""

    data: bytes
    first: int

    @cached_property
    def offsets(self) -> np.ndarray:
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1
        return np.concatenate([[0], ends]).astype(np.int32)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def numbers(self) -> np.ndarray:
        return np.arange(self.first, self.first + len(self), dtype=np.int64)

    @property
    def too_long(self) -> np.ndarray:
        return np.diff(self.offsets) > limits.LINE_BYTES

    def part(self, start: int, stop: int | None = None) -> "Lines":
        stop = len(self) if stop is None else min(stop, len(self))
        part = Lines(self.data[self.offsets[start] : self.offsets[stop]], self.first + start)
        vars(part)["offsets"] = self.offsets[start : stop + 1] - self.offsets[start]
        return part

    def text(self, rows: np.ndarray | None = None) -> pa.Array:
        """Some lines, or all, without their line ends."""
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        lines = pa.Array.from_buffers(pa.string(), len(self), buffers)
        return pc.ascii_rtrim(lines if rows is None else lines.take(rows), "\n")


def read_text(stream: BinaryIO, encoding: str | None) -> Iterator[bytes]:
    return _with_unix_newlines(_transcoded(stream, encoding))


def read_lines(text: Iterator[bytes]) -> Iterator[Lines]:
    """Of a line past the limit, only enough is kept to show that it was."""
    first, rest = 1, b""
    for data in _with_final_newline(text):
        end = data.rfind(b"\n") + 1
        if not end:
            rest = (rest + data[: limits.LINE_BYTES])[: limits.LINE_BYTES + 1]
            continue
        lines = Lines(_valid(b"".join([rest, memoryview(data)[:end]])), first)
        rest = data[end:]
        first += len(lines)
        count = -(-len(lines) // (limits.BLOCK_ROWS * 3 // 2))
        size = -(-len(lines) // count)
        for start in range(0, len(lines), size):
            yield lines.part(start, start + size) if count > 1 else lines


def as_utf8(data: bytes, encoding: str | None) -> bytes:
    """A whole text, as valid UTF-8."""
    if data.isascii() and b"\x00" not in data[:4]:
        return data
    return _valid(b"".join(_transcoded(io.BytesIO(data), encoding)))


def _transcoded(stream: BinaryIO, stated: str | None) -> Iterator[bytes]:
    data = stream.read(READ_BYTES)
    encoding = sniff_encoding(data)
    if encoding is None and stated:
        while data and data.isascii():
            yield data
            data = stream.read(READ_BYTES)
        data += stream.read(4)
        # One setting serves three streams, and the others may be in UTF-8.
        encoding = None if _begins_utf8(data) else stated
    if encoding == "utf-8-sig":
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    try:
        while data:
            yield decoder.decode(data).encode(errors="replace") if decoder else data
            data = stream.read(READ_BYTES)
        if decoder:
            yield decoder.decode(b"", final=True).encode(errors="replace")
    except UnicodeError:
        raise Unreadable(f"is not in {encoding}; correct --encoding") from None


def _begins_utf8(data: bytes) -> bool:
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(data).isascii()
    except UnicodeDecodeError:
        return False


def _with_unix_newlines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in chunks:
        data = chunk.removeprefix(b"\n") if after_return else chunk
        after_return = chunk.endswith(b"\r") if chunk else after_return
        yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _with_final_newline(chunks: Iterator[bytes]) -> Iterator[bytes]:
    previous = b""
    for chunk in filter(None, chunks):
        yield previous
        previous = chunk
    previous = previous.removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z.
    yield previous if previous.endswith(b"\n") else previous + b"\n"


def _valid(data: bytes) -> bytes:
    if data.isascii():
        return data
    try:
        data.decode()
    except UnicodeDecodeError:
        lines = data.split(b"\n")
        return b"\n".join(x if x.isascii() else decode_with_fallback(x).encode() for x in lines)
    return data

"""From stored bytes to lines of UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from . import limits
from .arrays import pc
from .charsets import charset_of, decoded


class Unreadable(ValueError):
    """Input that cannot be split into events. The text completes a sentence about that input."""


@contextmanager
def damage_named(form: str) -> Iterator[None]:
    """Each library raises a dozen kinds of error on broken input."""
    try:
        yield
    except Unreadable:
        raise
    except Exception as error:
        raise Unreadable(f"is damaged or cut short ({form}: {str(error)[:200]!r})") from None


def _only_member(stored: BinaryIO) -> Any:
    archive = zipfile.ZipFile(stored)
    if {"[Content_Types].xml", "content.xml"}.intersection(archive.namelist()):
        raise Unreadable("is a spreadsheet workbook; save it as CSV")
    files = [one for one in archive.infolist() if not re.search("^__MACOSX/|/$", one.filename)]
    # zipfile decompresses its other methods without a bound.
    if len(files) != 1 or files[0].compress_type > zipfile.ZIP_DEFLATED:
        raise Unreadable(f"is a zip archive of {len(files)} files, or a rare kind; unpack it first")
    return archive.open(files[0])


_COMPRESSIONS = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stored: pa.input_stream(stored, "zstd"),
    rb"PK\x03\x04": _only_member,
}
COMPRESSED = re.compile(b"|".join(b"(%b)" % magic for magic in _COMPRESSIONS))


class _Decompressed(io.RawIOBase):
    def __init__(self, content: Any, limit: int) -> None:
        self._content, self._room = content, limit

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with damage_named("compressed"):
            size = self._content.readinto(buffer)
        self._room -= size
        if self._room < 0:
            raise Unreadable("expands past its limit; if it is genuine, decompress it first")
        return size


def content_of(stored: BinaryIO, limit: int) -> io.BufferedReader:
    """The bytes, decompressed if their start asks for that, up to `limit`."""
    stored.seek(0)
    magic, _ = COMPRESSED.match(stored.read(16)), stored.seek(0)
    if magic is None:
        return io.BufferedReader(stored)  # pyright: ignore[reportArgumentType]
    with damage_named("compressed"):
        content = list(_COMPRESSIONS.values())[(magic.lastindex or 0) - 1](stored)
    return io.BufferedReader(_Decompressed(content, limit))


def utf8_chunks(stream: BinaryIO, encoding: str | None) -> Iterator[bytes]:
    """Pieces with Unix line ends. ASCII is the same in any code page, and tells nothing of it."""
    decoder, newlines, charset = None, io.IncrementalNewlineDecoder(None, translate=True), ""
    while data := stream.read(limits.BLOCK_BYTES) + stream.readline(limits.ROW_BYTES):
        if not decoder and (not data.isascii() or b"\0" in data[:2]):
            charset = charset_of(data, encoding)
            decoder = codecs.getincrementaldecoder(charset)("replace")
        if decoder or b"\r" in data:
            text = decoded(decoder.decode(data), charset, encoding) if decoder else data.decode()
            data = newlines.decode(text).encode(errors="replace")
        yield data


@dataclass(frozen=True)
class Lines:
    """Whole lines, each with its line end."""

    data: bytes

    @cached_property
    def offsets(self) -> np.ndarray:
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1
        return np.append(0, ends).astype(np.int32)

    def text(self, rows: np.ndarray, starts: np.ndarray | None = None) -> pa.Array:
        """Some lines, or some rows that begin at the lines `starts`, without their line ends."""
        if not len(rows):
            return pa.array([], pa.string())
        offsets = self.offsets if starts is None else self.offsets[starts]
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        lines = pa.Array.from_buffers(pa.string(), len(offsets) - 1, buffers)
        return pc.ascii_rtrim(lines.take(rows), "\n")


class Text:
    """A file's text. What its reader has not yet used of one piece begins the next."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._ahead = chunks, next(chunks, None)
        self.data, self.line = b"", 1

    @property
    def is_last(self) -> bool:
        return self._ahead is None

    def fill(self) -> bool:
        """Says whether anything is left."""
        if len(self.data) > limits.ROW_BYTES:
            raise Unreadable(f"has a row of over 1 MB, or an unclosed quote, at line {self.line}")
        if self._ahead is not None:
            self.data, self._ahead = self.data + self._ahead, next(self._chunks, None)
            if self.is_last and not self.data.endswith(b"\n"):
                self.data = self.data.removesuffix(b"\x1a") + b"\n"  # DOS ends with Ctrl-Z.
        return bool(self.data)

    def lines(self) -> Lines:
        return Lines(self.data[: self.data.rfind(b"\n") + 1])

    def use(self, size: int, lines: int) -> None:
        self.data, self.line = self.data[size:], self.line + lines

"""Detects compression by its magic bytes, and decompresses up to a size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from types import SimpleNamespace
from typing import Any, BinaryIO

import pyarrow as pa

from .. import limits

DECOMPRESSION_ERRORS = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
)
"""What the decompressors raise on a broken stream."""

_BZIP2 = re.compile(rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)")
_MAGIC = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"PK\x03\x04": "zip",
}


class Unreadable(ValueError):
    """Input that cannot be split into events. The text completes a sentence about that input."""


def compression_of(head: bytes) -> str | None:
    if _BZIP2.match(head):
        return "bzip2"
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


class DecompressedStream(io.RawIOBase):
    """The content of a compressed stream, which may not grow past `limit` bytes."""

    def __init__(self, stored: BinaryIO, compression: str, limit: int) -> None:
        self._compression, self._limit, self._size = compression, limit, 0
        try:
            self._content = _open(stored, compression)
        except (*DECOMPRESSION_ERRORS, RuntimeError, UnicodeError) as error:
            raise self._damaged(error) from None

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._content.read(len(buffer))
        except DECOMPRESSION_ERRORS as error:
            raise self._damaged(error) from None
        self._size += len(data)
        if self._size > self._limit:
            raise Unreadable(
                f"expands past its limit of {self._limit // limits.MEGABYTE:,} MB; "
                "if it is genuine, decompress it first"
            )
        buffer[: len(data)] = data
        return len(data)

    def _damaged(self, error: Exception) -> Unreadable:
        return Unreadable(f"is damaged or cut short ({self._compression}: {error})")


def decompress(data: bytes, compression: str, limit: int) -> bytes:
    with io.BufferedReader(DecompressedStream(io.BytesIO(data), compression, limit)) as content:
        return content.read(limit + 1)


def _open(stored: BinaryIO, compression: str) -> Any:
    if compression == "gzip":
        return gzip.GzipFile(fileobj=stored, mode="rb")
    if compression == "bzip2":
        return bz2.BZ2File(stored)
    if compression == "xz":
        return lzma.LZMAFile(stored)
    if compression == "zstd":
        # Arrow closes what it is given, and the caller may want to read the file again.
        unclosable = SimpleNamespace(read=stored.read, closed=False, close=lambda: None)
        return pa.CompressedInputStream(pa.PythonFile(unclosable, mode="r"), "zstd")
    return _only_member(zipfile.ZipFile(stored))


def _only_member(archive: zipfile.ZipFile) -> Any:
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX/")]
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise Unreadable("is a spreadsheet workbook; save it as CSV")
    members = [name for name in names if not name.endswith("/")]
    if len(members) != 1:
        raise Unreadable(f"is a zip archive of {len(members)} files; unpack it first")
    if archive.getinfo(members[0]).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # zipfile decompresses its other methods without a bound.
        raise Unreadable("is a zip archive in an unusual method; unpack it first")
    return archive.open(members[0])

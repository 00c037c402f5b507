"""Avro container files. fastavro decodes the records; blocks are decompressed here, to a limit."""

import io
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import fastavro
import orjson
import pyarrow as pa

from .. import limits
from ..decoding.charsets import quoted
from ..decoding.compression import DECOMPRESSION_ERRORS, Unreadable, decompress

AVRO_MAGIC = b"Obj\x01"

_SYNC_BYTES = 16
_MAX_VALUES = 10_000
_UTC_TIMES = ("timestamp-millis", "timestamp-micros", "timestamp-nanos")
_STREAM_CODECS = {"bzip2": "bzip2", "xz": "xz", "zstandard": "zstd"}
_ZERO_SIZE = "has a schema with values that take no room, which could repeat without end"


class Container:
    """An Avro container, which may expand to `limit` bytes. Raises Unreadable if it is broken."""

    def __init__(self, stream: BinaryIO, limit: int) -> None:
        self._stream, self._remaining_bytes = stream, limit
        self._read(len(AVRO_MAGIC))
        header = self._read_header()
        self._sync = self._read(_SYNC_BYTES)
        self._codec = header.get(b"avro.codec", b"null").decode(errors="replace")
        try:
            schema = orjson.loads(header[b"avro.schema"])
            self.names: list[str] = [str(field["name"]) for field in schema["fields"]]
            if not _measure(schema, {}, 0)[0]:
                raise Unreadable(_ZERO_SIZE)
            self._schema = fastavro.parse_schema({"type": "array", "items": schema})
        except Unreadable:
            raise
        except Exception:  # fastavro raises a dozen kinds.
            raise Unreadable("is Avro without a valid schema of records") from None

    def blocks(self) -> Iterator[list[Any]]:
        while first := self._stream.read(1):
            count = self._read_long(first)
            data = self._decompressed(self._read(self._read_long()))
            if self._read(_SYNC_BYTES) != self._sync or not 0 <= count <= len(data):
                raise Unreadable("is damaged Avro")
            if count > 4 * limits.BLOCK_ROWS:
                raise Unreadable(f"has an Avro block of over {4 * limits.BLOCK_ROWS:,} records")
            yield self._decoded(count, data)

    def _decoded(self, count: int, data: bytes) -> list[Any]:
        # Read as one array, a block costs one call instead of one a record.
        array = io.BytesIO()
        fastavro.schemaless_writer(array, "long", count)
        array.write(data + b"\x00" if count else data)
        end = array.tell()
        array.seek(0)
        try:
            records: Any = fastavro.schemaless_reader(
                array, self._schema, None, handle_unicode_errors="replace"
            )
        except Exception:  # fastavro raises a dozen kinds.
            raise Unreadable("is damaged Avro") from None
        if array.tell() != end or len(records) != count:
            raise Unreadable("is damaged Avro")
        return records

    def _decompressed(self, stored: bytes) -> bytes:
        limit = min(self._remaining_bytes, limits.WHOLE_BYTES)
        try:
            data = _decompress_block(stored, self._codec, limit)
        except DECOMPRESSION_ERRORS:
            raise Unreadable("is damaged Avro") from None
        if data is None or len(data) > limit:
            raise Unreadable("is Avro that expands past its limit; write it in smaller blocks")
        self._remaining_bytes -= len(data)
        return data

    def _read_header(self) -> dict[bytes, bytes]:
        header = {}
        while count := self._read_long():
            if count < 0:
                self._read_long()
            for _ in range(abs(count)):
                key = self._read(self._read_long())
                header[key] = self._read(self._read_long())
                if len(header[key]) > limits.MEGABYTE or len(header) > _MAX_VALUES:
                    raise Unreadable("is Avro with a header past its limit")
        return header

    def _read_long(self, first: bytes = b"") -> int:
        value = 0
        for shift in range(0, 70, 7):
            byte = (first if first and not shift else self._read(1))[0]
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                return (value >> 1) ^ -(value & 1)
        raise Unreadable("is damaged Avro")

    def _read(self, size: int) -> bytes:
        data = self._stream.read(size) if 0 <= size <= limits.WHOLE_BYTES else b""
        if len(data) != size:
            raise Unreadable("is Avro that is damaged or cut short")
        return data


def _decompress_block(stored: bytes, codec: str, limit: int) -> bytes | None:
    if codec == "null":
        return stored
    if codec == "deflate":
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(stored, limit + 1)
    if codec in _STREAM_CODECS:
        return decompress(stored, _STREAM_CODECS[codec], limit)
    if codec != "snappy":
        raise Unreadable(f"is Avro in the unknown codec {quoted(codec)}")
    size = 0
    for place, byte in enumerate(stored[:5]):
        size |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            break
    if size > limit:
        return None
    data = pa.Codec("snappy").decompress(stored[:-4], size, asbytes=True)
    if zlib.crc32(data).to_bytes(4) != stored[-4:]:
        raise Unreadable("is damaged Avro")
    return data


def _measure(kind: Any, named: dict[str, Any], depth: int) -> tuple[bool, int]:
    """Whether a type takes any bytes, and how many values it holds. Refuses a schema that lets a
    few bytes stand for endless work.

    Also drops the logical type from UTC timestamps: they are read faster as plain longs, and
    one out of range is then a dead letter instead of the end of its block.
    """
    if depth > limits.NESTING:
        raise Unreadable(f"has a schema nested more than {limits.NESTING} deep")
    if isinstance(kind, str):
        measured = named.get(kind.rpartition(".")[2], (kind != "null", 1))
        if measured is None:
            raise Unreadable("has a recursive schema, whose nesting has no limit")
        return measured
    if isinstance(kind, list):
        return True, max((_measure(each, named, depth)[1] for each in kind), default=1)
    if kind.get("logicalType") in _UTC_TIMES:
        del kind["logicalType"]
    if kind["type"] in ("array", "map"):
        takes_bytes, values = _measure(kind.get("items", kind.get("values")), named, depth + 1)
        if not takes_bytes:
            raise Unreadable(_ZERO_SIZE)
        return True, values
    if kind["type"] not in ("record", "error", "fixed"):
        return _measure(kind["type"], named, depth)
    name = kind["name"].rpartition(".")[2]
    named[name] = None
    parts = [_measure(field["type"], named, depth + 1) for field in kind.get("fields", ())]
    values = 1 + sum(values for _, values in parts)
    if values > _MAX_VALUES:
        raise Unreadable(f"has a schema of more than {_MAX_VALUES:,} fields")
    named[name] = (kind.get("size", 0) > 0 or any(nonempty for nonempty, _ in parts), values)
    return named[name]

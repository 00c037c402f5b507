"""Avro. fastavro decodes it all, but would let a few bytes expand, or repeat, without end."""

import io
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import fastavro
import orjson
import pyarrow as pa
from fastavro.read import HEADER_SCHEMA

from ..wire.codecs import EVENT_SCHEMAS, schema_text
from . import limits
from .text import Unreadable, content_of, damage_named

AVRO_MAGIC = b"Obj\x01"


def read_container(stream: io.BufferedReader, limit: int) -> Iterator[Any]:
    """The records. All blocks together may expand to `limit` bytes."""
    with damage_named("Avro"):
        header = _read(stream, HEADER_SCHEMA)
        written = orjson.loads(header["meta"]["avro.schema"])
        _takes_room({"type": "array", "items": written}, {})
        schema = fastavro.parse_schema(written)
        while stream.peek(1):
            count, stored = _read(stream, "long"), _read(stream, "bytes")
            room = min(limit, limits.AVRO_BLOCK_BYTES)
            data = _decompressed(stored, header["meta"].get("avro.codec", b"null"), room)
            if len(data) > room or count > limits.AVRO_BLOCK_RECORDS:
                raise Unreadable("is Avro that expands past its limit; write it in smaller blocks")
            block, limit = io.BytesIO(data), limit - len(data)
            records = [_read(block, schema) for _ in range(count)]
            if stream.read(16) != header["sync"] or block.read(1):
                raise ValueError("a block does not end at its marker")
            yield from records


def decode_datum(data: bytes, stream: str) -> dict[str, Any] | None:
    """The event, if these bytes are exactly one in the stream's own schema."""
    with suppress(Exception):
        record = _read(buffer := io.BytesIO(data), _event_schema(stream))
        return record if buffer.tell() == len(data) else None
    return None


@cache
def _event_schema(stream: str) -> Any:
    """Times stay plain numbers, which are quicker."""
    text = schema_text(EVENT_SCHEMAS[stream]).replace('"logicalType"', '"doc"')
    return fastavro.parse_schema(orjson.loads(text))


def _read(stream: Any, schema: Any) -> Any:
    return fastavro.schemaless_reader(stream, schema, None, handle_unicode_errors="replace")


def _decompressed(stored: bytes, codec: bytes, limit: int) -> bytes:
    if codec == b"deflate":
        return zlib.decompressobj(-zlib.MAX_WBITS).decompress(stored, limit + 1)
    if codec == b"snappy":
        # Its size comes first, as a varint that Avro's own reader takes for a signed one.
        half = _read(io.BytesIO(stored), "long")
        size = min(2 * half if half >= 0 else -2 * half - 1, limit)
        data = pa.Codec("snappy").decompress(stored[:-4], size, asbytes=True)
        return data if zlib.crc32(data).to_bytes(4) == stored[-4:] else b""
    return stored if codec == b"null" else content_of(io.BytesIO(stored), limit).read()


def _takes_room(kind: Any, named: dict[str, bool | None]) -> bool:
    """Whether a type's values take any bytes. Refuses one that could go on for ever."""
    if isinstance(kind, list):
        return all(_takes_room(branch, named) or True for branch in kind)
    if isinstance(kind, str):
        if (takes_room := named.get(kind.rpartition(".")[2], kind != "null")) is None:
            raise Unreadable("has a recursive schema, whose nesting has no limit")
        return takes_room
    if kind["type"] not in ("array", "map", "record", "error", "fixed"):
        return _takes_room(kind["type"], named)
    name = kind.get("name", "").rpartition(".")[2]
    named[name] = None
    parts = [one["type"] for one in kind.get("fields", ())] or [
        kind.get("items", kind.get("values"))
    ]
    sizes = [_takes_room(part, named) for part in parts if part]
    if sizes and not any(sizes):
        raise Unreadable("has a schema with values that take no room, which could never end")
    named[name] = bool(sizes or kind.get("size"))
    return bool(named[name])

"""Records as versioned bytes: the one format of Beam's elements, its state, and checkpoints.

After the magic number, the version and a length comes a JSON header that names each record and
field, then the arrays' raw buffers. A field added later needs a default, and old bytes still open.
"""

import struct
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
import orjson
import pyarrow as pa

VERSION = 1

_PREFIX = struct.Struct("<3sBI")
_MAGIC = b"BLF"
_ALIGNMENT = 8
_RECORDS: dict[str, type] = {}
_FIELDS: dict[type, tuple[str, ...]] = {}

Record = TypeVar("Record", bound=type)


def stored(record: Record) -> Record:
    """Lets a dataclass be packed. Its name and its fields' names become part of the format."""
    _RECORDS[record.__name__] = record
    _FIELDS[record] = tuple(field.name for field in fields(record))
    return record


def pack(record: Any) -> bytes:
    buffers: list[Any] = []
    header = orjson.dumps(_describe(record, buffers))
    header += b" " * (-len(header) % _ALIGNMENT)
    return b"".join([_PREFIX.pack(_MAGIC, VERSION, len(header)), header, *buffers])


def unpack(data: bytes) -> Any:
    magic, version, length = _PREFIX.unpack_from(data)
    if magic != _MAGIC:
        raise ValueError("these bytes were not written by bidlift")
    if version > VERSION:
        raise ValueError(f"format {version} is from a later bidlift, which is needed to read it")
    end = _PREFIX.size + length
    body = _Body(bytearray(memoryview(data)[end:]))
    return _restore(orjson.loads(data[_PREFIX.size : end]), body)


def _describe(value: Any, buffers: list[Any]) -> Any:
    if isinstance(value, np.ndarray):
        buffers += [np.ascontiguousarray(value), bytes(-value.nbytes % _ALIGNMENT)]
        return {"array": value.dtype.str, "shape": value.shape}
    if names := _FIELDS.get(type(value)):
        described = {name: _describe(getattr(value, name), buffers) for name in names}
        return {"record": type(value).__name__, "fields": described}
    if isinstance(value, pa.Array):
        return {"text": [_describe(part, buffers) for part in text_buffers(value)]}
    if isinstance(value, list):
        return {"list": [_describe(item, buffers) for item in value]}
    # What is left is a scalar, or a tuple of text.
    return value.item() if isinstance(value, np.generic) else value


def text_buffers(text: Any) -> tuple[np.ndarray, np.ndarray]:
    """An Arrow string array's offsets, from zero, and its bytes."""
    if len(text) == 0:
        return np.zeros(1, np.int32), np.zeros(0, np.uint8)
    _, offsets, data = text.buffers()
    offsets = np.frombuffer(offsets, np.int32, len(text) + 1, 4 * text.offset)
    data = np.frombuffer(data or b"", np.uint8)
    return offsets - offsets[0], data[offsets[0] : offsets[-1]]


class _Body:
    """Hands out the arrays in the order in which they were written."""

    def __init__(self, data: bytearray) -> None:
        self._data = data
        self._position = 0

    def next_array(self, dtype: str, shape: list[int]) -> np.ndarray:
        array = np.ndarray(shape, dtype, self._data, self._position)
        self._position += array.nbytes + -array.nbytes % _ALIGNMENT
        return array


def _restore(node: Any, body: _Body) -> Any:
    if isinstance(node, list):
        return tuple(tuple(item) if isinstance(item, list) else item for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return body.next_array(node["array"], node["shape"])
    if "record" in node:
        values = {name: _restore(field, body) for name, field in node["fields"].items()}
        return _RECORDS[node["record"]](**values)
    if "text" in node:
        offsets, data = (_restore(part, body) for part in node["text"])
        buffers = pa.py_buffer(offsets), pa.py_buffer(data)
        return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)
    return [_restore(item, body) for item in node["list"]]

"""Records as versioned bytes: the one format of Beam's elements, its state, and checkpoints.

After the magic number, the version and a length comes a JSON header that names each record and
field, then the arrays' raw buffers. A field added later needs a default, and old bytes still open.
"""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson
import pyarrow as pa

VERSION = 3

_PREFIX = struct.Struct("<3sBI")
_MAGIC, _COMPRESSED = b"BLF", b"BLZ"
_ALIGNMENT = 8
_PLAIN = frozenset([str, int, bool, type(None)])

Record = TypeVar("Record", bound=type)


class _Schema(NamedTuple):
    name: str
    fields: dict[str, str | None]
    """Each field's name in the code, by its name in the format."""
    restore: Callable[..., Any]
    values: Callable[[Any], Mapping[str, Any]]


_BY_NAME: dict[str, _Schema] = {}
_BY_TYPE: dict[type, _Schema] = {}


def stored(
    name: str, renamed: Mapping[str, str | None] | None = None
) -> Callable[[Record], Record]:
    """Lets a dataclass be packed under `name`, which is part of the format for good.

    So are its fields' names. `renamed` maps one that the format holds to its new name in the code,
    or to None if it is no use any more. A class with a `from_stored` method is restored by that,
    and any other by its constructor. One with `to_stored` gives its fields by that.
    """

    def register(record: Record) -> Record:
        if name in _BY_NAME:
            raise TypeError(f"{record.__qualname__} cannot be stored as {name}: that name is taken")
        names = [field.name for field in fields(record)]
        in_format = {new: old for old, new in (renamed or {}).items() if new}
        own: dict[str, str | None] = {in_format.get(field, field): field for field in names}
        if len(own) < len(names) or not in_format.keys() <= set(names):
            raise TypeError(f"{name} must store each of its fields under a name of its own")
        own |= {old: None for old, new in (renamed or {}).items() if new is None}
        schema = _Schema(
            name, own, getattr(record, "from_stored", record), getattr(record, "to_stored", vars)
        )
        _BY_NAME[name] = _BY_TYPE[record] = schema
        return record

    return register


def retired(name: str, restore: Callable[..., Any]) -> None:
    """Lets a record that is no longer written be read: `restore` is called with its fields."""
    _BY_NAME[name] = _Schema(name, {}, restore, vars)


def stored_name(record: type) -> str:
    return _BY_TYPE[record].name


def pack(record: Any) -> bytes:
    """Raises TypeError for a value that would not come back as it went in."""
    return b"".join(packed_parts(record))


def packed_parts(record: Any) -> list[Any]:
    """The buffers that `pack` joins."""
    buffers: list[Any] = []
    header = orjson.dumps(_describe(record, buffers))
    header += b" " * (-len(header) % _ALIGNMENT)
    return [_PREFIX.pack(_MAGIC, VERSION, len(header)), header, *buffers]


def compressed(data: bytes) -> bytes:
    """Packed bytes, made smaller with Zstandard. `unpack` takes either."""
    return _PREFIX.pack(_COMPRESSED, VERSION, len(data)) + pa.compress(data, "zstd", asbytes=True)


def unpack(data: bytes | memoryview) -> Any:
    """Arrays are copied out of `data`, unless it is writable."""
    magic, version, length = _PREFIX.unpack_from(data)
    if magic not in (_MAGIC, _COMPRESSED):
        raise ValueError("these bytes were not written by bidlift")
    if version > VERSION:
        raise ValueError(f"format {version} is from a later bidlift, which is needed to read it")
    if magic == _COMPRESSED:
        return unpack(pa.decompress(memoryview(data)[_PREFIX.size :], length, "zstd", asbytes=True))
    view, end = memoryview(data), _PREFIX.size + length
    body = _Body(bytearray(view[end:]) if view.readonly else view[end:])
    return _restore(orjson.loads(view[_PREFIX.size : end]), body)


def _describe(value: Any, buffers: list[Any]) -> Any:
    if type(value) in _PLAIN:
        return value
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            raise TypeError("an array of Python objects cannot be packed")
        buffers += [np.ascontiguousarray(value), bytes(-value.nbytes % _ALIGNMENT)]
        return {"array": value.dtype.str, "shape": value.shape}
    if type(value) is tuple:
        return [_describe(item, buffers) for item in value]
    if schema := _BY_TYPE.get(type(value)):
        own, values = schema.fields.items(), schema.values(value)
        described = {name: _describe(values[field], buffers) for name, field in own if field}
        return {"record": schema.name, "fields": described}
    if isinstance(value, pa.StringArray) and not value.null_count:
        return {"text": [_describe(part, buffers) for part in text_buffers(value)]}
    if isinstance(value, list):
        return {"list": [_describe(item, buffers) for item in value]}
    return _describe_scalar(value.item() if isinstance(value, np.generic) else value)


def _describe_scalar(value: object) -> object:
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}  # JSON has no such numbers.
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"this {type(value).__name__} cannot be packed: {value!r:.200}")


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

    def __init__(self, data: bytearray | memoryview) -> None:
        self._data = data
        self._position = 0

    def next_array(self, dtype: str, shape: list[int]) -> np.ndarray:
        array = np.ndarray(shape, dtype, self._data, self._position)
        self._position += array.nbytes + -array.nbytes % _ALIGNMENT
        return array


def _restore(node: Any, body: _Body) -> Any:
    if isinstance(node, list):
        return tuple([item if type(item) is str else _restore(item, body) for item in node])
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return body.next_array(node["array"], node["shape"])
    if "record" in node:
        schema, described = _BY_NAME[node["record"]], node["fields"].items()
        values = [
            (schema.fields[name] if schema.fields else name, _restore(value, body))
            for name, value in described
        ]
        return schema.restore(**{field: value for field, value in values if field})
    if "text" in node:
        offsets, data = (_restore(part, body) for part in node["text"])
        buffers = pa.py_buffer(offsets), pa.py_buffer(data)
        return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)
    if "float" in node:
        return float(node["float"])
    return [_restore(item, body) for item in node["list"]]

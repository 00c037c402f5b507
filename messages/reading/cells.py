"""A column of any type as text, numbers, flags or timestamps, which are all that fields hold."""

from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from . import limits
from .arrays import bytes_of, lengths_of, pc
from .columns import Values
from .labels import float_label
from .layout import AMOUNTS

NESTED = "\ufffc"
"""Stands for a list or an object."""

_AVRO_BRANCHES = {"string", "long", "int", "double", "float", "boolean", "bytes"}
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}


def plain(values: Values, field: str) -> pa.Array:
    if isinstance(values, list):
        return _of_objects(values, field)
    chunks = getattr(values, "chunks", [values]) or [pa.nulls(0)]
    return pa.concat_arrays([_of_arrow(chunk, field) for chunk in chunks])


def repeated(values: pa.Array, rows: Any) -> pa.Array:
    """One huge string is cut before it is copied for every row that shares it."""
    if values.type == pa.string() and lengths_of(values).max(initial=0) > limits.FIELD_BYTES:
        values = pc.utf8_slice_codeunits(values, 0, limits.FIELD_BYTES + 1)
    return values.take(rows)


def _of_arrow(column: Any, field: str) -> pa.Array:
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return repeated(_of_arrow(column.dictionary, field), column.indices)
    if types.is_nested(kind):
        return pc.if_else(column.is_valid(), NESTED, "")
    if (
        kind == pa.string()
        or types.is_integer(kind)
        or types.is_timestamp(kind)
        or types.is_decimal(kind)
    ):
        return column
    if kind in (pa.float32(), pa.float64(), pa.bool_()):
        return column
    with suppress(pa.ArrowException):
        text = column.cast(pa.string())
        is_bytes = isinstance(kind, pa.BaseExtensionType) or "binary" in str(kind)
        if not is_bytes or b"\0" not in bytes_of(text):
            text.validate(full=True)
            return text
    return pa.array([as_text(value, field) for value in column.to_pylist()], pa.string())


def _of_objects(values: list[Any], field: str) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if dict in kinds:
        values = list(map(_unwrapped, values))
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float} and field in AMOUNTS:
        kinds = {float}
    if len(kinds) == 1 and (kind := _ARROW_TYPES.get(kinds.pop())):
        with suppress(OverflowError, UnicodeError, pa.ArrowException):
            return pa.array(values, kind)
    return pa.array([as_text(value, field) for value in values], pa.string())


def _unwrapped(value: Any) -> Any:
    """Avro's JSON writes a union's value as {"double": 1.5}."""
    is_union = type(value) is dict and len(value) == 1 and value.keys() <= _AVRO_BRANCHES
    return next(iter(value.values())) if is_union else value


def as_text(value: Any, field: str = "") -> str | None:
    """Writes a value of any type as text that reads back the same."""
    match value:
        case None:
            return None
        case np.number() | np.bool_():
            return as_text(value.item(), field)
        case str():
            data = value[: limits.FIELD_BYTES + 1].encode(errors="surrogatepass")
            return data.decode(errors="replace")
        case bytes():  # Sixteen bytes that spell no words are a UUID.
            text = value[: 4 * limits.FIELD_BYTES].decode(errors="replace")
            is_words = len(value) != 16 or (text.isprintable() and "\ufffd" not in text)
            return text if is_words else str(UUID(bytes=value))
        case int():
            return str(value).lower() if value.bit_length() < 4096 else "9" * 2 * limits.FIELD_BYTES
        case float() | Decimal() if field in (*AMOUNTS, "time"):
            return f"{value:.17e}"  # With an exponent, 1.234 cannot be taken for 1234.
        case float():
            return float_label(value)
        case Decimal() if value.is_finite() and abs(value.adjusted()) < 100:
            return f"{value:f}"
        case date():
            return value.isoformat()
        case {} | [*_] | set() | np.ndarray():
            return NESTED
    return as_text(str(value))

"""Events held as dicts, whether from JSON, from Avro or from a user's own pipeline."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from .. import limits
from ..arrays import uuid_or_text
from ..events.fields import NESTED
from ..events.normalise import normalise
from ..events.selection import Selector
from ..values.blocks import Block, Parsed, RawText
from ..values.conventions import Conventions
from ..values.labels import float_label
from ..values.layout import AMOUNTS, FIELDS, Layout
from ..values.mapping import Column, Constant, fold, is_position, steps_of

_AVRO_BRANCHES = {"string", "long", "int", "double", "float", "boolean", "bytes"}
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}

Names = Mapping[str, list[str]]


@dataclass(frozen=True)
class Undecoded:
    """Stands in a list of records for one that could not be decoded."""

    raw: bytes
    reason: str


def read_records(
    records: Sequence[Mapping[str, Any]],
    arrivals: Sequence[int] | None,
    source: str,
    layout: Layout,
) -> Parsed:
    """Reads dicts, and never raises on bad ones. Without `arrivals`, each arrives at its time."""
    block = record_block(records, np.arange(1, len(records) + 1), layout)
    block, keep = Selector(layout).select(block)
    arrived = None if arrivals is None else np.asarray(arrivals, np.int64)[keep]
    return normalise(block, source, layout, Conventions.stated_in(layout), arrived)


def record_block(
    records: Sequence[Any],
    positions: np.ndarray,
    layout: Layout,
    raw: RawText | None = None,
    own_names: bool = False,
) -> Block:
    """With `own_names`, a record in bidlift's own schema is read even where a mapping is set."""
    errors, dicts = {}, records
    if set(map(type, records)) - {dict}:
        errors = {
            row: record.reason if isinstance(record, Undecoded) else "the event is not an object"
            for row, record in enumerate(records)
            if not isinstance(record, Mapping)
        }
        dicts = [{} if row in errors else record for row, record in enumerate(records)]
    names = names_in(dicts)
    columns = {}
    for key, sources in layout.sources_among(_paths_in(dicts, names, layout)).items():
        parts = [column_of(column, dicts, names, layout) for column in sources]
        if own_names and key in layout.mapped and key in names.get(fold(key), ()):
            parts = _or_own_name(parts, dicts, key, layout)
        if key in layout.conditions or any(part is not None for part in parts):
            columns[key] = [_as_array(part or [None] * len(dicts), key) for part in parts]
    raw = raw or (lambda rows: _raw(records, rows))
    return Block(columns, positions, raw, errors)


def names_in(records: Iterable[Mapping[Any, Any]]) -> dict[str, list[str]]:
    """The keys in use, grouped by their folded form."""
    names: dict[str, list[str]] = {}
    for key in sorted(key for key in set().union(*records) if isinstance(key, str)):
        names.setdefault(fold(key[: limits.FIELD_BYTES]), []).append(key)
    return names


def _paths_in(records: Sequence[Mapping[Any, Any]], names: Names, layout: Layout) -> Iterator[str]:
    yield from (keys[0] for keys in names.values())
    for container in layout.containers:
        objects = [one for one in _values_of(container, records, names) or () if type(one) is dict]
        yield from (f"{container}.{keys[0]}" for keys in names_in(objects).values())


def column_of(
    column: Column, records: Sequence[Mapping[Any, Any]], names: Names, layout: Layout
) -> list[Any] | None:
    """One column, or None if no record has it. `imp.0.id` reaches into lists and objects."""
    if isinstance(column, int):  # Only the reader of Avro gives records such keys.
        return (
            [record.get(column) for record in records]
            if column in next(iter(records), {})
            else None
        )
    values = _values_of(column, records, names) if isinstance(column, str) else None
    constant = layout.constant(column) if values is None else None
    return [constant.text] * len(records) if constant else values


def _values_of(column: str, records: Sequence[Mapping[Any, Any]], names: Names) -> list[Any] | None:
    keys = sorted(names.get(fold(column), ()), key=lambda key: key != column)
    if len(keys) == 1:
        key = keys[0]
        return [record.get(key) for record in records]
    if keys:
        rank = {key: place for place, key in enumerate(keys)}
        found = (
            min(filter(rank.__contains__, r), key=rank.__getitem__, default=None) for r in records
        )
        return [record.get(key) for record, key in zip(records, found, strict=True)]
    outer, *inner = steps_of(column)
    nested = _values_of(outer, records, names) if inner else None
    if nested is None:
        return None
    nested = [value if type(value) is dict else _as_object(value, inner[0]) for value in nested]
    return _values_of(".".join(inner), nested, names_in(nested))


def _as_object(value: Any, step: str) -> Mapping[Any, Any]:
    """A list goes by position, or if it is of `key` and `value` objects, by key."""
    if not isinstance(value, list | tuple | np.ndarray):
        return value if isinstance(value, Mapping) else {}
    if is_position(step):
        return {step: value[int(step)]} if int(step) < len(value) else {}
    pairs = (one for one in value if isinstance(one, Mapping) and isinstance(one.get("key"), str))
    return {one["key"]: one.get("value") for one in pairs}


def _or_own_name(
    parts: list[list[Any] | None], records: Sequence[Mapping[Any, Any]], field: str, layout: Layout
) -> list[list[Any] | None]:
    schema = set(FIELDS[layout.stream]) - {"type"}
    if all(isinstance(one, Constant) or one in schema for one in layout.mapped[field]):
        return parts
    # A mapping that reads `type` as another field gives that key a meaning of the user's own.
    columns = {fold(str(column)) for column in layout.mapped[field]}
    typed = layout.stream == "conversions" and "type" not in columns
    own = [
        record.get(field)
        if record.keys() <= schema or (typed and _is_own_with_type(record, schema, layout))
        else None
        for record in records
    ]
    filled = [part or [None] * len(records) for part in parts]
    if len(filled) > 1:
        texts = zip(
            *([_as_text(value, field) or "" for value in part] for part in filled), strict=True
        )
        separator = " " if field == "time" else "+"
        filled = [[separator.join(map(str.strip, row)) if any(row) else None for row in texts]]
    return [[theirs if ours is None else ours for ours, theirs in zip(own, filled[0], strict=True)]]


def _is_own_with_type(record: Mapping[Any, Any], schema: set[str], layout: Layout) -> bool:
    """Where types are not read, the key marks a foreign record, unless the publisher wrote it."""
    as_published = "conversion_id" in record and type(record.get("time")) is int
    return record.keys() - schema == {"type"} and ("type" in layout.sources or as_published)


def _as_array(values: list[Any], field: str) -> pa.Array:
    kinds = set(map(type, values)) - {type(None)}
    if dict in kinds:
        values = [_unwrapped(value) for value in values]
        kinds = set(map(type, values)) - {type(None)}
    if kinds == {int, float} and field in AMOUNTS:
        kinds = {float}
    if len(kinds) == 1 and (kind := _ARROW_TYPES.get(kinds.pop())):
        try:
            array = pa.array(values, kind)
            if isinstance(array, pa.Array):
                return array
        except (OverflowError, UnicodeError, pa.ArrowException):
            pass
    return pa.array([_as_text(value, field) for value in values], pa.string())


def _unwrapped(value: Any) -> Any:
    """Avro's JSON writes a union's value as {"double": 1.5}."""
    if isinstance(value, dict) and len(value) == 1:
        ((branch, inner),) = value.items()
        if branch in _AVRO_BRANCHES:
            return inner
    return value


def _as_text(value: Any, field: str) -> str | None:
    """Writes a value of any type as text that reads back the same."""
    value = _unwrapped(value.item() if isinstance(value, np.number | np.bool_) else value)
    if value is None:
        return None
    if isinstance(value, str):
        data = value[: limits.FIELD_BYTES + 1].encode(errors="surrogatepass")
        return data.decode(errors="replace")
    if isinstance(value, bytes):
        return uuid_or_text(value[: 4 * limits.FIELD_BYTES])
    if isinstance(value, int):
        return str(value).lower() if value.bit_length() < 4096 else "9" * (limits.FIELD_BYTES + 1)
    if isinstance(value, float | Decimal) and field in AMOUNTS:
        # With an exponent, 1.234 cannot be taken for a thousand and more.
        return f"{value:.17e}"
    if isinstance(value, float):
        return f"{value:f}" if field == "time" else float_label(value)
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < 100:
        return f"{value:f}"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping | list | tuple | set | np.ndarray):
        return NESTED
    return _as_text(str(value), field)


def _raw(records: Sequence[Any], rows: np.ndarray) -> pa.Array:
    return pa.array([_raw_of(records[row]) for row in rows.tolist()], pa.string())


def _raw_of(record: Any) -> bytes | str:
    if isinstance(record, Undecoded):
        return record.raw[: limits.RAW_CHARACTERS].decode(errors="backslashreplace")
    try:
        return orjson.dumps(record, default=str, option=orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError:
        if isinstance(record, Mapping):
            return orjson.dumps(
                {ascii(key).strip("'"): _as_text(v, "") for key, v in record.items()}
            )
        return _as_text(record, "") or ""

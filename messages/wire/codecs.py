"""The Avro schemas, and the bytes of events and rows.

A message on an input topic holds one of these:

- **A batch**: JSON Lines in UTF-8, one plain object an event, with the schema's field names and
  `time` in epoch milliseconds. A field that is absent or null takes its default. The publisher
  sends this. One plain JSON object is a batch of one. Fields that the schemas lack, such as a
  conversion's `type` and `currency`, may come too.
- **One bare Avro datum**, in binary. Each event schema begins with a string or a union, so the
  first byte of a datum is even. That of JSON (`{`, `[`) or of an Avro container (`O`) is odd.
- **One datum in Avro's JSON**, which wraps a union's value: `"price": {"double": 1.5}`.

Pub/Sub lets a topic with a schema carry only bare datums in one encoding. So output topics, which
hold one row a message, always have their schema, and input topics have theirs only on request.
"""

import io
import math
from collections.abc import Callable, Mapping
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from importlib.resources import files
from typing import Any, Literal, TypeVar

import orjson

from .rows import BidRow, LiftSummary, Rejected

Encoding = Literal["avro", "json"]
Row = BidRow | LiftSummary | Rejected
R = TypeVar("R", BidRow, LiftSummary, Rejected)

EVENT_SCHEMAS = {"bids": "bid", "wins": "win", "conversions": "conversion"}
ROW_SCHEMAS: dict[type, str] = {
    BidRow: "bid_row",
    LiftSummary: "lift_summary",
    Rejected: "rejected",
}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_LINE = orjson.OPT_APPEND_NEWLINE | orjson.OPT_UTC_Z | orjson.OPT_SERIALIZE_NUMPY


def schema_text(name: str) -> str:
    """The text of bid, win, conversion, bid_row, lift_summary or rejected."""
    return (files("bidlift.messages") / "schemas" / f"{name}.avsc").read_text(encoding="utf-8")


@cache
def schema(name: str) -> Any:
    """That schema, parsed for fastavro."""
    import fastavro

    return fastavro.parse_schema(orjson.loads(schema_text(name)))


def epoch_ms(time: datetime) -> int:
    """A time that names its zone, in whole milliseconds since 1970."""
    return (time - _EPOCH) // _MILLISECOND


def encode_datum(name: str, record: Mapping[str, Any], encoding: Encoding) -> bytes:
    """One record of a schema, as a topic with that schema and encoding accepts it."""
    values = {
        field["name"]: _datum_value(record.get(field["name"], field.get("default")), field["type"])
        for field in _fields(name)
    }
    if encoding == "json":
        for field in _fields(name):
            if isinstance(field["type"], list) and values[field["name"]] is not None:
                values[field["name"]] = {field["type"][1]: values[field["name"]]}
        return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    import fastavro

    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema(name), values)
    return buffer.getvalue()


def encode_row(row: Row, encoding: Encoding) -> bytes:
    """A row as one message of an output topic."""
    return encode_datum(ROW_SCHEMAS[type(row)], vars(row), encoding)


def decode_row(cls: type[R], data: bytes) -> R:
    """The row in a message of either encoding. Raises ValueError if it holds none."""
    if data.startswith(b"{"):
        return from_line(cls, data)
    import fastavro

    try:
        record = fastavro.schemaless_reader(io.BytesIO(data), schema(ROW_SCHEMAS[cls]))
    except (EOFError, IndexError, OverflowError, MemoryError, ValueError) as error:
        raise ValueError(f"not a {cls.__name__} in Avro: {error}") from None
    return from_record(cls, record)


def to_line(row: Row) -> bytes:
    """A row as one line of plain JSON. A number that is not finite becomes null."""
    try:
        return orjson.dumps(row, option=_LINE)
    except orjson.JSONEncodeError:
        escaped = {name: _encodable(value) for name, value in vars(row).items()}
        return orjson.dumps(escaped, option=_LINE)


def from_line(cls: type[R], line: bytes | str) -> R:
    """The row in a line of plain JSON or of Avro's. Raises ValueError if it holds none."""
    return from_record(cls, orjson.loads(line))


@cache
def _fields(name: str) -> list[dict[str, Any]]:
    return orjson.loads(schema_text(name))["fields"]


def _encodable(value: Any) -> Any:
    # A file name or a raw event can hold lone surrogates, which UTF-8 cannot.
    return value.encode(errors="backslashreplace").decode() if isinstance(value, str) else value


def _datum_value(value: Any, kind: Any) -> Any:
    if isinstance(value, datetime):
        return epoch_ms(value)
    if isinstance(kind, list) and isinstance(value, float) and not math.isfinite(value):
        return None
    return _encodable(value)


def from_record(cls: type[R], record: Any) -> R:
    """The row in a decoded record. Raises ValueError if it holds none."""
    try:
        return cls(
            **{
                name: read(record[name])
                for name, read, is_required in _readers(cls)
                if is_required or name in record
            }
        )
    except KeyError as error:
        raise ValueError(f"not a {cls.__name__}: it has no {error.args[0]}") from None
    except (TypeError, OverflowError) as error:
        raise ValueError(f"not a {cls.__name__}: {error}") from None


@cache
def _readers(cls: type) -> list[tuple[str, Callable[[Any], Any], bool]]:
    fields = _fields(ROW_SCHEMAS[cls])
    return [(field["name"], _reader(field["type"]), "default" not in field) for field in fields]


def _reader(kind: Any) -> Callable[[Any], Any]:
    if kind == "double" or isinstance(kind, list):
        return _number
    if kind == "string" or kind == "long":
        return partial(_checked, str if kind == "string" else int, kind)
    return partial(_array, _reader(kind["items"])) if kind["type"] == "array" else _time


def _number(value: Any) -> float:
    if type(value) is float:
        return value
    number = value["double"] if isinstance(value, dict) else value
    return math.nan if number is None else float(number)


def _checked(cls: type, kind: str, value: Any) -> Any:
    if not isinstance(value, cls):
        raise TypeError(f"{value!r} is not a {kind}")
    return value


def _array(read: Callable[[Any], Any], value: Any) -> tuple[Any, ...]:
    values = _checked(list, "list", value)
    return tuple(map(float if read is _number and None not in values else read, values))


def _time(value: datetime | str | int) -> datetime:
    if isinstance(value, int):
        return _EPOCH + value * _MILLISECOND
    time = value if isinstance(value, datetime) else datetime.fromisoformat(value)
    return time if time.tzinfo else time.replace(tzinfo=UTC)

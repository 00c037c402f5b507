"""Reads Pub/Sub messages, each of which holds one event or a batch, and dicts. Nothing raises."""

import hashlib
import io
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from . import limits
from .avro import AVRO_MAGIC, decode_datum, read_container
from .blocks import record_block
from .conventions import Conventions
from .events import Parsed, read_events
from .json_text import Undecoded, decode_joined, decode_json, decode_lines, is_json_lines
from .layout import FIELDS, Layout
from .mapping import quoted
from .selection import Selector
from .text import Unreadable, content_of, utf8_chunks

_EVENT_BYTES = 64 * limits.FIELD_BYTES
_FOREIGN, _OWN, _DATUM = range(3)


class Message(NamedTuple):
    """A message's bytes, its publish time, and the id that Pub/Sub gave it."""

    data: bytes
    arrival_ms: int
    id: str


def read_records(
    records: Sequence[Any],
    arrivals: Sequence[int] | np.ndarray | None,
    source: str,
    layout: Layout,
    positions: Sequence[int] | None = None,
) -> Parsed:
    """Without `arrivals`, each arrives at its time."""
    numbers = np.array(positions or range(1, len(records) + 1), np.int64)
    block = Selector(layout).select(record_block(records, numbers, layout))
    arrived = None if arrivals is None else np.asarray(arrivals, np.int64)[block.origins]
    return read_events(block, source, layout, Conventions(layout), arrived)


def read_messages(messages: Sequence[Message], source: str, layout: Layout) -> Iterator[Parsed]:
    """Events in bidlift's own schema come apart from others, as the mapping is not about them."""
    # By form: the records, each one's message, and its position in that.
    forms: dict[int, tuple[list[Any], list[int], list[int]]] = defaultdict(lambda: ([], [], []))
    is_mapped = layout.mapped or layout.has_own_zone
    for origin, message in enumerate(messages):
        # A datum begins with a length or a union's branch, so its first byte is even.
        may_be_datum = 0 < len(message.data) <= _EVENT_BYTES and message.data[0] % 2 == 0
        datum = decode_datum(message.data, layout.events) if may_be_datum else None
        for position, record in enumerate([datum] if datum else _records_in(message, layout), 1):
            is_own = is_mapped and _is_own(record, layout)
            records, origins, positions = forms[_DATUM if datum else _OWN if is_own else _FOREIGN]
            records.append(record)
            origins.append(origin)
            positions.append(position)
    arrivals = np.array([message.arrival_ms for message in messages], np.int64)
    for form, (records, origins, positions) in sorted(forms.items()):
        datum = records[0] if form == _DATUM else ()
        own = layout if form == _FOREIGN else layout.for_schema(datum)
        parsed = read_records(records, arrivals[origins], source, own, positions)
        yield _with_ids(parsed, origins, own) if layout.stream == "conversions" else parsed


def _is_own(record: Any, layout: Layout) -> bool:
    """Where types are not read, that key marks a foreign record, unless the publisher wrote it."""
    if not isinstance(record, Mapping) or not record.keys() <= set(FIELDS[layout.stream]):
        return False
    if "type" not in record:
        return True
    is_mapped = any("type" in own for key, own in layout.mapped.items() if key != "type")
    as_published = "conversion_id" in record and type(record.get("time")) is int
    return not is_mapped and ("type" in layout.sources or as_published)


def _records_in(message: Message, layout: Layout) -> list[Any]:
    data = message.data
    may_be_one = len(data) <= _EVENT_BYTES and b"\n{" not in data
    if may_be_one and type(record := decode_json(data)) is dict:
        return [record]
    try:
        records = list(islice(_batch_in(data, layout), limits.MESSAGE_EVENTS + 1))
        if len(records) > limits.MESSAGE_EVENTS:
            raise Unreadable(f"holds more than {limits.MESSAGE_EVENTS:,} events")
        return records
    except Unreadable as error:
        return [Undecoded(data[: limits.RAW_CHARACTERS], f"message {quoted(message.id)} {error}")]


def _batch_in(data: bytes, layout: Layout) -> Iterable[Any]:
    if len(data) > limits.MESSAGE_BYTES:
        raise Unreadable(f"is larger than {limits.MESSAGE_BYTES // limits.MEGABYTE} MB")
    content = content_of(io.BytesIO(data), limits.DECOMPRESSED_MESSAGE_BYTES)
    if content.peek(4).startswith(AVRO_MAGIC):
        return read_container(content, limits.DECOMPRESSED_MESSAGE_BYTES)
    text = b"".join(utf8_chunks(content, layout.encoding))
    if len(text) > limits.MESSAGE_VALUES < sum(map(text.count, b"{[,\n")):
        raise Unreadable(f"holds more than {limits.MESSAGE_VALUES:,} JSON values")
    if is_json_lines(text):
        return decode_lines(text)[0]
    records, rest = decode_joined(text)
    if rest or not text.lstrip().startswith((b"{", b"[")):
        raise Unreadable(f"is neither JSON nor Avro in the schema of {layout.events}")
    return records


def _with_ids(parsed: Parsed, origins: Sequence[int], layout: Layout) -> Parsed:
    """Gives each conversion without an id a content hash, so a repeated message counts once.

    Identical conversions within one message are separate orders, and are numbered apart. Ids are
    stored, so a type enters the hash only under `conversion_values`, and only if there is one.
    """
    table = parsed.table
    if not table["conversion_id"].null_count:
        return parsed
    ids = table["conversion_id"].to_pylist()
    columns = (table[name].to_pylist() for name in ("time", "key", "value", "campaign"))
    types = table["type"].to_pylist() if layout.values_by_type else [None] * len(ids)
    seen: Counter[tuple[int, str]] = Counter()
    for row, (record, *content) in enumerate(zip(parsed.block.origins, *columns, strict=True)):
        if ids[row] is None:
            if name := types[row]:
                content.append(name.casefold())
            digest = hashlib.blake2b(ascii(content).encode(), digest_size=12).hexdigest()
            seen[origins[record], digest] += 1
            ids[row] = f"~{digest}-{seen[origins[record], digest]}"
    place = table.column_names.index("conversion_id")
    return replace(parsed, table=table.set_column(place, "conversion_id", pa.array(ids, "string")))

"""Reads Pub/Sub messages, each of which holds one event or a batch. Nothing here raises."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from .events.normalise import normalise
from .events.selection import Selector
from .formats.avro_datums import decode_datums
from .formats.message_bodies import EVENT_BYTES, Message, records_of
from .formats.records import record_block
from .values.blocks import Block, Parsed, raw_from_columns
from .values.conventions import Conventions
from .values.layout import Layout
from .values.mapping import Constant, fold


@dataclass(frozen=True)
class _Part:
    """Some of the events, and the number of the message that each row of their table came in."""

    parsed: Parsed
    origins: np.ndarray


def read_messages(messages: Sequence[Message], source: str, layout: Layout) -> Parsed:
    """The events in these messages, in order. A position counts events within one message."""
    arrivals = np.array([message.arrival_ms for message in messages], np.int64)
    datums, is_datum = _datum_block(messages, layout)
    others = np.flatnonzero(~is_datum)
    blocks = [] if datums is None else [(datums, np.flatnonzero(is_datum))]
    if len(others) or not blocks:
        blocks.append(_record_block(messages, others, layout))
    part = _merged([_read(*each, arrivals, source, layout) for each in blocks])
    return _with_conversion_ids(part, layout) if layout.stream == "conversions" else part.parsed


def _datum_block(messages: Sequence[Message], layout: Layout) -> tuple[Block | None, np.ndarray]:
    # A datum begins with a length or a union's branch, so its first byte is even. JSON's is odd.
    is_datum = np.array(
        [0 < len(m.data) <= EVENT_BYTES and not m.data[0] & 1 for m in messages], bool
    )
    if not is_datum.any():
        return None, is_datum
    rows = np.flatnonzero(is_datum)
    columns, is_datum[rows] = decode_datums(
        [messages[n].data for n in rows.tolist()], layout.events
    )
    rows, fields = int(is_datum.sum()), {}
    known = {fold(name): column for name, column in columns.items()}
    # A mapping or a filter holds only as far as the schema has its columns.
    for key, sources in layout.sources.items():
        parts = [
            pa.repeat(one.text, rows) if isinstance(one, Constant) else known.get(fold(str(one)))
            for one in sources
        ]
        if all(part is not None for part in parts):
            fields[key] = parts
        elif key in columns:
            fields[key] = [columns[key]]
    return Block(fields, np.ones(rows, np.int64), raw_from_columns(columns)), is_datum


def _record_block(
    messages: Sequence[Message], rows: np.ndarray, layout: Layout
) -> tuple[Block, np.ndarray]:
    chosen = [messages[row] for row in rows.tolist()]
    batches = records_of(chosen, layout)
    counts = np.array([len(batch) for batch in batches], np.int64)
    positions = np.arange(1, counts.sum() + 1) - np.repeat(np.cumsum(counts) - counts, counts)
    records = [record for batch in batches for record in batch]
    return record_block(records, positions, layout, own_names=True), np.repeat(rows, counts)


def _read(
    block: Block, origins: np.ndarray, arrivals: np.ndarray, source: str, layout: Layout
) -> _Part:
    block, keep = Selector(layout).select(block)
    origins = origins[keep]
    arrived = arrivals[origins]
    parsed = normalise(block, source, layout, Conventions.stated_in(layout), arrived)
    return _Part(parsed, origins[parsed.block_rows])


def _merged(parts: Sequence[_Part]) -> _Part:
    if len(parts) == 1:
        return parts[0]
    origins = np.concatenate([part.origins for part in parts])
    order = np.argsort(origins, kind="stable")
    pieces = [part.parsed for part in parts]
    table = pa.concat_tables([piece.table for piece in pieces], promote_options="default")
    parsed = Parsed(
        table.take(order).combine_chunks(),
        pa.concat_tables([piece.rejected for piece in pieces]),
        pieces[0].source,
        np.concatenate([piece.positions for piece in pieces])[order],
        order,
        lambda rows: pa.concat_arrays([piece.raw() for piece in pieces]).take(rows),
        sum(piece.filtered for piece in pieces),
        sum((piece.notes for piece in pieces), Counter()),
        pa.concat_arrays([piece.cancelled for piece in pieces]),
    )
    return _Part(parsed, origins[order])


def _with_conversion_ids(part: _Part, layout: Layout) -> Parsed:
    """Gives each conversion without an id a content hash, so a repeated message counts once.

    Identical conversions within one message are separate orders, and are numbered apart. Ids are
    stored, so a type enters the hash only under `conversion_values`, and only if there is one.
    """
    table = part.parsed.table
    if not table["conversion_id"].null_count:
        return part.parsed
    ids = table["conversion_id"].to_pylist()
    columns = (table[name].to_pylist() for name in ("time", "key", "value", "campaign"))
    types = table["type"].to_pylist() if layout.values_by_type else [None] * len(ids)
    seen: Counter[tuple[int, str]] = Counter()
    for row, (origin, *content) in enumerate(zip(part.origins.tolist(), *columns, strict=True)):
        if ids[row] is None:
            if name := types[row]:
                content.append(name.casefold())
            digest = hashlib.blake2b(ascii(content).encode(), digest_size=12).hexdigest()
            seen[origin, digest] += 1
            ids[row] = f"~{digest}-{seen[origin, digest]}"
    place = table.column_names.index("conversion_id")
    table = table.set_column(place, "conversion_id", pa.array(ids, pa.string()))
    return replace(part.parsed, table=table)

"""A batch of rows, as the fields that a layout finds among their columns."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import orjson
import pyarrow as pa

from .arrays import as_json, pc
from .cells import as_text, plain, repeated
from .columns import Columns, Records, Spread
from .json_text import Undecoded
from .layout import Layout
from .mapping import EVERY, Column, Constant, steps_of

RawText = Callable[[np.ndarray], pa.Array]
"""Gives the text of some rows as they were written."""

Notes = Counter[tuple[str, ...]]
"""What was noticed on the way, each under its topic and particulars, and in how many rows.

No one block can tell whether that is a fault, so they are judged together in `models/feeds`.
"""


@dataclass(frozen=True)
class Block:
    """Rows as they were written: each field's columns, as text or in their own types."""

    columns: Mapping[str, Sequence[pa.Array]]
    positions: np.ndarray
    """Each row's line or record in its file or message, from 1."""
    raw: RawText
    errors: np.ndarray
    """Why each row could not be split into columns, or None."""
    origins: np.ndarray
    """Each one's place among the rows that its format gave."""
    source: Columns
    absent: Mapping[str, Column]
    """The columns that no row has, though a field or the filter needs them."""
    notes: Notes
    semicolons: bool = False
    """Semicolons between fields hint that a point may not be the decimal mark."""
    filtered: int = 0
    cancelled: "Block | None" = None
    """The rows that were dropped for cancelling or deleting their order."""

    def __len__(self) -> int:
        return len(self.positions)

    def only(self, keep: np.ndarray) -> "Block":
        if keep.all():
            return self
        kept, raw = np.flatnonzero(keep), self.raw
        return replace(
            self,
            columns={key: [one.take(kept) for one in parts] for key, parts in self.columns.items()},
            positions=self.positions[kept],
            raw=lambda rows: raw(kept[rows]),
            errors=self.errors[kept],
            origins=self.origins[kept],
        )


def block_of(
    source: Columns,
    positions: np.ndarray,
    layout: Layout,
    raw: RawText | None = None,
    errors: Mapping[int, str] | None = None,
) -> Block:
    columns, origins = source, np.arange(source.size)
    if layout.lists:
        columns = Spread(source, layout.lists)
        origins = columns.rows
    # Only the mapping can show that a column of text holds objects.
    containers = layout.containers if isinstance(source, Records) else layout.mapped_containers
    names = [*source.names, *(key for path in containers for key in columns.keys_under(path))]
    fields, absent, shown = {}, {}, {}
    for key, wanted in layout.sources_among(names).items():
        parts = {str(column): _part(columns, column, key, layout) for column in wanted}
        found = {name: part for name, part in parts.items() if part is not None}
        if layout.is_needed(key) and (lacking := [one for one in wanted if str(one) not in found]):
            absent[key] = lacking[0]
        if found or key in layout.conditions:
            fields[key] = [found.get(str(own), pa.nulls(len(origins), "string")) for own in wanted]
        shown |= found
    reasons = np.full(source.size, None) if errors else np.zeros(source.size, bool)
    reasons[list(errors or ())] = list((errors or {}).values())
    return Block(
        columns=fields,
        positions=positions[origins] if layout.lists else positions,
        raw=raw if raw and not layout.lists else partial(_as_objects, shown),
        errors=reasons[origins] if layout.lists else reasons,
        origins=origins,
        source=source,
        absent=absent,
        notes=_passed_over(columns, layout),
    )


def record_block(
    records: Sequence[Any],
    positions: np.ndarray,
    layout: Layout,
    raw: RawText | None = None,
    order: Sequence[str] = (),
) -> Block:
    """Of decoded records, among which may be anything. `order` is as for `Records`."""
    errors, dicts = {}, records
    if set(map(type, records)) - {dict}:
        errors = {
            row: record.reason if isinstance(record, Undecoded) else "the event is not an object"
            for row, record in enumerate(records)
            if not isinstance(record, Mapping)
        }
        dicts = [{} if row in errors else record for row, record in enumerate(records)]
    raw = raw or (lambda rows: pa.array([_dumped(records[n]) for n in rows.tolist()], pa.string()))
    return block_of(Records(dicts, order), positions, layout, raw, errors)


def _part(columns: Columns, column: Column, key: str, layout: Layout) -> pa.Array | None:
    if not isinstance(column, Constant) and (values := columns.find(column)) is not None:
        part = plain(values, key)
        is_shared = isinstance(columns, Spread) and EVERY not in steps_of(str(column))
        return repeated(part, columns.rows) if is_shared else part  # pyright: ignore
    constant = layout.constant(column)
    return pa.repeat(constant.text, columns.size) if constant else None


def _passed_over(columns: Columns, layout: Layout) -> Notes:
    """The rows that hold several bids or impressions, where the mapping reads only one."""
    notes: Notes = Counter()
    for path in layout.lists_read_in_part:
        lists = (one for one in columns.opened(path) or () if isinstance(one, list))
        notes["several", ".".join(steps_of(path))] = sum(len(one) > 1 for one in lists)
    return +notes


def _as_objects(columns: Mapping[str, pa.Array], rows: np.ndarray) -> pa.Array:
    """Shows rows of a binary format as JSON. Every win takes its text, so this must be quick."""
    members = []
    for name, whole in columns.items():
        column = whole.take(rows)
        text = (column.cast(pa.int64()) if "timestamp" in str(column.type) else column).cast("utf8")
        text = as_json(text) if column.type == pa.string() else text.fill_null("null")
        members += [("," if members else "{") + orjson.dumps(name).decode() + ":", text]
    return pc.binary_join_element_wise(*members, "}", "") if members else pa.repeat("", len(rows))


def _dumped(record: Any) -> bytes | str:
    if isinstance(record, Undecoded):
        return record.raw.decode(errors="backslashreplace")
    try:
        return orjson.dumps(record, default=str, option=orjson.OPT_NON_STR_KEYS)
    except orjson.JSONEncodeError:
        if isinstance(record, Mapping):
            return orjson.dumps({ascii(key)[1:-1]: as_text(one) for key, one in record.items()})
        return as_text(record) or ""

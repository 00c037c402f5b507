"""A file of records, which has no header: a key may be absent from any of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import mask_of
from ..values.blocks import Block, RawText
from ..values.layout import Layout
from ..values.mapping import Column
from .records import column_of, names_in, record_block

Records = tuple[list[Any], np.ndarray, RawText | None]
"""Decoded records, their positions, and their text if it is at hand."""

_USUALLY_SET = ("user_id", "campaign", "conversion_id", "value", "currency")
_TELLING_RECORDS = 10
"""Fewer may all lack a key by chance, since writers leave out a null."""


def record_blocks(batches: Iterator[Records], name: str, layout: Layout) -> Iterator[Block]:
    """A column is missing only if all the records lack it."""
    needed = [*layout.conditions, *filter(layout.is_needed, layout.sources)]
    unseen = [(key, column) for key in needed for column in layout.sources[key]]
    found: list[str] = []
    for records, positions, raw in batches:
        if unseen:
            dicts = [record for record in records if isinstance(record, dict)]
            names = names_in(dicts)
            found = found or [key for keys in names.values() for key in keys]
            unseen = [pair for pair in unseen if column_of(pair[1], dicts, names, layout) is None]
        lacking = [pair for pair in unseen if pair[0] in layout.required]
        if found and lacking and not layout.conditions:
            raise layout.missing(*lacking[0], found, name)
        block = record_block(records, positions, layout, raw)
        yield replace(
            block, lacks=[one for one in _USUALLY_SET if _lacks(block, one, records, layout)]
        )
    unseen = [pair for pair in unseen if not _may_be_null(pair[0], unseen, layout)]
    if found and unseen:
        missing = layout.missing(*unseen[0], found, name)
        if unseen[0][0] in layout.conditions or not layout.conditions:
            raise missing
        yield replace(record_block([], np.zeros(0, np.int64), layout), missing=missing)


def _may_be_null(key: str, unseen: list[tuple[str, Column]], layout: Layout) -> bool:
    """A file with no test order may have no `test`, and one with no refund no `refund`."""
    if condition := layout.conditions.get(key):
        return condition.negated != ("" in condition.values)
    either = {"value", "refund"}
    return key in either and "refund" in layout.mapped and not either <= dict(unseen).keys()


def _lacks(block: Block, field: str, records: Sequence[Any], layout: Layout) -> bool:
    """Whether all lack it, or those at one end have another key in its place."""
    if field not in block.columns:
        excused = field == "value" and "refund" in block.columns
        return len(records) >= _TELLING_RECORDS and not excused
    first, last = records[0], records[-1]
    if layout.conditions or not (isinstance(first, Mapping) and isinstance(last, Mapping)):
        return False
    if first.keys() <= last.keys() or last.keys() <= first.keys():
        return False
    absent = mask_of(block.columns[field][0].is_null())
    return absent.sum() >= _TELLING_RECORDS and np.count_nonzero(np.diff(absent)) == 1

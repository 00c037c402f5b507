"""Whether a file has the columns that it needs, and which others it lacks."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .arrays import mask_of
from .blocks import Block, Notes
from .columns import Records
from .layout import Layout
from .mapping import Constant, steps_of

_USUALLY_SET = ("user_id", "campaign", "conversion_id", "value", "currency")
_MISSED = (*_USUALLY_SET, "won", "loss_reason", "line_id")
"""The optional fields whose absence from one file changes what is learned.

A price may well come in another file, that of the billing notices.
"""
_TELLING_RECORDS = 10
"""Fewer may all lack a key by chance, since writers leave out a null."""


def with_needs_checked(blocks: Iterable[Block], name: str, layout: Layout) -> Iterator[Block]:
    """A header shows at once that a column is missing. A key is missing if all records lack it."""
    unseen, kept, dropped = None, 0, 0

    def check(keys: Iterable[str], block: Block) -> None:
        for key in keys:
            if kept or not (dropped or layout.conditions) or key in layout.conditions:
                is_later = kept > len(block) > 0
                place = f"{name}, from line {block.positions[0]}," if is_later else name
                raise layout.missing(key, block.absent[key], block.source.names, place)

    for block in (one for one in blocks if one.source.names or len(one)):
        kept, dropped = kept + len(block), dropped + block.filtered
        if not isinstance(block.source, Records):
            _check_namesakes(block, name, layout)
            paths = {key: steps_of(str(column)) for key, column in block.absent.items()}
            check((key for key, steps in paths.items() if len(steps) == 1), block)
        if block.source.names:
            earlier = (block if unseen is None else unseen).absent
            absent = {key: own for key, own in earlier.items() if key in block.absent}
            unseen = replace(block, absent=absent)
            check((key for key in absent if key in layout.required), block)
        if len(block) or block.filtered:
            yield replace(block, notes=block.notes + _columns_noted(block, name, layout))
    if unseen is not None:
        check((key for key in unseen.absent if not _may_be_null(key, unseen, layout)), unseen)


def _check_namesakes(block: Block, name: str, layout: Layout) -> None:
    for key, columns in layout.sources.items():
        for column in columns:
            if isinstance(column, str) and len(places := block.source.places(column)) > 1:
                raise layout.twice(key, column, places, name)


def _may_be_null(key: str, block: Block, layout: Layout) -> bool:
    """A file with no test order may have no `test`, and one with no refund no `refund`."""
    if condition := layout.conditions.get(key):
        return condition.negated != ("" in condition.values)
    either = {"value", "refund"}
    return key in either and "refund" in layout.mapped and not either <= block.absent.keys()


def _columns_noted(block: Block, name: str, layout: Layout) -> Notes:
    """Which fields the file has and lacks, to compare it with the stream's other files."""
    fields = [field for field in _MISSED if field in layout.sources and len(block)]
    lacks = [field for field in fields if _lacks(block, field, layout)]
    fields = [field for field in (*fields, "price") if layout.mapped.get(field) != (Constant(""),)]
    has = Counter(("has", field) for field in fields if field in block.columns and len(block))
    return has + Counter({("lacks", field, name): len(block) for field in lacks})


def _lacks(block: Block, field: str, layout: Layout) -> bool:
    """Of records, whether all lack it, or those at one end have another key in its place."""
    if not isinstance(block.source, Records):
        return field not in block.columns
    if field not in _USUALLY_SET or (field == "value" and "refund" in block.columns):
        return False
    if field not in block.columns:
        return len(block) >= _TELLING_RECORDS
    first, last = (block.source.records[row].keys() for row in (0, -1))
    absent = mask_of(block.columns[field][0].is_null())
    is_renamed = first - last and last - first and np.count_nonzero(np.diff(absent)) == 1
    return bool(is_renamed and absent.sum() >= _TELLING_RECORDS and not layout.conditions)

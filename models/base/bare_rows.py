"""A block's rows end to end as bytes, for parts so small that a header would dwarf them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import orjson

from .columns import Block
from .labels import Labels, Name
from .packing import stored, stored_name

Rows = TypeVar("Rows", bound=Block)

Layout = tuple[tuple[str, str, tuple[int, ...]], ...]
"""Each column's name, type and shape."""


def layout_of(rows: Block) -> Layout:
    return tuple(
        (name, "label", ())
        if isinstance(column, Labels)
        else (name, column.dtype.str, column.shape[1:])
        for name, column in vars(rows).items()
    )


def as_table(rows: Block) -> np.ndarray:
    """An array with one record a row. Of a label it holds the code."""
    table = np.empty(len(rows), _row_type(layout_of(rows)))
    for name, column in vars(rows).items():
        table[name] = column.codes if isinstance(column, Labels) else column
    return table


def from_table(kind: type[Rows], layout: Layout, data: bytes, names: Sequence[Name]) -> Rows:
    table, columns = np.frombuffer(data, _row_type(layout)), {}
    for name, column_type, _ in layout:
        column = table[name].copy()
        columns[name] = Labels(column, names) if column_type == "label" else column
    return kind.from_stored(**columns)


@stored("BareRows")
@dataclass(frozen=True)
class BareRows:
    """Those of one name in a block that has a `label`."""

    kind: str = ""
    """The name that the block's class is stored under."""
    name: Name = ()
    count: int = 0
    last_ms: int = 0
    layout: str = "[]"
    """As JSON, which is quick to pack."""
    data: Any = None


def by_name(block: Any) -> Iterator[BareRows]:
    """Each name's rows keep their order."""
    if not len(block):
        return
    codes, layout = block.label.codes, orjson.dumps(layout_of(block)).decode()
    table = as_table(block)
    if (np.diff(codes) < 0).any():
        table = table.take(np.argsort(codes, kind="stable"))
    starts = np.flatnonzero(np.diff(table["label"], prepend=-1))
    data = table.view(np.uint8).reshape(len(table), -1)
    names = map(block.label.names.__getitem__, table["label"][starts].tolist())
    lasts = np.maximum.reduceat(table["arrival"], starts).tolist()
    stops = [*starts[1:].tolist(), len(table)]
    for name, last_ms, start, stop in zip(names, lasts, starts.tolist(), stops, strict=True):
        yield BareRows(
            stored_name(type(block)), name, stop - start, last_ms, layout, data[start:stop]
        )


def joined(kind: type[Rows], parts: Sequence[BareRows]) -> Rows:
    blocks = []
    for layout, alike in groupby(parts, attrgetter("layout")):
        some = list(alike)
        block = from_table(kind, _parsed(layout), b"".join(one.data for one in some), ())
        label = Labels.of([one.name for one in some])
        label = Labels(label.codes.repeat([one.count for one in some]), label.names)
        blocks.append(replace(block, label=label))
    return kind.concat(blocks)


@lru_cache(64)
def _parsed(layout: str) -> Layout:
    return tuple((name, kind, tuple(shape)) for name, kind, shape in orjson.loads(layout))


@lru_cache(64)
def _row_type(layout: Layout) -> np.dtype:
    return np.dtype([(name, kind.replace("label", "<i4"), shape) for name, kind, shape in layout])

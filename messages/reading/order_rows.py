"""Fills in an order's status, currency and buyer, which shops write on its first row alone."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from . import hints
from .arrays import lengths_of, mask_of, pc, trimmed
from .labels import absent, text_of

_OF_THE_LINE = (
    *("conversion_id", "value", "refund", "line_id", "type"),
    *(hints.ITEM, hints.REFUNDED, hints.CHANGE, hints.DELETED),
)

Columns = Mapping[str, Sequence[pa.Array]]


class OrderRows:
    """Takes the blocks of one file in order, since an order's rows may lie in two."""

    def __init__(self) -> None:
        self._last_row: Columns = {}

    def filled(self, columns: Columns) -> Columns:
        joined = _types(columns) == _types(self._last_row)
        if joined:
            columns = {
                key: [pa.concat_arrays(pair) for pair in zip(parts, columns[key], strict=True)]
                for key, parts in self._last_row.items()
            }
        continues = _continues_order(columns)
        if continues.any():
            first = np.maximum.accumulate(np.arange(len(continues)) * ~continues)
            columns = {
                key: parts if key.partition(":")[0] in _OF_THE_LINE else _filled(parts, first)
                for key, parts in columns.items()
            }
        self._last_row = {key: [part[-1:] for part in parts] for key, parts in columns.items()}
        return {key: [part[joined:] for part in parts] for key, parts in columns.items()}


def _types(columns: Columns) -> dict[str, list[pa.DataType]]:
    return {key: [part.type for part in parts] for key, parts in columns.items()}


def _continues_order(columns: Columns) -> np.ndarray:
    """Which rows have the id of the row above, and its time or none."""
    ids = columns["conversion_id"]
    continues = np.append(False, np.all([_same_as_above(part) for part in ids], axis=0))
    if continues.any():
        for part in columns.get("time", ()):
            continues[1:] &= _same_as_above(part) | _blank(part[1:])
        continues &= ~absent("conversion_id", text_of(ids[-1]))
    return continues


def _same_as_above(column: pa.Array) -> np.ndarray:
    column = trimmed(column) if pa.types.is_string(column.type) else column
    return mask_of(pc.equal(column[1:], column[:-1]))


def _filled(parts: Sequence[pa.Array], first: np.ndarray) -> list[pa.Array]:
    return [pc.if_else(_blank(part), part.take(first), part) for part in parts]


def _blank(column: pa.Array) -> np.ndarray:
    if pa.types.is_string(column.type):
        return lengths_of(trimmed(column)) == 0
    return mask_of(column.is_null(nan_is_null=True))

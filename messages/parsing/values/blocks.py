"""What a format's reader hands to `normalise`, and what comes out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...wire.rows import Rejected
from .. import limits
from ..arrays import RowErrors, lengths_of, pc

RawText = Callable[[np.ndarray], pa.Array]
"""Gives the text of some rows as they were written."""


@dataclass(frozen=True)
class Block:
    """Rows as they were written: each field's columns, as text or in their own types."""

    columns: Mapping[str, Sequence[pa.Array]]
    positions: np.ndarray
    raw: RawText
    errors: RowErrors = field(default_factory=dict)
    semicolons: bool = False
    """Semicolons between fields hint that a point may not be the decimal mark."""


@dataclass(frozen=True)
class Parsed:
    """Usable events as a table, and a dead letter for each of the others."""

    table: pa.Table
    rejected: list[Rejected]
    source: str
    positions: np.ndarray
    """For each row of the table, its line or record number in its file or message, from 1."""
    block_rows: np.ndarray = field(repr=False)
    block_raw: RawText = field(repr=False)

    def raw(self, rows: np.ndarray | None = None) -> pa.Array:
        """The text of these rows of the table (numbers or a mask), or of all, as written."""
        if rows is not None and not len(rows):
            return pa.array([], pa.string())
        return shortened(self.block_raw(self.block_rows if rows is None else self.block_rows[rows]))


def shortened(raw: pa.Array) -> pa.Array:
    if lengths_of(raw).max(initial=0) <= limits.RAW_CHARACTERS:
        return raw
    return pc.utf8_slice_codeunits(raw, 0, limits.RAW_CHARACTERS)


def raw_from_columns(columns: Mapping[str, pa.Array]) -> RawText:
    """Shows rows of a binary format as JSON objects."""

    def raw(rows: np.ndarray) -> pa.Array:
        pieces: list[str | pa.Array] = []
        for name, column in columns.items():
            pieces += [f'{"," if pieces else "{"}"{name}":', _as_json(column.take(rows))]
        return pc.binary_join_element_wise(*pieces, "}", "")

    return raw


def _as_json(column: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.int64())
    text = column.cast(pa.string())
    if pa.types.is_string(column.type):
        for character, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n")):
            text = pc.replace_substring(text, character, escaped)
        text = pc.binary_join_element_wise('"', text, '"', "")
    return text.fill_null("null")

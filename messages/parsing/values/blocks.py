"""What a format's reader hands to `normalise`, and what comes out."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from ...errors import InputError
from .. import limits
from ..arrays import RowErrors, bytes_of, lengths_of, pc
from .layout import Places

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
    raw: RawText
    errors: RowErrors = field(default_factory=dict)
    semicolons: bool = False
    """Semicolons between fields hint that a point may not be the decimal mark."""
    in_file: bool = False
    """A file's rows may explain one another. Messages never do, as they are batched by chance."""
    missing: InputError | None = None
    """For a column that the file lacks, and needs if the filter keeps any of its rows."""
    lacks: Collection[str] | None = None
    """The fields that some or all of the rows lack, if not just those that have no column."""
    filtered: int = 0
    notes: Notes = field(default_factory=Counter)
    cancelled: "Block | None" = None
    """The rows that the filter dropped for being cancelled or refunded orders."""

    def only(self, keep: np.ndarray) -> "Block":
        if keep.all():
            return self
        kept, places, raw = np.flatnonzero(keep), np.cumsum(keep) - 1, self.raw
        return replace(
            self,
            columns={key: [one.take(kept) for one in parts] for key, parts in self.columns.items()},
            positions=self.positions[kept],
            raw=lambda rows: raw(kept[rows]),
            errors={int(places[row]): reason for row, reason in self.errors.items() if keep[row]},
        )


@dataclass(frozen=True)
class Parsed:
    """Usable events as a table, and a dead letter for each of the others."""

    table: pa.Table
    rejected: pa.Table
    """Each one's `position`, `raw` text and `reason`."""
    source: str
    positions: np.ndarray
    """For each row of the table, its line or record number in its file or message, from 1."""
    block_rows: np.ndarray = field(repr=False)
    block_raw: RawText = field(repr=False)
    filtered: int
    notes: Notes
    """Each begins with its stream."""
    cancelled: pa.Array
    """The ids of such orders, which another file or message may have given while they stood."""

    def raw(self, rows: np.ndarray | None = None) -> pa.Array:
        """The text of these rows of the table (numbers or a mask), or of all, as written."""
        if rows is not None and not len(rows):
            return pa.array([], pa.string())
        return shortened(self.block_raw(self.block_rows if rows is None else self.block_rows[rows]))


def columns_at(
    places: Places, cells: Mapping[int, pa.Array], rows: int
) -> dict[str, list[pa.Array]]:
    """A block's columns, from those of a file by their number."""
    return {
        key: [cells[at] if isinstance(at, int) else pa.repeat(at.text, rows) for at in own]
        for key, own in places.items()
    }


def shortened(raw: pa.Array) -> pa.Array:
    if lengths_of(raw).max(initial=0) <= limits.RAW_CHARACTERS:
        return raw
    return pc.utf8_slice_codeunits(raw, 0, limits.RAW_CHARACTERS)


def raw_from_columns(columns: Mapping[str, pa.Array]) -> RawText:
    """Shows rows of a binary format as JSON objects. Every win takes its text, so it is quick."""

    def raw(rows: np.ndarray) -> pa.Array:
        pieces: list[str | pa.Array] = ["{"]
        for name, column in columns.items():
            quote, text = _as_json(column.take(rows))
            pieces[-1] += f'{"," * (len(pieces) > 1)}"{name}":{quote}'
            pieces += [text, quote]
        pieces[-1] += "}"
        return pc.binary_join_element_wise(*pieces, "") if columns else pa.repeat("{}", len(rows))

    return raw


def _as_json(column: pa.Array) -> tuple[str, pa.Array]:
    """Any quote that all the values still need around them, and their text."""
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.int64())
    text = column.cast(pa.string())
    if pa.types.is_string(column.type):
        written = bytes_of(text)
        for character, escaped in (("\\", "\\\\"), ('"', '\\"'), ("\n", "\\n")):
            if character.encode() in written:
                text = pc.replace_substring(text, character, escaped)
        if not text.null_count:
            return '"', text
        text = pc.binary_join_element_wise('"', text, '"', "")
    return "", text.fill_null("null")

"""The one place where columns as they were written become an event table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...wire.rows import Rejected
from .. import limits
from ..arrays import RowErrors, bytes_of, errors_where, lengths_of, mask_of, null_where, pc, trimmed
from ..decoding.charsets import REPLACEMENT_CHARACTER, quoted
from .amounts import read_amounts
from .blocks import Block, Parsed, shortened
from .conventions import Conventions
from .labels import absent, label_text, read_flags, read_labels
from .layout import Layout
from .time_columns import read_times

NESTED = "\ufffc"
"""What a reader puts in place of a list or an object."""

BAD_ENCODING = "has bytes that are not text; name the file's code page with --encoding"
DEFAULT_CAMPAIGN = "default"
RESERVED_CONTEXT = "*"


def normalise(
    block: Block,
    source: str,
    layout: Layout,
    conventions: Conventions,
    now_ms: np.ndarray | int,
    arrivals: np.ndarray | None = None,
) -> Parsed:
    """Every row of the block becomes a row of the table or a dead letter."""
    fields = _Fields(block, layout, conventions)
    times = fields.times(now_ms)
    timestamps = {"time": times, "arrival": times if arrivals is None else arrivals}
    table = pa.table(_TABLES[layout.stream](fields, timestamps))
    bad = np.array(sorted(fields.errors), np.int64)
    rejected = [
        Rejected(layout.stream, source, int(block.positions[row]), raw, fields.errors[row])
        for row, raw in zip(bad.tolist(), shortened(block.raw(bad)).to_pylist(), strict=True)
    ]
    kept = np.delete(np.arange(table.num_rows), bad)
    table = table.take(kept) if len(bad) else table
    return Parsed(table, rejected, source, block.positions[kept], kept, block.raw)


class _Fields:
    """Reads a block's fields, and keeps the first error of each row."""

    def __init__(self, block: Block, layout: Layout, conventions: Conventions) -> None:
        self._block, self._conventions = block, conventions
        self._size = len(block.positions)
        self.layout = layout
        self.errors = dict(block.errors)

    def times(self, now_ms: np.ndarray | int) -> np.ndarray:
        column = self._column("time")
        times, errors = read_times(column, self.layout, self._conventions.day_first, now_ms)
        self.add_errors("time", column, errors)
        return times

    def label(self, field: str) -> pa.Array:
        """Text, with null for none."""
        if field not in self._block.columns and field not in self.layout.required:
            return pa.nulls(self._size, pa.string())
        column = self._column(field)
        if not pa.types.is_string(column.type):
            column = label_text(column).fill_null("")
        text, errors = read_labels(column)
        self.add_errors(field, text, errors)
        none = absent(field, text)
        if field in self.layout.required:
            # A purchase by an unknown user is well formed. It just reaches no auction.
            missing = lengths_of(text) == 0 if field == "user_id" else none
            self.add_errors(field, text, errors_where(missing, "is missing"))
        return null_where(none, text)

    def bid(self) -> np.ndarray:
        column = self._column("bid")
        bids, errors = read_amounts(column, self._conventions.decimal_mark)
        errors = (
            errors_where(np.isnan(bids), "is missing")
            | errors_where(bids < 0, "is negative")
            | errors
        )
        self.add_errors("bid", column, errors)
        return bids + 0.0  # No negative zero.

    def value(self) -> np.ndarray:
        column = self._column("value")
        values, errors = read_amounts(column, self._conventions.decimal_mark)
        self.add_errors("value", column, errors)
        return values

    def conversion_type(self, values: np.ndarray) -> pa.Array:
        """A bad type is no type, and an error only where it would have decided the value."""
        alone = _Fields(self._block, self.layout, self._conventions)
        types = alone.label("type")
        bad = np.zeros(self._size, bool)
        bad[list(alone.errors)] = True
        if self.layout.values_by_type:
            for row in np.flatnonzero(bad & np.isnan(values)).tolist():
                self.errors.setdefault(row, alone.errors[row])
        return null_where(bad, types)

    def price(self, field: str) -> np.ndarray:
        """A bad price is never an error: rejecting its win would turn that win into a loss."""
        if field not in self._block.columns:
            return np.full(self._size, math.nan)
        column = self._block.columns[field][0]
        column = trimmed(column) if pa.types.is_string(column.type) else column
        prices, errors = read_amounts(column, self._conventions.decimal_mark)
        prices[list(errors)] = math.nan
        prices[prices < 0] = math.nan
        return prices

    def flag(self, field: str, default: bool) -> np.ndarray:
        if field not in self._block.columns:
            return np.full(self._size, default)
        column = self._column(field)
        flags, errors = read_flags(column, default)
        self.add_errors(field, column, errors)
        return flags

    def add_errors(self, field: str, column: pa.Array, errors: RowErrors) -> None:
        rows = [row for row in errors if row not in self.errors]
        if not rows:
            return
        column = column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column
        for row, value in zip(rows, column.take(rows).to_pylist(), strict=True):
            subject = field if value in (None, "", NESTED) else f"{field} {quoted(value)}"
            self.errors[row] = f"{subject} {errors[row]}"

    def _column(self, field: str) -> pa.Array:
        parts = self._block.columns.get(field) or [pa.nulls(self._size, pa.string())]
        if len(parts) == 1 and not pa.types.is_string(parts[0].type):
            return parts[0]
        text = _joined(
            [trimmed(label_text(part)) for part in parts], " " if field == "time" else "+"
        )
        too_long = lengths_of(text) > limits.FIELD_BYTES
        self.add_errors(
            field, text, errors_where(too_long, f"is longer than {limits.FIELD_BYTES:,} bytes")
        )
        if not bytes_of(text).isascii():
            for mark, reason in (
                (NESTED, "is a list or an object"),
                (REPLACEMENT_CHARACTER, BAD_ENCODING),
            ):
                self.add_errors(
                    field, text, errors_where(mask_of(pc.match_substring(text, mark)), reason)
                )
        return null_where(too_long, text).fill_null("")


def _joined(parts: Sequence[pa.Array], separator: str) -> pa.Array:
    if len(parts) == 1:
        return parts[0]
    filled = [lengths_of(part) > 0 for part in parts]
    # A date without its hour would pass for midnight.
    usable = np.all(filled, axis=0) if separator == " " else np.any(filled, axis=0)
    return pc.if_else(usable, pc.binary_join_element_wise(*parts, separator), "")


def _bids(fields: _Fields, timestamps: dict[str, np.ndarray]) -> dict[str, Any]:
    auction_id, context = fields.label("auction_id"), fields.label("context")
    reserved = mask_of(pc.equal(context, RESERVED_CONTEXT))
    fields.add_errors(
        "context", context, errors_where(reserved, "is reserved for contexts not seen yet")
    )
    return {
        "auction_id": auction_id,
        **timestamps,
        "context": context,
        "bid": fields.bid(),
        "user_id": fields.label("user_id"),
        "campaign": fields.label("campaign").fill_null(DEFAULT_CAMPAIGN),
        "holdout": fields.flag("holdout", False),
    }


def _wins(fields: _Fields, timestamps: dict[str, np.ndarray]) -> dict[str, Any]:
    return {
        "auction_id": fields.label("auction_id"),
        **timestamps,
        "price": fields.price("price"),
        "won": fields.flag("won", True),
        "min_to_win": fields.price("min_to_win"),
    }


def _conversions(fields: _Fields, timestamps: dict[str, np.ndarray]) -> dict[str, Any]:
    columns = {
        **timestamps,
        "key": fields.label(fields.layout.join_on),
        "conversion_id": fields.label("conversion_id"),
        "value": fields.value(),
        "campaign": fields.label("campaign"),
    }
    if "type" in fields.layout.sources:
        columns["type"] = fields.conversion_type(columns["value"])
    return columns


_TABLES = {"bids": _bids, "wins": _wins, "conversions": _conversions}

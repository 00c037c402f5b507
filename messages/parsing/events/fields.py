"""Reads a block's fields one by one, and keeps the first error of each row."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import starmap

import numpy as np
import pyarrow as pa

from .. import limits
from ..arrays import RowErrors, bytes_of, errors_where, lengths_of, mask_of, null_where, pc, trimmed
from ..decoding.charsets import REPLACEMENT_CHARACTER, quoted
from ..values.amounts import currency_signs, read_amounts
from ..values.blocks import Block, Notes
from ..values.conventions import Conventions
from ..values.labels import (
    NULLS,
    absent,
    form_of,
    label_text,
    long_numbers,
    read_flags,
    read_labels,
    text_of,
)
from ..values.layout import Layout
from ..values.time_columns import read_times

NESTED = "\ufffc"
"""What a reader puts in place of a list or an object."""

BAD_ENCODING = "has bytes that are not text; name the file's code page with --encoding"
IDS = ("auction_id", "user_id", "conversion_id", "line_id")

_FORMS_SAMPLED = 50


class Fields:
    def __init__(self, block: Block, layout: Layout, conventions: Conventions) -> None:
        self.block, self.layout, self.conventions = block, layout, conventions
        self.size = len(block.positions)
        self.errors = dict(block.errors)
        self.notes: Notes = Counter(block.notes)

    def __contains__(self, field: str) -> bool:
        return field in self.block.columns

    def apart(self) -> "Fields":
        """The same fields, whose errors reject no row."""
        return Fields(self.block, self.layout, self.conventions)

    def sound(self) -> np.ndarray:
        """Which rows have no error so far. A warning about the events should rest on these."""
        sound = np.ones(self.size, bool)
        sound[list(self.errors)] = False
        return sound

    def times(self, arrivals: np.ndarray | None = None, field: str = "time") -> np.ndarray:
        """A message's may not lie ahead of its arrival."""
        column = self.column(field)
        times, errors = read_times(column, self.layout, self.conventions.day_first, arrivals)
        self.add_errors(field, column, errors)
        return times

    def lacks_zone(self, times: np.ndarray) -> bool:
        """Whether the last of the `times` would be another under another `timezone`."""
        if not len(times):
            return False
        row, elsewhere = (
            int(np.argmax(times * self.sound())),
            replace(self.layout, timezone="Etc/GMT-1"),
        )
        parts = [part[row : row + 1] for part in self.block.columns.get("time", ())]
        alone = Block({"time": parts}, self.block.positions[:1], self.block.raw)
        return bool(Fields(alone, elsewhere, self.conventions).times()[0] != times[row])

    def label(self, field: str, excused: np.ndarray | bool = False) -> pa.Array:
        """Text, with null for none. The `excused` rows may lack even a required one."""
        if field not in self and field not in self.layout.required:
            return pa.nulls(self.size, pa.string())
        text, errors = read_labels(label_text(self.column(field)).fill_null(""))
        self.add_errors(field, text, errors)
        none = absent(field, text)
        if field in IDS:
            none |= self._lacks_parts(field)
        if field == "user_id":
            self._note_users(text, none)
        if field in self.layout.required:
            # A purchase by an unknown user is well formed. It just reaches no auction.
            missing = lengths_of(text) == 0 if field == "user_id" else none
            self.add_errors(
                field, text, errors_where(missing & np.logical_not(excused), "is missing")
            )
        return null_where(none, text)

    def amount(self, field: str) -> np.ndarray:
        """NaN for a blank."""
        column = self.column(field)
        amounts, errors = read_amounts(column, self.conventions.decimal_mark)
        self.add_errors(field, column, errors)
        return amounts

    def price(self, field: str) -> np.ndarray:
        """A bad price is never an error: rejecting its win would turn that win into a loss."""
        if field not in self:
            return np.full(self.size, math.nan)
        column = self.block.columns[field][0]
        column = trimmed(column) if pa.types.is_string(column.type) else column
        prices, errors = read_amounts(column, self.conventions.decimal_mark)
        prices[list(errors)] = math.nan
        prices[prices < 0] = math.nan
        return prices

    def first_text(self, field: str, rows: np.ndarray) -> str | None:
        """What the first of these rows that is not blank holds."""
        if field not in self or not rows.any():
            return None
        text = text_of(self.block.columns[field][0].filter(rows))
        filled = ~mask_of(pc.is_in(pc.utf8_lower(text), pa.array(NULLS)))
        return text[int(filled.argmax())].as_py() if filled.any() else None

    def signs(self, field: str, rows: int | None = None) -> pa.Array | None:
        """The currency that is written in each amount, or in the first few, if any has one."""
        return currency_signs(self.block.columns[field][0][:rows]) if field in self else None

    def flag(self, field: str) -> np.ndarray:
        """1 for true, 0 for false and -1 for blank."""
        if field not in self:
            return np.full(self.size, -1, np.int8)
        column = self.column(field)
        flags, errors = read_flags(column, field)
        self.add_errors(field, column, errors)
        return flags

    def add_errors(self, field: str, column: pa.Array, errors: RowErrors) -> None:
        rows = [row for row in errors if row not in self.errors]
        if not rows:
            return
        column = column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column
        values = zip(column.take(rows).to_pylist(), map(errors.__getitem__, rows), strict=True)

        @cache
        def sentence(value: object, reason: str) -> str:
            subject = field if value in (None, "", NESTED) else f"{field} {quoted(value)}"
            return f"{subject} {reason}"

        self.errors.update(zip(rows, starmap(sentence, values), strict=True))

    def column(self, field: str) -> pa.Array:
        """Its parts joined: trimmed text, or numbers, flags or timestamps."""
        parts = self.block.columns.get(field) or [pa.nulls(self.size, pa.string())]
        if len(parts) == 1 and not pa.types.is_string(parts[0].type):
            return parts[0]
        texts = [text_of(part) for part in parts]
        text = _joined(texts, " " if field == "time" else "+")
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

    def _lacks_parts(self, field: str) -> np.ndarray | bool:
        """A store's name is no order's id by itself. Either of a user's two ids is one."""
        parts = self.block.columns.get(field, ())
        if len(parts) < 2:
            return False
        none = [absent(field, text_of(part)) for part in parts]
        return np.any(none, axis=0) if field == "conversion_id" else np.all(none, axis=0)

    def _note_users(self, text: pa.Array, none: np.ndarray) -> None:
        self.notes.update({("long_id", end): count for end, count in long_numbers(text).items()})
        some = text.take(np.flatnonzero(~none)[:_FORMS_SAMPLED]).to_pylist()
        self.notes.update(("form", form) for form in set(map(form_of, filter(None, some))))


def _joined(parts: Sequence[pa.Array], separator: str) -> pa.Array:
    if len(parts) == 1:
        return parts[0]
    filled = [lengths_of(part) > 0 for part in parts]
    # A date without its hour would pass for midnight.
    usable = np.all(filled, axis=0) if separator == " " else np.any(filled, axis=0)
    return pc.if_else(usable, pc.binary_join_element_wise(*parts, separator), "")

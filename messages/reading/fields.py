"""Reads a block's fields one by one, and keeps the first error of each row."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..wire.users import NULLS
from . import limits
from .amounts import currency_signs, read_amounts
from .arrays import Faults, bytes_of, lengths_of, mask_of, null_where, pc, without_nulls
from .blocks import Block, Notes
from .cells import NESTED
from .charsets import UNDECODED
from .conventions import Conventions
from .json_text import BAD_ENCODING
from .labels import absent, form_of, label_text, long_numbers, read_flags, read_labels, text_of
from .layout import Layout
from .times import read_times
from .written_times import LATEST_MS

_IDS = ("auction_id", "user_id", "conversion_id", "line_id")
_CLOCK_SKEW_MS = 5 * 60_000
"""How far ahead of ours a sender's clock may run."""
_FORMS_SAMPLED = 50


class Fields:
    def __init__(self, block: Block, layout: Layout, conventions: Conventions) -> None:
        self.block, self.layout, self.conventions = block, layout, conventions
        self.size, self.notes = len(block), Counter(block.notes)
        self.sound = ~block.errors.astype(bool)
        """Which rows have no error so far. A note about the events should rest on these."""
        broken = np.flatnonzero(~self.sound)
        self.errors = [(broken, pa.array(block.errors[broken].tolist(), pa.string()))]
        self.question = ""
        """The first error that a setting would settle, for which a file is not read on."""

    def __contains__(self, field: str) -> bool:
        return field in self.block.columns

    def apart(self) -> "Fields":
        """The same fields, whose errors reject no row."""
        return Fields(self.block, self.layout, self.conventions)

    def times(self, arrivals: np.ndarray | None = None, field: str = "time") -> np.ndarray:
        """A message's may not lie ahead of its arrival."""
        times = read_times(column := self.column(field), self.layout, self.conventions)
        is_ahead = times.ms > (LATEST_MS if arrivals is None else arrivals + _CLOCK_SKEW_MS)
        future = {"is in the future; if it is local, set timezone": is_ahead}
        self.reject(field, column, times.faults | future)
        is_assumed = self.layout.assumes_zone and self.conventions.is_of_file
        self.notes["no_zone",] = times.has_local and is_assumed
        self.notes["epochs",] = times.has_epochs and self.layout.has_own_zone
        return times.ms

    def label(self, field: str, excused: np.ndarray | bool = False) -> pa.Array:
        """Text, with null for none. The `excused` rows may lack even a required one."""
        if field not in self and field not in self.layout.required:
            return pa.nulls(self.size, pa.string())
        text, faults = read_labels(without_nulls(label_text(self.column(field))))
        none = absent(field, text)
        if field in _IDS and len(parts := self.block.columns.get(field, ())) > 1:
            # A store's name is no order's id by itself. Either of a user's two ids is one.
            lacking = [absent(field, text_of(part)) for part in parts]
            none |= np.any(lacking, axis=0) if field == "conversion_id" else np.all(lacking, axis=0)
        if field == "user_id":
            self.notes += _users_noted(text, none)
        if field in self.layout.required:
            # A purchase by an unknown user is well formed. It just reaches no auction.
            missing = lengths_of(text) == 0 if field == "user_id" else none
            faults["is missing"] = missing & np.logical_not(excused)
        self.reject(field, text, faults)
        return null_where(none, text)

    def amount(self, field: str) -> np.ndarray:
        """NaN for a blank."""
        self.conventions.may_be_european |= self.block.semicolons
        amounts, faults = read_amounts(column := self.column(field), self.conventions)
        self.reject(field, column, faults)
        return amounts

    def price(self, field: str) -> np.ndarray:
        """A bad price is never an error: rejecting its win would turn that win into a loss."""
        if field not in self:
            return np.full(self.size, np.nan)
        prices = (alone := self.apart()).amount(field)
        self.question = self.question or (alone.question if "decimal" in alone.question else "")
        return np.where(alone.sound & (prices >= 0), prices, np.nan)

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
        flags, faults = read_flags(column := self.column(field), field)
        self.reject(field, column, faults)
        return flags

    def reject(self, field: str, column: pa.Array, faults: Faults) -> None:
        for reason, failed in faults.items():
            if not failed.any() or not len(rows := np.flatnonzero(failed & self.sound)):
                continue
            sentences = pc.binary_join_element_wise(
                _subjects(field, column.take(rows)), reason, " "
            )
            self.errors.append((rows, sentences))
            self.sound[rows] = False
            # One garbled row is damage. Several are a code page.
            is_code_page = reason == BAD_ENCODING and not self.layout.encoding
            if "say which" in reason or (is_code_page and len(rows) > max(1, self.size // 100)):
                self.question = (
                    self.question or f"row {self.block.positions[rows[0]]}: {sentences[0]}"
                )

    def column(self, field: str) -> pa.Array:
        """Its parts joined: trimmed text, or numbers, flags or timestamps."""
        parts = self.block.columns.get(field) or [pa.nulls(self.size, pa.string())]
        if len(parts) == 1 and parts[0].type != pa.string():
            return parts[0]
        text = _joined([text_of(part) for part in parts], " " if field == "time" else "+")
        too_long = lengths_of(text) > limits.FIELD_BYTES
        faults = {f"is longer than {limits.FIELD_BYTES:,} bytes": too_long}
        if not bytes_of(text).isascii():
            faults["is a list or an object"] = mask_of(pc.match_substring(text, NESTED))
            faults[BAD_ENCODING] = mask_of(pc.match_substring(text, UNDECODED))
        self.reject(field, text, faults)
        return without_nulls(null_where(too_long, text))


def _subjects(field: str, values: pa.Array) -> pa.Array:
    """The field's name with each value: quoted, short, and free of control characters."""
    values = values.cast(pa.int64()) if pa.types.is_timestamp(values.type) else values
    text = pc.utf8_slice_codeunits(values.cast(pa.string()).fill_null(""), 0, 60)
    if bytes_of(text).translate(None, bytes(range(32, 127))):
        text = pc.replace_substring_regex(text, r"[^\pL\pM\pN\pP\pS ]", "?")
    is_shown = (lengths_of(text) > 0) & mask_of(pc.not_equal(text, NESTED))
    return pc.if_else(is_shown, pc.binary_join_element_wise(f"{field} '", text, "'", ""), field)


def _users_noted(text: pa.Array, none: np.ndarray) -> Notes:
    some = text.take(np.flatnonzero(~none)[:_FORMS_SAMPLED]).to_pylist()
    forms = Counter(("form", form) for form in set(map(form_of, filter(None, some))))
    return forms + Counter({("long_id", end): count for end, count in long_numbers(text).items()})


def _joined(parts: Sequence[pa.Array], separator: str) -> pa.Array:
    if len(parts) == 1:
        return parts[0]
    filled = [lengths_of(part) > 0 for part in parts]
    # A date without its hour would pass for midnight.
    usable = np.all(filled, axis=0) if separator == " " else np.any(filled, axis=0)
    return pc.if_else(usable, pc.binary_join_element_wise(*parts, separator), "")

"""Ids, names and flags. Ids stay text, so `007` is not `7` and long ones keep every digit."""

import unicodedata

import numpy as np
import pyarrow as pa

from ..arrays import (
    RowErrors,
    bytes_of,
    contains_any,
    errors_where,
    lengths_of,
    mask_of,
    matching,
    pc,
    read_each,
)

NULLS = ("", "null", "\\n", "none", "nil", "nan", "n/a", "#n/a", "<na>", "undefined", "(null)")
"""How exports and scripts write an absent value, in lower case."""

MACRO = (
    r"\$\{.*\}|\{\{.*\}\}|\{[A-Za-z_ ]+\}|\[[A-Za-z_ ]+\]|%%.+%%"
    r"|(?:\$|%(?:25)?24)?%(?:25)?[57][Bb][A-Za-z_]+%(?:25)?[57][Dd]"
)
"""A placeholder that an ad server or a tag never filled in, such as `${AUCTION_PRICE}`."""

_NULL_USER_IDS = ("0", "-1", "0.0", "-1.0", "00000000-0000-0000-0000-000000000000", "0" * 32)
_ROUNDED = r"-?\d(?:[.,]\d+[Ee]\+?|[Ee]\+)\d\d"
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "won", "win")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "lost", "loss")


def _spellings(*words: str) -> pa.Array:
    return pa.array([form(word) for word in words for form in (str, str.upper, str.title)])


_ABSENT = _spellings(*NULLS, "NaN")
_ABSENT_USER = _spellings(*NULLS, "NaN", *_NULL_USER_IDS)
# A campaign or a type may well be called None.
_ABSENT_NAME = _spellings("", "null", "\\n")


def label_text(column: pa.Array) -> pa.Array:
    """A column of numbers or flags, as the digits that a CSV would hold."""
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    exact = 2.0 ** (53 if column.type == pa.float64() else 24)
    return pa.array([float_label(value, exact) for value in column.to_pylist()], pa.string())


def float_label(value: float | None, exact: float = 2.0**53) -> str:
    """A float too large to have kept its digits comes out in the form that is refused."""
    if value is None or value != value:
        return ""
    if abs(value) >= exact:
        return f"{value:E}"
    return str(int(value)) if value.is_integer() else repr(value)


def read_labels(text: pa.Array) -> tuple[pa.Array, RowErrors]:
    """Normalises names to NFC, and rejects ids that were rounded."""
    data = bytes_of(text)
    errors = {}
    if contains_any(data, b".,+") and contains_any(data, b"Ee"):
        reason = "lost digits in a spreadsheet or as a float; export it again, as text"
        errors = errors_where(matching(text, _ROUNDED), reason)
    if not data.isascii():
        encoded = pc.dictionary_encode(text)
        names = [
            unicodedata.normalize("NFC", name).replace("\xa0", " ")
            for name in encoded.dictionary.to_pylist()
        ]
        text = pa.array(names, pa.string()).take(encoded.indices)
    return text, errors


def absent(field: str, text: pa.Array) -> np.ndarray:
    """Which values are null markers. Read as ids, they would join unrelated events."""
    if field == "context":
        return lengths_of(text) == 0
    if field in ("campaign", "type"):
        return mask_of(pc.is_in(text, _ABSENT_NAME))
    mask = mask_of(pc.is_in(text, _ABSENT_USER if field == "user_id" else _ABSENT))
    return mask | matching(text, MACRO) if contains_any(bytes_of(text), b"{[%") else mask


def read_flags(column: pa.Array, default: bool) -> tuple[np.ndarray, RowErrors]:
    if pa.types.is_boolean(column.type):
        return mask_of(column.fill_null(default)), {}

    def read(text: str) -> bool:
        word = text.lower()
        if word not in _TRUE + _FALSE + NULLS:
            raise ValueError("is neither true nor false")
        return default if word in NULLS else word in _TRUE

    flags = np.zeros(len(column), bool)
    text = column.cast(pa.string()).fill_null("")
    return flags, read_each(text, np.arange(len(column)), read, flags)

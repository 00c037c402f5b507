"""Ids, names and flags. Ids stay text, so `007` is not `7` and long ones keep every digit."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa

from ..wire.names import canonical_name
from ..wire.users import MACRO, NO_IDS, NO_USERS, NULLS
from .arrays import (
    Faults,
    bytes_of,
    contains_any,
    is_among,
    lengths_of,
    matching,
    of_distinct,
    pc,
    trimmed,
)

FALSE = ("false", "f", "no", "n", "0", "0.0", "lost", "loss")
_TRUE = ("true", "t", "yes", "y", "1", "1.0", "won", "win")
_HELD_OUT, _BID_ON = ("control", "holdout", "ghost"), ("test", "treatment", "treated", "exposed")

_SCIENTIFIC = r"-?\d(?:[.,]\d+[Ee]\+?|[Ee]\+)\d\d"
_LONG_NUMBER = r"\d{16,24}"
_SAMPLED, _SEVERAL = 200, 5

_ABSENT, _ABSENT_USER = pa.array(NO_IDS), pa.array(NO_USERS)
# A campaign or a type may well be called None.
_ABSENT_NAME = pa.array(["", "null", "NULL", "Null", "\\n", "\\N", "(not set)"])


def label_text(column: pa.Array) -> pa.Array:
    """A column of numbers or flags, as the digits that a CSV would hold."""
    if not pa.types.is_floating(column.type):
        return column.cast(pa.string())
    exact = 2.0 ** (53 if column.type == pa.float64() else 24)
    return pa.array([float_label(value, exact) for value in column.to_pylist()], pa.string())


def text_of(column: pa.Array) -> pa.Array:
    """Any column as text, without padding, and with blanks for nulls."""
    return trimmed(label_text(column))


def float_label(value: float | None, exact: float = 2.0**53) -> str:
    """A float too large to have kept its digits comes out in the form that is refused."""
    if value is None or value != value:
        return ""
    if abs(value) >= exact:
        return f"{value:E}"
    return str(int(value)) if value.is_integer() else repr(value)


def read_labels(text: pa.Array) -> tuple[pa.Array, Faults]:
    """Normalises names to NFC, and rejects ids that were rounded."""
    data, rounded = bytes_of(text), np.zeros(len(text), bool)
    if contains_any(data, b".,+") and contains_any(data, b"Ee"):
        rounded = matching(text, _SCIENTIFIC)
        rounded[rounded.copy()] = ~of_distinct(text.filter(rounded), _has_all_digits)
    if not data.isascii():
        encoded = pc.dictionary_encode(text)
        names = list(map(canonical_name, encoded.dictionary.to_pylist()))
        text = pa.array(names, pa.string()).take(encoded.indices)
    return text, {"lost digits in a spreadsheet or as a float; export it again, as text": rounded}


def long_numbers(text: pa.Array) -> Counter[str]:
    """Of some ids with more digits than a spreadsheet keeps, how many end in each way."""
    some = text[:: len(text) // _SAMPLED + 1]
    long = some.filter(matching(some, _LONG_NUMBER)).to_pylist()
    # One id in ten ends in a zero, so that tells nothing of a few ids that come often.
    endings = ("", "000", "0") if len(set(long)) >= _SEVERAL else ("", "000")
    return Counter(end for number in long for end in endings if number[15:].endswith(end))


def form_of(user_id: str) -> str:
    """What kind of id it seems to be, with nothing of the id itself."""
    if user_id.isdigit():
        return "a number"
    if digest := re.fullmatch(r"[0-9a-fA-F]{16,}", user_id.replace("-", "").strip("{}")):
        return f"{len(digest[0])} hexadecimal digits"
    if numbered := re.fullmatch(r"(\D{1,10})\d+", user_id):
        return f"{numbered[1].lower()}123"
    return "an email address" if "@" in user_id else "text"


def absent(field: str, text: pa.Array) -> np.ndarray:
    """Which values are placeholders. Read as ids, they would join unrelated events."""
    if field == "context":
        return lengths_of(text) == 0
    if field in ("campaign", "type"):
        return is_among(text, _ABSENT_NAME)
    mask = is_among(text, _ABSENT_USER if field == "user_id" else _ABSENT)
    return mask | matching(text, MACRO) if contains_any(bytes_of(text), b"{[%") else mask


def is_placeholder(text: str) -> bool:
    return text.lower() in NULLS or bool(re.fullmatch(MACRO, text))


def read_flags(column: pa.Array, field: str = "") -> tuple[np.ndarray, Faults]:
    """1 for true, 0 for false and -1 for blank."""
    true, false = (_TRUE + _HELD_OUT, FALSE + _BID_ON) if field == "holdout" else (_TRUE, FALSE)
    if pa.types.is_boolean(column.type):
        return np.array(column.cast(pa.int8()).fill_null(-1)), {}
    meanings = dict.fromkeys(true, 1) | dict.fromkeys(false, 0) | dict.fromkeys(NULLS, -1)
    text = column.cast(pa.string()).fill_null("")
    flags = of_distinct(text, lambda word: meanings.get(word.lower(), -2), np.int8)
    return flags.clip(-1), {"is neither true nor false": flags < -1}


def _has_all_digits(number: str) -> bool:
    """A float has an id's every digit if it is small enough, and is not cut short."""
    mantissa, _, exponent = number.upper().partition("E")
    written = len(mantissa.partition(".")[2]) >= int(exponent)
    return written and "." in mantissa and 0 < float(number) < 2**53

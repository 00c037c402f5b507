"""Vectorised checks on Arrow string columns."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute

from ..wire.names import PADDING

pc: Any = pyarrow.compute
"""Arrow makes its compute functions at import, where a type checker cannot see them."""

Faults = dict[str, np.ndarray]
"""Masks of rows, each under the words that complete a sentence about their value."""


def bytes_of(text: pa.Array) -> bytes:
    """All the values of a text column, end to end."""
    offsets = _offsets(text)
    return (text.buffers()[2] or pa.py_buffer(b""))[offsets[0] : offsets[-1]].to_pybytes()


def lengths_of(text: pa.Array) -> np.ndarray:
    return np.diff(_offsets(text))


def _offsets(text: pa.Array) -> np.ndarray:
    if not len(text):
        return np.zeros(1, np.int32)
    return np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)


def byte_at(text: pa.Array, place: int) -> np.ndarray:
    """One byte of each value, counted from 0 or back from -1. Of a shorter value, any byte."""
    ends = _offsets(text)[:-1] if place >= 0 else _offsets(text)[1:]
    return np.frombuffer(text.buffers()[2] or b"\0", np.uint8).take(ends + place, mode="clip")


def is_among(text: pa.Array, words: pa.Array) -> np.ndarray:
    """A value's length and ends rule nearly all ids out, in a third of the time of a hash."""
    possible = np.zeros(1 << 16, bool)
    possible[_outline(words)] = True
    mask = possible.take(_outline(text))
    if len(rows := np.flatnonzero(mask)):
        mask[rows] = mask_of(pc.is_in(text.take(rows), words))
    return mask


def _outline(text: pa.Array) -> np.ndarray:
    first, last = (byte_at(text, place).astype(np.uint16) for place in (0, -1))
    lengths = lengths_of(text).astype(np.uint16)
    return (first * 257 + last + lengths * 9973) * (lengths > 0)


def contains_any(data: bytes, characters: Iterable[int | bytes]) -> bool:
    return any(character in data for character in characters)


def without_nulls(text: pa.Array) -> pa.Array:
    return text.fill_null("") if text.null_count else text


def trimmed(text: pa.Array) -> pa.Array:
    """The column without padding, and with blanks for nulls."""
    text = without_nulls(text)
    # As signed bytes, spaces, controls and everything beyond ASCII are all below 33.
    if np.frombuffer(bytes_of(text), np.int8).min(initial=127) > 32:
        return text
    return pc.utf8_trim(text, PADDING)


def mask_of(flags: pa.Array) -> np.ndarray:
    return (flags.fill_null(False) if flags.null_count else flags).to_numpy(False, writable=True)


def matching(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match a pattern from end to end."""
    return mask_of(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def null_where(mask: np.ndarray, values: pa.Array) -> pa.Array:
    return pc.if_else(mask, pa.scalar(None, values.type), values) if mask.any() else values


def cast_where(text: pa.Array, kind: pa.DataType, pattern: str) -> pa.Array:
    """Arrow's cast fails whole, so if any value is odd, only those that match are cast."""
    with suppress(pa.ArrowInvalid):
        text[:20].cast(kind)  # Failing is slow: fail early.
        return text.cast(kind)
    with suppress(pa.ArrowInvalid):
        return null_where(~matching(text, pattern), text).cast(kind)
    return pa.nulls(len(text), kind)


def of_distinct(text: pa.Array, read: Callable[[str], Any], kind: type = bool) -> np.ndarray:
    """What a function makes of each value. It is called once for each that differs."""
    encoded = pc.dictionary_encode(text)
    return np.array(list(map(read, encoded.dictionary.to_pylist())), kind)[encoded.indices]


def as_json(text: pa.Array) -> pa.Array:
    """Each value as a JSON string."""
    if np.frombuffer(data := bytes_of(text), np.uint8).min(initial=32) < 32:
        return pa.array(list(map(orjson.dumps, text.to_pylist())), pa.binary()).cast(pa.string())
    for character in '\\"':
        if character.encode() in data:
            text = pc.replace_substring(text, character, f"\\{character}")
    return pc.binary_join_element_wise('"', text, '"', "").fill_null("null")

"""Vectorised checks on Arrow string columns, which let a clean column skip the slow path."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ..wire.names import PADDING

pc: Any = pyarrow.compute
"""Arrow makes its compute functions at import, where a type checker cannot see them."""

RowErrors = dict[int, str]
"""Row numbers, each with the reason why that row cannot be used."""


def offsets_of(text: pa.Array) -> np.ndarray:
    return np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, 4 * text.offset)


def bytes_of(text: pa.Array) -> bytes:
    """All the values of a text column, end to end."""
    data = text.buffers()[2]
    if data is None or not len(text):
        return b""
    offsets = offsets_of(text)
    return data[int(offsets[0]) : int(offsets[-1])].to_pybytes()


def lengths_of(text: pa.Array) -> np.ndarray:
    return np.diff(offsets_of(text)) if len(text) else np.zeros(0, np.int32)


def byte_at(text: pa.Array, place: int) -> np.ndarray:
    """One byte of each value, counted from 0 or back from -1. Of a shorter value, any byte."""
    data = text.buffers()[2] if len(text) else None
    if not data:
        return np.zeros(len(text), np.uint8)
    ends = offsets_of(text)[:-1] if place >= 0 else offsets_of(text)[1:]
    return np.frombuffer(data, np.uint8).take(ends + place, mode="clip")


class WordSet:
    """Finds these words in a column. A value's length and ends rule out nearly all the others."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = pa.array(sorted(set(words)), pa.string())
        self._possible = np.zeros(1 << 16, bool)
        self._possible[self._outline(self._words)] = True

    def holds(self, text: pa.Array) -> np.ndarray:
        mask = self._possible.take(self._outline(text))
        if len(rows := np.flatnonzero(mask)):
            mask[rows] = mask_of(pc.is_in(text.take(rows), self._words))
        return mask

    @staticmethod
    def _outline(text: pa.Array) -> np.ndarray:
        first, last = (byte_at(text, place).astype(np.uint16) for place in (0, -1))
        lengths = lengths_of(text).astype(np.uint16)
        return (first * 257 + last + lengths * 9973) * (lengths > 0)


def contains_any(data: bytes, characters: bytes) -> bool:
    return any(character in data for character in characters)


def trimmed(text: pa.Array) -> pa.Array:
    """The column without padding, and with blanks for nulls."""
    text = text.fill_null("") if text.null_count else text
    # As signed bytes, spaces, controls and everything beyond ASCII are all below 33.
    if np.frombuffer(bytes_of(text), np.int8).min(initial=127) > 32:
        return text
    return pc.utf8_trim(text, PADDING)


def mask_of(flags: pa.Array) -> np.ndarray:
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))


def matching(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values match a pattern from end to end."""
    return mask_of(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def null_where(mask: np.ndarray, values: pa.Array) -> pa.Array:
    return pc.if_else(mask, pa.scalar(None, values.type), values) if mask.any() else values


def errors_where(mask: np.ndarray, reason: str) -> RowErrors:
    return dict.fromkeys(np.flatnonzero(mask).tolist(), reason)


def read_each(
    text: pa.Array, rows: np.ndarray, read: Callable[[str], Any], into: np.ndarray
) -> RowErrors:
    """Reads some rows in Python, each distinct value once. A ValueError is that row's error."""
    if not len(rows):
        return {}
    encoded = pc.dictionary_encode(text.take(rows))
    codes = encoded.indices.to_numpy()
    results = np.zeros(len(encoded.dictionary), into.dtype)
    reasons = {}
    for code, value in enumerate(encoded.dictionary.to_pylist()):
        try:
            results[code] = read(value)
        except ValueError as error:
            reasons[code] = str(error)
    into[rows] = results[codes]
    failed = np.isin(codes, list(reasons))
    pairs = zip(rows[failed].tolist(), codes[failed].tolist(), strict=True)
    return {row: reasons[code] for row, code in pairs}


def text_from_bytes(column: pa.Array, may_be_uuids: bool = False) -> pa.Array:
    """Bytes that are not UTF-8 are replaced, which later makes their row a dead letter."""
    with suppress(pa.ArrowInvalid):
        text = column.cast(pa.string())
        if not may_be_uuids or b"\x00" not in bytes_of(text):
            return text
    read = uuid_or_text if may_be_uuids else partial(bytes.decode, errors="replace")
    return pa.array([read(value or b"") for value in column.to_pylist()], pa.string())


def uuid_or_text(value: bytes) -> str:
    """Sixteen bytes that spell no words are a UUID."""
    text = value.decode(errors="replace")
    is_words = len(value) != 16 or (text.isprintable() and "\ufffd" not in text)
    return text if is_words else str(UUID(bytes=value))

"""One hash for all the spellings of an id that surely name the same thing.

Those are a UUID or a hexadecimal digest in either case, a UUID with or without hyphens or braces,
and a whole number written as a float or behind an apostrophe. The rules are part of the format.
"""

import string
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ..base.compiling import compiled
from ..base.hashing import FNV_BASIS, NO_ID, fnv_step, hash_ids
from ..base.packing import text_buffers

_compute: Any = pyarrow.compute
# Without a plus, this is how Java writes a double of eight digits or more.
_FLOAT = r"^\d\.\d+(?:[Ee]\+?\d\d|E[7-9])$"
_PLUS, _HYPHEN, _POINT, _COMMA, _ZERO, _NINE, _QUOTE, _OPEN, _CLOSE = b"+-.,09'{}"
_LOWER_CASE = 0x20
_IS_HEX = np.isin(np.arange(256), list(string.hexdigits.encode()))
_UUID_GROUPS = (8, 4, 4, 4, 12)


def hash_any_spelling(ids: Any) -> np.ndarray:
    """The hash of each id's plainest spelling. Parts that `+` joins are each taken alone."""
    return hash_ids(_without_exponents(ids), _fnv1a_respelled)


def _without_exponents(ids: Any) -> Any:
    if isinstance(ids, pa.ChunkedArray):
        return pa.chunked_array(map(_without_exponents, ids.chunks), pa.string())
    offsets, data = text_buffers(ids)
    if not len(data) or not (data.take(offsets[:-1] + 1, mode="clip") == _POINT).any():
        return ids
    floats = _compute.match_substring_regex(ids, _FLOAT).fill_null(False)
    numbers = [float(text) for text in ids.filter(floats).to_pylist()]
    written = [f"{one:.0f}" if one.is_integer() and one < 2**53 else None for one in numbers]
    plain = _compute.replace_with_mask(ids, floats, pa.array(written, pa.string()))
    return _compute.coalesce(plain, ids)


@compiled
def _fnv1a_respelled(offsets: np.ndarray, data: np.ndarray, hashes: np.ndarray) -> None:
    """Most ids are their own plainest spelling, and are found to be so as they are hashed."""
    for row in range(len(hashes)):
        start, stop = offsets[row], offsets[row + 1]
        size, state, last = stop - start, FNV_BASIS, _PLUS
        is_plain = size != 32 and size != 36 and size != 38 and size != 40 and size != 64
        for place in range(start, stop if is_plain else start):
            byte = data[place]
            odd = (
                (byte == _QUOTE)
                | ((byte == _ZERO) & ((last == _POINT) | (last == _COMMA)))
                | ((byte == _PLUS) & (size > 32))
            )
            is_plain, state, last = is_plain & (not odd), fnv_step(state, byte), byte
        hashes[row] = state if is_plain else NO_ID
    for row in range(len(hashes)):
        if hashes[row] == NO_ID:
            start, stop = offsets[row], offsets[row + 1]
            whole = _as_hexadecimal(FNV_BASIS, data, start, stop)
            hashes[row] = _by_parts(data, start, stop) if whole == NO_ID else whole


@compiled
def _by_parts(data: np.ndarray, start: int, stop: int) -> Any:
    state = FNV_BASIS
    while True:
        written, end = state, start
        while end < stop and data[end] != _PLUS:
            written, end = fnv_step(written, data[end]), end + 1
        part = _as_hexadecimal(state, data, start, end)
        if part == NO_ID and end > start:
            part = _as_whole_number(state, data, start, end)
        part = written if part == NO_ID else part
        if end == stop:
            return part
        state, start = fnv_step(part, _PLUS), end + 1


@compiled
def _as_hexadecimal(state: Any, data: np.ndarray, start: int, end: int) -> Any:
    """Hashes on a digest in lower case, or a UUID with its hyphens too. `NO_ID` for neither."""
    braces = end - start == 38 and data[start] == _OPEN and data[end - 1] == _CLOSE
    start, size = start + braces, end - start - 2 * braces
    if size != 32 and size != 36 and size != 40 and size != 64:
        return NO_ID
    is_hex = True
    for digits in _UUID_GROUPS if size <= 36 else (size, 0, 0, 0, 0):
        for place in range(start, start + digits):
            is_hex &= _IS_HEX[data[place]]
            state = fnv_step(state, data[place] | _LOWER_CASE)
        start += digits
        if size <= 36 and digits < _UUID_GROUPS[-1]:
            is_hex &= size == 32 or data[start] == _HYPHEN
            state, start = fnv_step(state, _HYPHEN), start + (size == 36)
    return state if is_hex else NO_ID


@compiled
def _as_whole_number(state: Any, data: np.ndarray, start: int, end: int) -> Any:
    """Hashes on the digits of `'007`, `7.00` or `7,0`. `NO_ID` if there is more to it than that."""
    start += data[start] == _QUOTE
    point = start
    while point < end and (
        _ZERO <= data[point] <= _NINE or (point, data[point]) == (start, _HYPHEN)
    ):
        state, point = fnv_step(state, data[point]), point + 1
    for place in range(point, end):
        # Three digits after a comma may be thousands.
        is_mark = data[place] == _POINT or (data[place] == _COMMA and end - point != 4)
        if not (data[place] == _ZERO if place > point else is_mark):
            return NO_ID
    return state if point > start and data[point - 1] != _HYPHEN else NO_ID

"""Ids as 64-bit hashes that are the same in every process and every release.

Two of a billion ids that are live at once share a hash with a chance of 3%, which misjoins one
auction. That is the price of rows narrow enough to keep for a whole attribution window.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from .compiling import compiled
from .packing import text_buffers

NO_ID = np.uint64(0)
FNV_BASIS = np.uint64(0xCBF29CE484222325)


def hash_ids(ids: Any, fnv1a: Callable[..., None] | None = None) -> np.ndarray:
    """Hashes an Arrow string column. A null becomes `NO_ID`, and nothing else does."""
    if isinstance(ids, pa.ChunkedArray):
        return np.concatenate(
            [np.zeros(0, np.uint64), *(hash_ids(one, fnv1a) for one in ids.chunks)]
        )
    offsets, data = text_buffers(ids)
    hashes = np.empty(len(ids), np.uint64)
    (fnv1a or _fnv1a)(offsets, data.copy(), hashes)
    _finish(hashes)
    if ids.null_count:
        hashes[ids.is_null().to_numpy(zero_copy_only=False)] = NO_ID
    return hashes


def hash_names(names: list[str]) -> np.ndarray:
    return hash_ids(pa.array(names, pa.string()))


def mix(values: np.ndarray) -> np.ndarray:
    """Spreads every bit of each value over all 64, as the SplitMix generator does."""
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


def unmix(values: np.ndarray) -> np.ndarray:
    """The inverse of `mix`."""
    for shift, factor in (31, 0x319642B2D24D8EC3), (27, 0x96DE1B173F119089), (30, 1):
        values = values ^ (values >> np.uint64(shift)) ^ (values >> np.uint64(2 * shift))
        values = values * np.uint64(factor)
    return values


def seeds(seed: int, names: np.ndarray, times: np.ndarray) -> np.ndarray:
    """A random seed for each hashed name and time, so that no draw depends on who ran first."""
    mixed = mix(mix(names + np.uint64(seed % (1 << 64))) + times.astype(np.uint64))
    return (mixed >> 32).astype(np.int64)


mix_one = compiled(mix)


@compiled
def _finish(hashes: np.ndarray) -> None:
    for row in range(len(hashes)):
        hashes[row] = max(mix_one(hashes[row]), np.uint64(1))


@compiled
def fnv_step(state: Any, byte: Any) -> Any:
    return (state ^ np.uint64(byte)) * np.uint64(0x100000001B3)


@compiled
def _fnv1a(offsets: np.ndarray, data: np.ndarray, hashes: np.ndarray) -> None:
    for row in range(len(hashes)):
        state = FNV_BASIS
        for position in range(offsets[row], offsets[row + 1]):
            state = fnv_step(state, data[position])
        hashes[row] = state

"""Decodes many bare Avro datums of an event schema at once, a field at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...wire.codecs import EVENT_SCHEMAS, schema
from ..arrays import null_where, text_from_bytes


def decode_datums(datums: Sequence[bytes], stream: str) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The columns of those that are exactly one datum, and a mask of which they are."""
    cursors = _Cursors(datums)
    columns = {
        field["name"]: cursors.read(field["type"], cursors.valid.copy())
        for field in schema(EVENT_SCHEMAS[stream])["fields"]
    }
    valid = cursors.valid & (cursors.at == cursors.ends)
    return {name: _as_text(column.filter(valid)) for name, column in columns.items()}, valid


class _Cursors:
    """A place in each datum. Each read moves those that are `active`, and never past their end."""

    def __init__(self, datums: Sequence[bytes]) -> None:
        sizes = np.fromiter(map(len, datums), np.int64, len(datums))
        self._data = np.frombuffer(b"".join([*datums, bytes(16)]), np.uint8)
        self.ends = np.cumsum(sizes)
        self.at = self.ends - sizes
        self.valid = np.ones(len(datums), bool)

    def read(self, kind: Any, active: np.ndarray) -> pa.Array:
        if isinstance(kind, list):  # The event schemas' unions are all of null and one other.
            present = self._flags(active, true=2)
            return null_where(~present, self.read(kind[1], active & present))
        kind = kind["type"] if isinstance(kind, dict) else kind
        if kind == "string":
            return self._strings(active)
        if kind == "boolean":
            return pa.array(self._flags(active, true=1))
        if kind == "long":
            return pa.array(self._longs(active))
        doubles = self._data[self.at[:, None] + np.arange(8)].view("<f8").ravel()
        self._advance(8 * active)
        return pa.array(doubles)

    def _flags(self, active: np.ndarray, true: int) -> np.ndarray:
        byte = self._data[self.at]
        self.valid &= ~active | (byte == 0) | (byte == true)
        self._advance(active)
        return byte == true

    def _longs(self, active: np.ndarray) -> np.ndarray:
        values, more = np.zeros(len(active), np.uint64), active.copy()
        for shift in range(0, 70, 7):
            if not more.any():
                break
            byte = self._data[self.at] * more
            values |= (byte & 0x7F).astype(np.uint64) << np.uint64(shift)
            self._advance(more)
            more &= byte >= 0x80
        self.valid &= ~more
        return (values >> np.uint64(1)).astype(np.int64) ^ -(values & np.uint64(1)).astype(np.int64)

    def _strings(self, active: np.ndarray) -> pa.Array:
        sizes = self._longs(active)
        self.valid &= sizes >= 0
        starts = self.at
        self._advance(np.clip(sizes, 0, len(self._data)))
        # Every other value of this array is a string, and the rest are the gaps between them.
        offsets = np.append(np.stack([starts, self.at], axis=1), len(self._data))
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._data)]
        spans = pa.Array.from_buffers(pa.large_binary(), 2 * len(starts), buffers)
        return spans.take(np.arange(0, len(spans), 2))

    def _advance(self, sizes: np.ndarray) -> None:
        moved = self.at + sizes
        self.valid &= moved <= self.ends
        self.at = np.minimum(moved, self.ends)


def _as_text(column: pa.Array) -> pa.Array:
    return text_from_bytes(column) if pa.types.is_large_binary(column.type) else column

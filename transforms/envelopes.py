"""What travels between stages: packed records under a key, as (str, bytes)."""

import struct
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..models.base.packing import pack, unpack

Parcel = tuple[str, bytes]

_HEADER = struct.Struct("<q??")
_SPILL_BYTES = 16_384


class Envelope(NamedTuple):
    """What can be read of a parcel without opening it."""

    through_ms: int
    """The sender's clock, which the receiver must catch up with. 0 for events."""
    is_memory: bool
    """Whether it holds a piece of the receiver's own memory, from a checkpoint."""
    is_spilled: bool


@dataclass(frozen=True)
class Post:
    """Makes parcels.

    The local runner keeps every stage's output in memory several times over. Given a `spill`
    folder, large contents go to disk and their parcels carry only the path.
    """

    spill: str | None = None

    def send(self, key: str, records: list[Any], through_ms: int = 0) -> Parcel:
        return key, self._wrap(pack(records) if records else b"", through_ms, is_memory=False)

    def send_memory(self, key: str, piece: bytes) -> Parcel:
        return key, self._wrap(piece, 0, is_memory=True)

    def _wrap(self, contents: bytes, through_ms: int, is_memory: bool) -> bytes:
        if self.spill is None or len(contents) < _SPILL_BYTES:
            return _HEADER.pack(through_ms, is_memory, False) + contents
        path = Path(self.spill, uuid.uuid4().hex)
        path.write_bytes(contents)
        return _HEADER.pack(through_ms, is_memory, True) + bytes(path)


def envelope(parcel: bytes) -> Envelope:
    return Envelope(*_HEADER.unpack_from(parcel))


def is_empty(parcel: bytes) -> bool:
    return len(parcel) == _HEADER.size


def contents(parcel: bytes) -> bytes:
    body = parcel[_HEADER.size :]
    return Path(body.decode()).read_bytes() if envelope(parcel).is_spilled else body


def records_in(parcel: bytes) -> Iterator[Any]:
    if not is_empty(parcel):
        yield from unpack(contents(parcel))

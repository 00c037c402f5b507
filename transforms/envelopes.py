"""What travels between stages: packed records behind a small header, under a key."""

import struct
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from apache_beam.pvalue import PCollection
from apache_beam.typehints.typehints import KV

from ..models.base.packing import pack, unpack

Envelope = tuple[str, bytes]
Envelopes = PCollection[Envelope]

ENVELOPE_HINT: Any = KV[str, bytes]
"""`Envelope` as a Beam type hint, which gives it the fixed coder that a job update needs."""

_HEADER = struct.Struct("<q??")
_SPILL_BYTES = 16_384


class Header(NamedTuple):
    """What can be read of an envelope without opening it."""

    through_ms: int
    """The sender's clock, which the receiver must catch up with. 0 for events."""
    is_state: bool
    """Whether it holds a piece of the receiver's own state, from a checkpoint."""
    is_spilled: bool


@dataclass(frozen=True)
class EnvelopeWriter:
    """The local runner keeps every stage's output in memory several times over.

    So, given a `spill` folder, large contents go to disk and their envelopes carry only the path.
    """

    spill: str | None = None

    def wrap(self, key: str, records: Sequence[object], through_ms: int = 0) -> Envelope:
        return key, self._seal(pack(list(records)) if records else b"", through_ms, is_state=False)

    def wrap_state(self, key: str, piece: bytes) -> Envelope:
        return key, self._seal(piece, 0, is_state=True)

    def _seal(self, contents: bytes, through_ms: int, is_state: bool) -> bytes:
        if self.spill is None or len(contents) < _SPILL_BYTES:
            return _HEADER.pack(through_ms, is_state, False) + contents
        path = Path(self.spill, uuid.uuid4().hex)
        path.write_bytes(contents)
        return _HEADER.pack(through_ms, is_state, True) + bytes(path)


def as_envelopes(output: PCollection) -> Envelopes:
    """Gives a tagged output its type hint, which Beam cannot infer."""
    output.element_type = ENVELOPE_HINT
    return output


def header_of(data: bytes) -> Header:
    return Header(*_HEADER.unpack_from(data))


def is_empty(data: bytes) -> bool:
    return len(data) == _HEADER.size


def contents(data: bytes) -> bytes:
    body = data[_HEADER.size :]
    return Path(body.decode()).read_bytes() if header_of(data).is_spilled else body


def records_in(data: bytes) -> Iterator[object]:
    if not is_empty(data):
        yield from unpack(contents(data))

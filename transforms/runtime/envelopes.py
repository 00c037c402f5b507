"""What travels between stages: packed records behind a small header, under a key."""

import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from apache_beam.pvalue import PCollection
from apache_beam.typehints.typehints import KV

from ...models.base.columns import Block
from ...models.base.inbox import Unopened
from ...models.base.packing import compressed, pack, packed_parts, unpack
from ...models.events.letters import Letters
from .spill import new_file

Envelope = tuple[str, bytes]
Envelopes = PCollection[Envelope]

ENVELOPE_HINT: Any = KV[str, bytes]
"""`Envelope` as a Beam type hint, which gives it the fixed coder that a job update needs."""

_HEADER = struct.Struct("<qB?")
_EXTENT = struct.Struct("<qqq")
"""Of spilled contents: their offset and length in the file, and their first arrival or 0."""
_SPILL_BYTES = 16_384
_LETTERS = 10_000
"""So many of the longest stay under 30 MB."""


class Holds(IntEnum):
    """A running job has envelopes in flight, so these numbers never change."""

    RECORDS = 0
    STATE = 1
    """A piece of the receiver's own state, from a checkpoint."""
    SEGMENT = 2
    """One of its segments, likewise."""
    START = 3
    """Nothing. It sets the receiver's clock as a stream starts, and asks for no step."""


class Header(NamedTuple):
    """What can be read of an envelope without opening it."""

    through_ms: int
    """The sender's clock, which the receiver must catch up with. 0 for events. For what comes from
    a checkpoint, it is the launch that read it."""
    holds: int
    is_spilled: bool


class DeadLetters(NamedTuple):
    data: bytes
    """An envelope of `Letters`."""

    def letters(self) -> Letters:
        return cast(Letters, records_in(self.data)[0])


@dataclass(frozen=True)
class EnvelopeWriter:
    """The local runner keeps every stage's output in memory several times over.

    So, given a `spill` folder, large contents go to disk and their envelopes say only where.
    """

    spill: str | None = None
    compress: bool = False
    """In a stream, each envelope waits in state for its round's end, and most are mostly header."""

    def for_stream(self, is_stream: bool) -> "EnvelopeWriter":
        """A stream never ends, so nothing would clear its `spill`."""
        return EnvelopeWriter(compress=True) if is_stream else self

    def wrap(
        self, key: str, records: Sequence[object], through_ms: int = 0, first_ms: int = 0
    ) -> Envelope:
        """Records other than blocks need their `first_ms`, if a replay is to open them by time."""
        parts = packed_parts(list(records)) if records else []
        parts = [compressed(b"".join(parts))] if self.compress and parts else parts
        firsts = (int(one.arrival.min()) for one in records if isinstance(one, Block) and len(one))
        return key, self._sealed(
            parts, Holds.RECORDS, through_ms, [first_ms] if first_ms else firsts
        )

    def wrap_all(
        self, keyed: Iterable[tuple[str, Sequence[object]]], through_ms: int
    ) -> Iterator[Envelope]:
        """For thousands of small ones, which share one file."""
        if self.spill is None:
            yield from (self.wrap(key, records, through_ms) for key, records in keyed)
            return
        envelopes, offset = [], 0
        with new_file(self.spill) as file:
            for key, records in keyed:
                length = file.write(pack(list(records)))
                envelopes.append(
                    (key, _spilled(through_ms, Holds.RECORDS, file.name, offset, length, 0))
                )
                offset += length
        yield from envelopes

    def post(self, letters: Letters) -> Iterator[DeadLetters]:
        for start in range(0, len(letters), _LETTERS):
            yield DeadLetters(self.wrap("", [letters[start : start + _LETTERS].compacted()])[1])

    def seal(self, data: bytes, holds: Holds, through_ms: int = 0) -> bytes:
        return self._sealed([data], holds, through_ms)

    def seal_from(self, path: str, offset: int, data: bytes, holds: Holds, launch: int) -> bytes:
        """For data that already lies in a local file, which outlasts the run."""
        if self.spill is None:
            return self.seal(data, holds, launch)
        return _spilled(launch, holds, path, offset, len(data), 0)

    def _sealed(
        self, parts: list[Any], holds: Holds, through_ms: int, firsts: Iterable[int] = ()
    ) -> bytes:
        length = sum(len(part) if type(part) is bytes else part.nbytes for part in parts)
        if self.spill is None or length < _SPILL_BYTES:
            return b"".join([_HEADER.pack(through_ms, holds, False), *parts])
        with new_file(self.spill) as file:
            file.writelines(parts)
        return _spilled(through_ms, holds, file.name, 0, length, min(firsts, default=0))


def as_envelopes(output: PCollection) -> Envelopes:
    """Gives a tagged output its type hint, which Beam cannot infer."""
    output.element_type = ENVELOPE_HINT
    return output


def header_of(data: bytes) -> Header:
    return Header(*_HEADER.unpack_from(data))


def is_empty(data: bytes) -> bool:
    return len(data) == _HEADER.size


def size_of(output: object) -> int:
    """The bytes of a DoFn's output, if it is one of those that grow with the traffic."""
    value = getattr(output, "value", output)
    if isinstance(value, DeadLetters):
        return len(value.data)
    return len(value[1]) if type(value) is tuple else 0


def length_of(data: bytes) -> int:
    """That of its contents, wherever they are."""
    return _extent(data).length if header_of(data).is_spilled else len(data) - _HEADER.size


def contents(data: bytes) -> bytes:
    return bytes(_view(data))


def records_in(data: bytes) -> list[object]:
    return [] if is_empty(data) else unpack(_view(data))


def unopened(data: bytes) -> Unopened | None:
    """For rows that lie in a file of their own, which nothing needs once they have been read."""
    if not header_of(data).is_spilled or not (extent := _extent(data)).first_ms:
        return None
    read, discard = partial(records_in, data), partial(os.remove, extent.path)
    return Unopened(extent.first_ms, extent.length, read, discard)


class _Extent(NamedTuple):
    offset: int
    length: int
    first_ms: int
    path: bytes


def _extent(data: bytes) -> _Extent:
    path = data[_HEADER.size + _EXTENT.size :]
    return _Extent._make([*_EXTENT.unpack_from(data, _HEADER.size), path])


def _view(data: bytes) -> memoryview:
    if not header_of(data).is_spilled:
        return memoryview(data)[_HEADER.size :]
    extent = _extent(data)
    view = np.empty(extent.length, np.uint8).data
    with open(extent.path, "rb") as file:
        file.seek(extent.offset)
        if file.readinto(view) < extent.length:
            raise EOFError(f"{os.fsdecode(extent.path)} has been cut short during the run")
    return view


def _spilled(through_ms: int, holds: Holds, path: str, *extent: int) -> bytes:
    return _HEADER.pack(through_ms, holds, True) + _EXTENT.pack(*extent) + os.fsencode(path)

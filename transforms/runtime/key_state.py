"""One key's state in pieces, as a checkpoint stores it, and as Beam holds it in a stream."""

import struct
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, NamedTuple

from apache_beam.coders import BytesCoder
from apache_beam.transforms import userstate

from ...models.base.columns import Block
from ...models.base.inbox import Inbox
from ...models.base.packing import compressed, pack, unpack
from .archive import Index, StateArchive
from .envelopes import records_in
from .sorted_state import LIMIT, OrderedList, SortedBag, SortedState

_CLOCK = struct.Struct("<qqqII")
_PIECE = struct.Struct(">HH")
_PIECE_BYTES = 8 << 20
"""State is stored in numbered pieces, since Dataflow takes no value over 80 MB."""
_OPENED_AT_ONCE = 1000


class KeyClock(NamedTuple):
    done_ms: int = 0
    latest_ms: int = 0
    armed_ms: int = 0
    saved_to: int = 0
    """A checksum of the name of the folder that has been sent this key's segments."""
    restored_by: int = 0
    """The launch whose checkpoint it has been given."""


def state_specs(ordered: bool) -> list[userstate.StateSpec]:
    """In the order that `KeyState` takes them. A running job's state is found by these ids."""
    bag, ranged = userstate.BagStateSpec, userstate.OrderedListStateSpec
    kinds = {
        "inbox": bag,
        "memory": bag,
        "clock": userstate.ReadModifyWriteStateSpec,
        "waiting": ranged if ordered else bag,
        "segments": ranged if ordered else bag,
        "generations": bag,
    }
    return [kind(name, BytesCoder()) for name, kind in kinds.items()]


class KeyState:
    def __init__(self, *handles: Any) -> None:
        self._inbox, self._pieces, self._clock, waiting, segments, self._index, self.timer = handles
        self._waiting, self._segments = _sorted(waiting), _sorted(segments)

    def read_clock(self, otherwise: KeyClock) -> KeyClock:
        data = self._clock.read()
        # Format 1 stored the times alone.
        return KeyClock(*_CLOCK.unpack(data.ljust(_CLOCK.size, b"\0"))) if data else otherwise

    def write_clock(self, clock: KeyClock) -> None:
        self._clock.write(_CLOCK.pack(*clock))

    def add_envelope(self, data: bytes, due_ms: int) -> None:
        """They wait by their round, so that a step under a backlog reads only its own."""
        self._waiting.add(min(due_ms, LIMIT - 1), data)

    def take_records(self, due_ms: int) -> list[object]:
        """Those of the envelopes for rounds up to that, and of format 1's, which named none."""
        records = [record for data in self._inbox.read() for record in records_in(data)]
        self._inbox.clear()
        records += _opened(self._waiting.read(0, due_ms + 1))
        self._waiting.clear(0, due_ms + 1)
        return records

    def take_rounds(self) -> Iterator[tuple[int, list[object]]]:
        """Each round that still has envelopes, and their records."""
        for due_ms, entries in groupby(self._waiting.read(0, LIMIT), itemgetter(0)):
            yield due_ms, list(_opened(entries))
        self._waiting.clear(0, LIMIT)

    def add_piece(self, piece: bytes) -> None:
        self._pieces.add(piece)

    def take_parts(self) -> list[Any]:
        parts = assembled(self._pieces.read())
        self._pieces.clear()
        return parts

    def read_archive(self) -> StateArchive:
        [index] = assembled(self._index.read()) or [Index()]
        return StateArchive(self._segments, index)

    def write_archive(self, archive: StateArchive) -> None:
        self._index.clear()
        for piece in in_pieces(archive.index):
            self._index.add(piece)


def in_pieces(record: object, part: int = 0) -> list[bytes]:
    """A key that takes over from several shards gets a `part` from each."""
    data = compressed(pack(record))
    starts = enumerate(range(0, len(data), _PIECE_BYTES))
    return [_PIECE.pack(part, n) + data[start : start + _PIECE_BYTES] for n, start in starts]


def assembled(pieces: Iterable[bytes]) -> list[Any]:
    """The record of each part."""
    parts: dict[int, list[memoryview]] = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece[: _PIECE.size]):
        parts[_PIECE.unpack_from(piece)[0]].append(memoryview(piece)[_PIECE.size :])
    return [unpack(b"".join(own)) for own in parts.values()]


def _opened(entries: Iterable[tuple[int, bytes]]) -> Iterator[object]:
    """Joins blocks as they come, since one of a few rows takes many times their memory."""
    entries = iter(entries)
    while some := list(islice(entries, _OPENED_AT_ONCE)):
        inbox = Inbox(record for _, data in some for record in records_in(data))
        for kind in dict.fromkeys(type(one) for one in inbox.records if isinstance(one, Block)):
            yield kind.concat(inbox.take_all(kind))
        yield from inbox.records


def _sorted(state: Any) -> SortedState:
    is_ordered = isinstance(state, userstate.OrderedListRuntimeState)
    return OrderedList(state) if is_ordered else SortedBag(state)

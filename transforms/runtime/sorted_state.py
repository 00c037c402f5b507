"""Bytes in state under whole numbers, which are read and cleared by range."""

import struct
from bisect import bisect_left
from collections.abc import Iterator
from typing import Protocol

from apache_beam.transforms.userstate import BagRuntimeState, OrderedListRuntimeState
from apache_beam.utils.timestamp import Timestamp

LIMIT = 1 << 43
"""No number reaches this. As a time it is in 2248, which any runner can hold."""

_NUMBER = struct.Struct(">q")


class SortedState(Protocol):
    def add(self, number: int, value: bytes) -> None: ...

    def read(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]: ...

    def clear(self, start: int, stop: int) -> None: ...


class OrderedList:
    """Beam's own. Dataflow may keep whole milliseconds alone, and sticks on negative bounds."""

    def __init__(self, state: OrderedListRuntimeState) -> None:
        self._state = state

    def add(self, number: int, value: bytes) -> None:
        self._state.add((_stamp(number), value))

    def read(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        entries = self._state.read_range(_stamp(start), _stamp(stop))
        return ((stamp.micros // 1000, value) for stamp, value in entries)

    def clear(self, start: int, stop: int) -> None:
        self._state.clear_range(_stamp(start), _stamp(stop))


class SortedBag:
    """For a runner that has no ordered lists. Any read takes the whole, and a clear rewrites it."""

    def __init__(self, bag: BagRuntimeState) -> None:
        self._bag = bag
        self._entries: list[bytes] | None = None

    def add(self, number: int, value: bytes) -> None:
        self._bag.add(_NUMBER.pack(number) + value)
        self._entries = None

    def read(self, start: int, stop: int) -> Iterator[tuple[int, bytes]]:
        entries, rows = self._range(start, stop)
        return ((_NUMBER.unpack_from(entry)[0], entry[_NUMBER.size :]) for entry in entries[rows])

    def clear(self, start: int, stop: int) -> None:
        entries, rows = self._range(start, stop)
        if entries[rows]:
            del entries[rows]
            self._bag.clear()
            for entry in entries:
                self._bag.add(entry)

    def _range(self, start: int, stop: int) -> tuple[list[bytes], slice]:
        if self._entries is None:
            self._entries = sorted(self._bag.read(), key=lambda entry: entry[: _NUMBER.size])
        ends = (bisect_left(self._entries, _NUMBER.pack(end)) for end in (start, stop))
        return self._entries, slice(*ends)


def _stamp(number: int) -> Timestamp:
    return Timestamp(micros=1000 * number)

"""Rows that a stage must remember for long: appended, sealed into segments, and never rewritten.

A log's newest rows are its tail, a field of the stage's state. Once they are enough they are
sealed, and leave that state for an archive, from which a step reads only what it needs.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import numpy as np

from ..rules.periods import ENDLESS
from ..rules.rules import Rules
from .columns import Block
from .packing import stored
from .sorting import is_in

Rows = TypeVar("Rows", bound=Block)

_SLICES = 32
"""A log's life is cut into this many slices, which expire one by one."""
_FULL_TAIL_ROWS = 10_000
"""A tail is rewritten every round, so one this long is sealed before its slice has ended."""
_FEW_ROWS = 64
"""A segment of fewer would be mostly its header."""


@stored("Segment")
@dataclass(frozen=True)
class Segment:
    log: str
    until_ms: int
    """When the last of its rows expires."""
    rows: Block


class Archive(Protocol):
    """One key's segments. It may give more rows than it is asked for, and in any order."""

    def read(
        self, log: "Log[Rows]", keys: np.ndarray | None = None, until_ms: int = ENDLESS
    ) -> Iterable[Rows]:
        """The rows under these sorted keys, of the segments that expire by `until_ms`."""
        ...

    def digests(self, log: "Log[Any]", now_ms: int, rules: Rules) -> Iterable[Any]:
        """The `log.digest` of each segment that is recent enough at that time."""
        ...


class Logged(Protocol):
    """A stage's state, with a field for the tail of each of its logs."""

    LOGS: ClassVar["tuple[Log[Any], ...]"]
    time_ms: int
    """That of its last step."""


@dataclass(frozen=True)
class Digest:
    """A narrow copy of a log's recent rows, for a question that every round asks of them all."""

    make: Callable[[Any], Block]
    life_ms: Callable[[Rules], int]


@dataclass(frozen=True)
class Log(Generic[Rows]):
    name: str
    """That of its tail. Segments are stored under it."""
    kind: type[Rows]
    life_ms: Callable[[Rules], int]
    """How long a row is kept after its `time`."""
    time: str = "arrival"
    key: str = ""
    """The column of hashes by which rows are asked for."""
    indexed: bool = False
    """Whether a round asks for so few keys that each is best read by itself."""
    digest: Digest | None = None

    def recall(
        self, state: Logged, archive: Archive, rules: Rules, keys: np.ndarray | None = None
    ) -> Rows:
        """All that the last step left, or the rows under some sorted keys."""
        if keys is not None and len(keys) == 0:
            return self.kind.empty()
        parts = []
        for rows in chain([getattr(state, self.name)], archive.read(self, keys)):
            rows = rows if keys is None else rows[is_in(getattr(rows, self.key), keys)]
            parts.append(self.alive(rows, state.time_ms, rules))
        return self.kind.concat(parts)

    def digests(self, state: Logged, archive: Archive, rules: Rules) -> Iterator[Any]:
        """One at a time, since together they may be large."""
        for segment in self.digest_of(getattr(state, self.name), state.time_ms, rules):
            yield segment.rows
        yield from archive.digests(self, state.time_ms, rules)

    def append(self, state: Logged, rows: Rows, now_ms: int, rules: Rules) -> None:
        parts = [self.alive(part, now_ms, rules) for part in (getattr(state, self.name), rows)]
        setattr(state, self.name, self.kind.concat(parts))

    def alive(self, rows: Rows, now_ms: int, rules: Rules) -> Rows:
        return rows[self._expiry(rows, rules) >= now_ms]

    def digest_of(self, rows: Rows, now_ms: int, rules: Rules) -> Iterator[Segment]:
        """A segment, unless the rows are all too old for it."""
        assert self.digest
        until_ms = getattr(rows, self.time) + self.digest.life_ms(rules)
        if len(recent := rows[until_ms >= now_ms]):
            yield Segment(self.name, int(until_ms.max()), self.digest.make(recent))

    def seal(self, state: Logged, now_ms: int, rules: Rules) -> Iterator[Segment]:
        """Takes from the tail all that is worth sealing."""
        tail, slice_ms = getattr(state, self.name), self.slice_ms(rules)
        ready = getattr(tail, self.time) <= now_ms - now_ms % slice_ms
        ready |= len(tail) >= _FULL_TAIL_ROWS
        if ready.sum() >= _FEW_ROWS:
            setattr(state, self.name, tail[~ready])
            yield from self.cut(tail[ready], rules)

    def cut(self, rows: Rows, rules: Rules) -> Iterator[Segment]:
        """A segment for each slice of time, or for several where rows are few."""
        width_ms = self.slice_ms(rules) * -(-_SLICES * _FEW_ROWS // max(len(rows), 1))
        for _, together in rows.grouped(-(-getattr(rows, self.time) // width_ms)):
            for some in together.chunks():
                yield Segment(self.name, int(self._expiry(some, rules).max()), some)

    def slice_ms(self, rules: Rules) -> int:
        return slice_of(self.life_ms(rules), rules)

    def _expiry(self, rows: Rows, rules: Rules) -> np.ndarray:
        return getattr(rows, self.time) + self.life_ms(rules)


def slice_of(life_ms: int, rules: Rules, slices: int = _SLICES) -> int:
    """In whole rounds."""
    return max(life_ms // slices // rules.round_ms, 1) * rules.round_ms


class Segments:
    """An archive in memory."""

    def __init__(self, segments: Iterable[Segment] = ()) -> None:
        self._by_log: dict[str, list[Segment]] = defaultdict(list)
        for segment in segments:
            self._by_log[segment.log].append(segment)

    def read(
        self, log: Log[Rows], keys: np.ndarray | None = None, until_ms: int = ENDLESS
    ) -> Iterable[Any]:
        return [one.rows for one in self._by_log.get(log.name, ()) if one.until_ms <= until_ms]

    def digests(self, log: Log[Any], now_ms: int, rules: Rules) -> Iterator[Any]:
        return (one.rows for rows in self.read(log) for one in log.digest_of(rows, now_ms, rules))


NO_ARCHIVE = Segments()
"""That of a state which is never sealed, and so holds all its rows itself."""

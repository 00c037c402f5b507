"""One key's segments in Beam's state, laid out so that a step reads only what it asks for.

Segments of one log that expire at about the same time form a generation, which has its own range
of numbers and is cleared as one. An indexed log's rows lie in buckets by their key's first bits, so
one key's rows are one short read in each generation. Any other log's lie whole.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...models.base.bare_rows import Layout, as_table, from_table, layout_of
from ...models.base.columns import Block
from ...models.base.labels import Labels
from ...models.base.packing import compressed, pack, stored, unpack
from ...models.base.segments import Log, Rows, Segment, slice_of
from ...models.rules.periods import ENDLESS
from ...models.rules.rules import Rules
from .sorted_state import SortedState

BUCKET_BITS = 18
"""At the most bids that a shard may take, a round adds about four rows to each bucket."""
_GENERATIONS = 4
"""Of an indexed log. More would cost reads, and fewer would keep expired rows for longer."""
_READ_BYTES = 16_384
"""A request costs about as much as this many bytes, so a shorter gap is read through."""
_DUMP_BYTES = 32 << 20


@stored("Generation")
@dataclass
class Generation:
    number: int
    log: str
    until_ms: int
    is_digest: bool = False
    layout: Layout = ()
    """A bucket holds bare rows, since a header would be larger than they are."""
    names: tuple[tuple[str, ...], ...] = ()
    """What the codes in their labels stand for."""
    size: int = 0

    def range(self, first: int = 0, stop: int | None = None) -> tuple[int, int]:
        """The numbers of those buckets, or of all."""
        start = self.number << BUCKET_BITS
        return start + first, start + (stop or 1 << BUCKET_BITS)


@stored("Generations")
@dataclass
class Index:
    generations: list[Generation] = field(default_factory=list)
    next_number: int = 0


class StateArchive:
    """Changes `index` in place. Whoever made it stores that again."""

    def __init__(self, state: SortedState, index: Index) -> None:
        self._state, self.index = state, index
        self.added = 0
        """Bytes."""

    def add(self, log: Log[Any], segment: Segment, now_ms: int, rules: Rules) -> None:
        if log.indexed:
            self._add_by_bucket(log, segment, rules)
        else:
            self._add_whole(segment, False, log.slice_ms(rules))
        if log.digest:
            for digest in log.digest_of(segment.rows, now_ms, rules):
                self._add_whole(digest, True, slice_of(log.digest.life_ms(rules), rules))

    def read(
        self, log: Log[Rows], keys: np.ndarray | None = None, until_ms: int = ENDLESS
    ) -> Iterator[Rows]:
        for generation in self._of(log, is_digest=False):
            if generation.until_ms > until_ms:
                continue
            if not generation.layout:
                yield from map(unpack, self._values([generation.range()]))
            elif data := b"".join(self._values(_ranges(generation, keys))):
                yield _rows(log.kind, generation, data)

    def digests(self, log: Log[Any], now_ms: int, rules: Rules) -> Iterator[Any]:
        return map(unpack, self._values(one.range() for one in self._of(log, is_digest=True)))

    def expire(self, now_ms: int) -> None:
        generations = self.index.generations
        for generation in (one for one in generations if one.until_ms < now_ms):
            self._state.clear(*generation.range())
        self.index.generations = [one for one in generations if one.until_ms >= now_ms]

    def dump(self, log: Log[Any]) -> Iterator[Segment]:
        """All of a log, a little at a time."""
        for generation in self._of(log, is_digest=False):
            if not generation.layout:
                blocks = map(unpack, self._values([generation.range()]))
                yield from (Segment(log.name, generation.until_ms, rows) for rows in blocks)
                continue
            edges = np.linspace(0, 1 << BUCKET_BITS, generation.size // _DUMP_BYTES + 2, dtype=int)
            for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
                data = b"".join(self._values([generation.range(first, stop)]))
                rows = _rows(log.kind, generation, data)
                yield from (Segment(log.name, generation.until_ms, some) for some in rows.chunks())

    def _of(self, log: Log[Any], is_digest: bool) -> list[Generation]:
        wanted = log.name, is_digest
        return [one for one in self.index.generations if (one.log, one.is_digest) == wanted]

    def _values(self, ranges: Iterable[tuple[int, int]]) -> Iterator[bytes]:
        return (value for ends in ranges for _, value in self._state.read(*ends))

    def _generation(
        self, segment: Segment, width_ms: int, is_digest: bool, layout: Layout = ()
    ) -> Generation:
        index, wanted = self.index, (segment.log, segment.until_ms + -segment.until_ms % width_ms)
        for one in index.generations:
            if (one.log, one.until_ms, one.is_digest, one.layout) == (*wanted, is_digest, layout):
                return one
        index.generations.append(Generation(index.next_number, *wanted, is_digest, layout))
        index.next_number += 1
        return index.generations[-1]

    def _add_whole(self, segment: Segment, is_digest: bool, width_ms: int) -> None:
        generation = self._generation(segment, width_ms, is_digest)
        self._put(generation, 0, compressed(pack(segment.rows)))

    def _add_by_bucket(self, log: Log[Any], segment: Segment, rules: Rules) -> None:
        width_ms = slice_of(log.life_ms(rules), rules, _GENERATIONS)
        generation = self._generation(segment, width_ms, False, layout_of(segment.rows))
        buckets = _bucket(getattr(segment.rows, log.key))
        order = np.argsort(buckets)
        table = _table(segment.rows[order], generation)
        used, starts = np.unique(buckets[order], return_index=True)
        data, ends = table.tobytes(), (np.append(starts, len(table)) * table.itemsize).tolist()
        for bucket, start, stop in zip(used.tolist(), ends[:-1], ends[1:], strict=True):
            self._put(generation, bucket, data[start:stop])

    def _put(self, generation: Generation, bucket: int, value: bytes) -> None:
        self._state.add(generation.range(bucket)[0], value)
        generation.size += len(value)
        self.added += len(value)


def _bucket(keys: np.ndarray) -> np.ndarray:
    return (keys >> np.uint64(64 - BUCKET_BITS)).astype(np.int64)


def _ranges(generation: Generation, keys: np.ndarray | None) -> list[tuple[int, int]]:
    if keys is None:
        return [generation.range()]
    buckets = _bucket(keys)
    gap = 1 + (_READ_BYTES << BUCKET_BITS) // max(generation.size, 1)
    apart = np.flatnonzero(np.diff(buckets) > gap)
    firsts, lasts = buckets[np.append(0, apart + 1)], buckets[np.append(apart, -1)]
    return [generation.range(*ends) for ends in np.c_[firsts, lasts + 1].tolist()]


def _table(rows: Block, generation: Generation) -> np.ndarray:
    """With its labels in the generation's codes."""
    for name, column in vars(rows).items():
        if isinstance(column, Labels):
            column = Labels.concat([Labels(column.codes[:0], generation.names), column.compacted()])
            generation.names, rows = tuple(column.names), replace(rows, **{name: column})
    return as_table(rows)


def _rows(kind: type[Rows], generation: Generation, data: bytes) -> Rows:
    return from_table(kind, generation.layout, data, generation.names)

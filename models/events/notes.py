"""What the readers and the joins noticed, on its way to where all of it is judged together."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ..base.packing import stored

Key = tuple[str, ...]
"""A stream, a topic, and that topic's particulars."""


@stored("Notes")
@dataclass(frozen=True)
class Notes:
    """In how many rows each thing was seen. `models/feeds/findings.py` has the topics."""

    keys: tuple[Key, ...] = ()
    counts: tuple[int, ...] = ()

    @staticmethod
    def of(counts: Mapping[Key, int], *stream: str) -> "Notes":
        """Give the `stream` unless the keys begin with it."""
        seen = {(*stream, *key): int(count) for key, count in counts.items() if count}
        # A file's name can hold lone surrogates, which cannot be stored.
        keys = (tuple(part.encode(errors="replace").decode() for part in key) for key in seen)
        return Notes(tuple(keys), tuple(seen.values()))

    @staticmethod
    def total(some: Iterable["Notes"]) -> "Notes":
        sums: Counter[Key] = Counter()
        for notes in some:
            for key, count in zip(notes.keys, notes.counts, strict=True):
                sums[key] += count
        return Notes(tuple(sums), tuple(sums.values()))

    def __bool__(self) -> bool:
        return bool(self.keys)

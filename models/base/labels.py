"""A column of few distinct names, such as (campaign, context), held as codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, count, repeat
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from .hashing import hash_names
from .packing import stored

Name = tuple[str, ...]


class Names(tuple[Name, ...]):
    """What codes stand for. Slices of a column share these, and all that is worked out of them."""

    _last_found: tuple[Sequence[str], np.ndarray] | None = None

    def __deepcopy__(self, memo: object) -> "Names":
        return self

    @cached_property
    def hashes(self) -> np.ndarray:
        return hash_names(list(map("\0".join, self)))

    @cached_property
    def campaigns(self) -> "Labels":
        """A row for each name."""
        return Labels.of(list(zip(map(itemgetter(0), self))))

    @cached_property
    def packed(self) -> np.ndarray:
        """As JSON, so that thousands take one call."""
        return np.frombuffer(orjson.dumps(tuple(self)), np.uint8)

    def places_in(self, contexts: tuple[str, ...]) -> np.ndarray:
        """Where each name's context stands among those, or -1."""
        found = self._last_found
        if found is None or found[0] is not contexts:
            places = map(dict(zip(contexts, count())).get, map(itemgetter(1), self), repeat(-1))
            found = self._last_found = contexts, np.fromiter(places, int, len(self))
        return found[1]


@stored("Labels")
@dataclass(frozen=True, init=False)
class Labels:
    codes: np.ndarray
    names: Names
    """Some may be unused, until the column is packed."""

    def __init__(self, codes: np.ndarray, names: Sequence[Name]) -> None:
        vars(self).update(codes=codes, names=names if isinstance(names, Names) else Names(names))

    @staticmethod
    def of(rows: Sequence[Name]) -> "Labels":
        known: dict[Name, int] = {}
        firsts = np.fromiter(map(known.setdefault, rows, count()), np.int32, len(rows))
        is_first = firsts == np.arange(len(rows))
        return Labels((is_first.cumsum(dtype=np.int32) - 1)[firsts], Names(known))

    @staticmethod
    def concat(parts: "Sequence[Labels]") -> "Labels":
        tables = {id(part.names): part.names for part in parts}
        if len(tables) == 1:
            return Labels(np.concatenate([part.codes for part in parts]), parts[0].names)
        every = Labels.of(list(chain.from_iterable(tables.values())))
        starts = dict(
            zip(tables, np.cumsum([0, *map(len, tables.values())]).tolist(), strict=False)
        )
        codes = [every.codes[starts[id(part.names)] :].take(part.codes) for part in parts]
        return Labels(np.concatenate([every.codes[:0], *codes]), every.names)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> "Labels":
        return Labels(self.codes[rows], self.names)

    def rows(self) -> list[Name]:
        return list(map(self.names.__getitem__, self.codes.tolist()))

    def compacted(self) -> "Labels":
        """With no unused name."""
        is_used = np.zeros(len(self.names), bool)
        is_used[self.codes] = True
        if is_used.all():
            return self
        names = Names(map(self.names.__getitem__, is_used.nonzero()[0].tolist()))
        return Labels((is_used.cumsum(dtype=np.int32) - 1).take(self.codes), names)

    def campaigns(self) -> "Labels":
        """Each row's campaign alone."""
        return self.names.campaigns[self.codes]

    def places_in(self, contexts: tuple[str, ...]) -> np.ndarray:
        """Where each row's context stands among those, or -1."""
        return self.names.places_in(contexts).take(self.codes)

    def to_stored(self) -> dict[str, Any]:
        used = self.compacted()
        return {"codes": used.codes, "names": used.names.packed}

    @staticmethod
    def from_stored(codes: np.ndarray, names: np.ndarray | Sequence[Name]) -> "Labels":
        """Format 1 held the names as tuples."""
        return Labels(codes, _unpacked(names.tobytes()) if isinstance(names, np.ndarray) else names)


@lru_cache(16)
def _unpacked(data: bytes) -> Names:
    """Busy shards all send the same names, and their columns then join with no look-up."""
    return Names(map(tuple, orjson.loads(data)))

"""Recognises events that come again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.columns import Block, Hashes
from ..base.compiling import compiled
from ..base.hashing import NO_ID, mix
from ..base.ledger import Ledger
from ..base.packing import stored
from ..base.periods import ENDLESS
from ..base.rules import Rules
from ..base.sorting import order_by, rank_within, spans
from .events import Conversions
from .inbox import Inbox


@stored("Sightings")
@dataclass(frozen=True)
class SeenIds(Block):
    """The ids that counted, and when, in order of id."""

    id: Hashes

    def between(self, ids: np.ndarray, earliest: np.ndarray, latest: np.ndarray) -> np.ndarray:
        """Whether each id counted within its span of time."""
        start, stop = spans(self.id, self.arrival, ids, earliest, latest)
        return stop > start

    def since(self, time_ms: int) -> "SeenIds":
        return self[self.arrival >= time_ms]


def first_occurrences(
    seen: SeenIds, ids: np.ndarray, arrival: np.ndarray, content: np.ndarray, horizon_ms: int
) -> tuple[np.ndarray, SeenIds]:
    """The rows that count, in order of id, and the seen ids with them added.

    Of copies that arrive together, `content` picks one, so that the order of rows never matters.
    """
    rows = order_by(ids, arrival, content)
    fresh = SeenIds(arrival[rows], ids[rows])
    counts = ~seen.between(fresh.id, fresh.arrival - horizon_ms, fresh.arrival + horizon_ms)
    _drop_repeats(fresh.id, fresh.arrival, horizon_ms, counts)
    both = SeenIds.concat([seen, fresh[counts]])
    return rows[counts], both[order_by(both.id, both.arrival, both.id)] if len(seen) else both


@stored("ConversionFilter")
@dataclass
class ConversionDeduplicator:
    """The conversion ids that one shard has seen."""

    seen: SeenIds = field(default_factory=SeenIds.empty)
    pending: int = 0
    """The conversions that were left waiting in the inbox by the last step."""

    def step(self, inbox: Inbox, now_ms: int, rules: Rules) -> Iterator[Conversions | Ledger]:
        """Passes on each conversion once."""
        named = _with_ids(inbox.take(Conversions, ENDLESS))
        inbox.records += [named] * bool(len(named))
        named = inbox.take(Conversions, now_ms)
        content = named.key ^ named.value.view(np.uint64) ^ named.time.view(np.uint64)
        rows, seen = first_occurrences(
            self.seen, named.conversion, named.arrival, content ^ named.campaign, rules.open_ms
        )
        self.seen = seen.since(now_ms - rules.open_ms)
        counted = named[rows]
        yield Conversions.concat([counted, counted.probes()])
        pending = sum(len(record) for record in inbox.records if isinstance(record, Conversions))
        more, self.pending = pending - self.pending, pending
        yield Ledger.deciding("conversions", duplicate=len(named) - len(rows), pending=more)


def _with_ids(rows: Conversions) -> Conversions:
    """Names those with no id by their content. Equal ones that are read together get one each."""
    bare = rows[rows.conversion == NO_ID]
    content = bare.key
    for column in bare.time, bare.arrival, bare.value, bare.campaign:
        content = mix(content) + column.view(np.uint64)
    ids, number = rows.conversion.copy(), rank_within(content, bare.time, content)
    ids[ids == NO_ID] = np.maximum(mix(mix(content) + number.astype(np.uint64)), 1)
    return replace(rows, conversion=ids)


@compiled
def _drop_repeats(ids: np.ndarray, arrival: np.ndarray, horizon: int, counts: np.ndarray) -> None:
    last = -1
    for row in range(len(ids)):
        if last >= 0 and ids[row] == ids[last] and arrival[row] - arrival[last] <= horizon:
            counts[row] = False
        elif counts[row]:
            last = row

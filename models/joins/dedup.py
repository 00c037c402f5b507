"""Recognises events that come again."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from ..base.columns import Block, Hashes
from ..base.compiling import compiled
from ..base.hashing import NO_ID, mix
from ..base.inbox import Inbox
from ..base.packing import stored
from ..base.segments import NO_ARCHIVE, Archive, Log
from ..base.sorting import order_by, rank_within, spans
from ..events.admission import OldRows
from ..events.blocks import CORRECTION, OWN, Cancellations, Conversions
from ..events.ledger import Ledger
from ..events.letters import Letters
from ..events.notes import Key, Notes
from ..rules.periods import ENDLESS
from ..rules.rules import Rules
from .order_book import Entry, OrderBook, Row


@stored("Sightings")
@dataclass(frozen=True)
class SeenIds(Block):
    """The ids that counted, and when."""

    id: Hashes

    def between(self, ids: np.ndarray, earliest: np.ndarray, latest: np.ndarray) -> np.ndarray:
        """Whether each id counted within its span of time. These must be `sorted`."""
        start, stop = spans(self.id, self.arrival, ids, earliest, latest)
        return stop > start

    def sorted(self) -> "SeenIds":
        return self[order_by(self.id, self.arrival, self.id)]

    def since(self, time_ms: int) -> "SeenIds":
        return self[self.arrival >= time_ms]


def first_occurrences(
    seen: SeenIds, ids: np.ndarray, arrival: np.ndarray, content: np.ndarray, horizon_ms: int
) -> tuple[np.ndarray, SeenIds]:
    """The rows that count, in order of id, and their ids.

    Of copies that arrive together, `content` picks one, so that the order of rows never matters.
    """
    rows = order_by(ids, arrival, content)
    fresh = SeenIds(arrival[rows], ids[rows])
    counts = ~seen.between(fresh.id, fresh.arrival - horizon_ms, fresh.arrival + horizon_ms)
    _drop_repeats(fresh.id, fresh.arrival, horizon_ms, counts)
    return rows[counts], fresh[counts]


def _known_ms(rules: Rules) -> int:
    return max(rules.window_ms, rules.refund_ms) + rules.lateness_ms


_KNOWN = Log("known", Conversions, _known_ms, key="order", indexed=True)


@stored("ConversionFilter")
@dataclass
class ConversionDeduplicator:
    """The orders that one shard has seen."""

    LOGS: ClassVar[tuple[Log[Any], ...]] = (_KNOWN,)

    seen: SeenIds = field(default_factory=SeenIds.empty)
    """Those of format 1, which kept nothing but their ids."""
    pending: int = 0
    """The conversions that were left waiting in the inbox by the last step."""
    known: Conversions = field(default_factory=Conversions.empty)
    """Each distinct row, for as long as it may be repeated or refunded."""
    time_ms: int = 0

    def step(
        self,
        inbox: Inbox,
        now_ms: int,
        rules: Rules,
        archive: Archive = NO_ARCHIVE,
        is_last: bool = False,
    ) -> Iterator[Conversions | Letters | Ledger | Notes]:
        """Passes on each order once, and each refund and correction of it.

        If it `is_last`, the strays that lie beyond it arrive now.
        """
        named, twins = _with_ids(inbox.take(Conversions, ENDLESS))
        if is_last:
            named = replace(named, arrival=np.minimum(named.arrival, now_ms))
        inbox.records += [named] * bool(len(named))
        named = inbox.take(Conversions, now_ms)
        near = named.arrival - rules.open_ms, named.arrival + rules.open_ms
        new = named[~self.seen.between(named.conversion, *near)]
        old = inbox.take_all(OldRows)
        old_rows, _ = _with_ids(Conversions.concat([one.rows for one in old]))
        cancelled = inbox.take(Cancellations, now_ms)
        waiting = Conversions.concat([one for one in inbox.records if type(one) is Conversions])
        if (is_early := np.isin(cancelled.identity, waiting.order)).any():
            inbox.records.append(cancelled[is_early])
        orders = np.unique(np.concatenate([new.order, old_rows.order, cancelled.identity]))
        known = _KNOWN.recall(self, archive, rules, orders)
        cancelled = cancelled[np.isin(cancelled.identity, np.append(known.order, new.order))]
        is_known = np.isin(mix(old_rows.order) + old_rows.key, mix(known.order) + known.key)
        is_known |= np.isin(old_rows.order, known.order) & (old_rows.value < 0)
        yield Letters.concat([one.letters for one in old])[~is_known]
        rows = Conversions.concat([new, old_rows[is_known], cancelled.as_rows(now_ms)])
        counted, kept, notes = _booked(known, rows, rules)
        _KNOWN.append(self, kept, now_ms, rules)
        self.seen, self.time_ms = self.seen.since(now_ms - rules.open_ms), now_ms
        yield Conversions.concat([counted, counted.probes()])
        yield Notes.of(notes + Counter({("joined",): len(new), ("twins",): twins}), "conversions")
        more, self.pending = len(waiting) - self.pending, len(waiting)
        repeats = len(named) + is_known.sum() - (counted.role != CORRECTION).sum()
        fates = {"duplicate": repeats, "rejected": (~is_known).sum(), "pending": more}
        yield Ledger.deciding("conversions", **fates)


def _booked(
    known: Conversions, new: Conversions, rules: Rules
) -> tuple[Conversions, Conversions, Counter[Key]]:
    """What to pass on, and what to remember."""
    rows = Conversions.concat([known, new])
    is_known = np.arange(len(rows)) < len(known)
    _, place, sizes = np.unique(rows.order, return_inverse=True, return_counts=True)
    alone = sizes[place] == 1
    book = OrderBook(rules)
    for _, same_id in groupby(_listed(rows, is_known, ~alone), attrgetter("order")):
        book.take(same_id)
    counted = Conversions.concat([rows[alone], _entered(rows, book.entries)])
    kept = Conversions.concat([rows[alone], rows[np.array(book.kept, int)]])
    return counted, kept, book.notes


def _listed(rows: Conversions, is_known: np.ndarray, chosen: np.ndarray) -> Iterator[Row]:
    """By id and arrival. Content orders those that arrive together, so that luck never does."""
    content = rows.key ^ rows.amount.view(np.uint64) ^ rows.campaign ^ rows.line
    keys = content, rows.time, rows.arrival, ~is_known, rows.order
    order = np.flatnonzero(chosen)[np.lexsort([key[chosen] for key in keys])]
    columns = (getattr(rows, name)[order].tolist() for name in Row._fields[2:])
    return map(Row, order.tolist(), is_known[order].tolist(), *columns)


def _entered(rows: Conversions, entries: list[Entry]) -> Conversions:
    row, like, value, role = np.array(entries, np.float64).reshape(-1, 4).T
    orders, role = rows[like.astype(int)], role.astype(np.int8)
    ids = np.where(role == OWN, orders.conversion, mix(orders.conversion))
    arrival = rows.arrival[row.astype(int)]
    return replace(orders, arrival=arrival, conversion=ids, value=value.copy(), role=role)


def _with_ids(rows: Conversions) -> tuple[Conversions, int]:
    """Names those with no id by their content. Also counts twins in a file, which get one each."""
    amount = np.where(np.isnan(rows.amount), rows.value, rows.amount)
    bare, ids = rows.conversion == NO_ID, rows.conversion.copy()
    content = rows.key[bare]
    for column in rows.time, rows.arrival, amount, rows.campaign:
        content = mix(content) + column[bare].view(np.uint64)
    number = rank_within(mix(content) + rows.source[bare], rows.time[bare], content)
    ids[bare] = np.maximum(mix(mix(content) + number.astype(np.uint64)), 1)
    order = np.where(rows.order == NO_ID, ids, rows.order)
    named = replace(
        rows, conversion=ids, order=order, amount=amount, had_no_id=rows.had_no_id | bare
    )
    return named, int(((number > 0) & (rows.key[bare] != NO_ID)).sum())


@compiled
def _drop_repeats(ids: np.ndarray, arrival: np.ndarray, horizon: int, counts: np.ndarray) -> None:
    last = -1
    for row in range(len(ids)):
        if last >= 0 and ids[row] == ids[last] and arrival[row] - arrival[last] <= horizon:
            counts[row] = False
        elif counts[row]:
            last = row

"""Recognises events that come again."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from ..base.columns import Block, Hashes
from ..base.compiling import compiled
from ..base.hashing import NO_ID, mix
from ..base.ledger import Ledger
from ..base.notes import Notes
from ..base.packing import stored
from ..base.periods import ENDLESS
from ..base.rules import Rules
from ..base.sorting import order_by, rank_within, spans
from .events import CORRECTION, OWN, Conversions
from .inbox import Inbox
from .order_book import Entry, OrderBook, Row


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
    """The orders that one shard has seen."""

    seen: SeenIds = field(default_factory=SeenIds.empty)
    """Those of format 1, which kept nothing but their ids."""
    pending: int = 0
    """The conversions that were left waiting in the inbox by the last step."""
    known: Conversions = field(default_factory=Conversions.empty)
    """Each distinct row, for as long as it may be repeated or refunded."""

    def step(
        self, inbox: Inbox, now_ms: int, rules: Rules
    ) -> Iterator[Conversions | Ledger | Notes]:
        """Passes on each order once, and each refund and correction of it."""
        named = _with_ids(inbox.take(Conversions, ENDLESS))
        inbox.records += [named] * bool(len(named))
        named = inbox.take(Conversions, now_ms)
        near = named.arrival - rules.open_ms, named.arrival + rules.open_ms
        counted, notes = self._take(named[~self.seen.between(named.conversion, *near)], rules)
        self.seen = self.seen.since(now_ms - rules.open_ms)
        horizon_ms = max(rules.window_ms, rules.refund_ms) + rules.lateness_ms
        self.known = self.known[self.known.arrival >= now_ms - horizon_ms]
        yield Conversions.concat([counted, counted.probes()])
        yield notes
        pending = sum(len(record) for record in inbox.records if isinstance(record, Conversions))
        more, self.pending = pending - self.pending, pending
        repeats = len(named) - int((counted.role != CORRECTION).sum())
        yield Ledger.deciding("conversions", duplicate=repeats, pending=more)

    def _take(self, new: Conversions, rules: Rules) -> tuple[Conversions, Notes]:
        rows = Conversions.concat([self.known[np.isin(self.known.order, new.order)], new])
        is_known = np.arange(len(rows)) < len(rows) - len(new)
        _, place, sizes = np.unique(rows.order, return_inverse=True, return_counts=True)
        alone = sizes[place] == 1
        book = OrderBook(rules)
        for _, same_id in groupby(_listed(rows, is_known, ~alone), attrgetter("order")):
            book.take(same_id)
        self.known = Conversions.concat([self.known, rows[alone], rows[np.array(book.kept, int)]])
        counted = Conversions.concat([rows[alone], _entered(rows, book.entries)])
        return counted, Notes.of(book.notes, "conversions")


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


def _with_ids(rows: Conversions) -> Conversions:
    """Names those with no id by their content. Equal ones that are read together get one each."""
    amount = np.where(np.isnan(rows.amount), rows.value, rows.amount)
    bare, ids = rows.conversion == NO_ID, rows.conversion.copy()
    content = rows.key[bare]
    for column in rows.time, rows.arrival, amount, rows.campaign:
        content = mix(content) + column[bare].view(np.uint64)
    number = rank_within(content, rows.time[bare], content)
    ids[bare] = np.maximum(mix(mix(content) + number.astype(np.uint64)), 1)
    order = np.where(rows.order == NO_ID, ids, rows.order)
    return replace(rows, conversion=ids, order=order, amount=amount)


@compiled
def _drop_repeats(ids: np.ndarray, arrival: np.ndarray, horizon: int, counts: np.ndarray) -> None:
    last = -1
    for row in range(len(ids)):
        if last >= 0 and ids[row] == ids[last] and arrival[row] - arrival[last] <= horizon:
            counts[row] = False
        elif counts[row]:
            last = row

"""Plays a simulated market in real time, through the same publisher and client as a real bidder."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...messages import BidTable, EventPublisher
from ...simulation.markets.auctions import Auctions, ScoredAuctions
from ...simulation.markets.events import Events
from ...simulation.markets.market import Market
from ..settings.notation import datetime_of

_TICK_SECONDS = 0.05


@dataclass(frozen=True, eq=False)
class Played:
    """One round of the market. `bids` is the table's best bid in each context, or NaN for none."""

    auctions: int
    wins: int
    bids: np.ndarray


def bid_live(market: Market, table: BidTable, events: EventPublisher) -> Iterator[Played]:
    """Bids in each auction as its moment comes. The market's schedule should start about now.

    Until the table has a row, the bids are the market's opening ones. Conversions that fall after
    the last round are never sent.
    """
    owed: list[pa.Table] = []
    for number in range(market.schedule.rounds):
        bidding = _Round(market, market.auctions(number), table, owed)
        end_ms = market.schedule.end_ms(number)
        while bidding.time_ms < end_ms:
            time.sleep(_TICK_SECONDS)
            due = bidding.advance(min(time.time_ns() // 1_000_000, end_ms))
            _send(due, market.truth.rules.join_on, events)
        played = bidding.events()
        owed = [_between(played.conversions, end_ms, math.inf)]
        rows = map(table.row, market.truth.contexts)
        bids = np.array([row.bid if row else np.nan for row in rows])
        yield Played(len(played.bids), sum(played.wins["won"].to_pylist()), bids)


class _Round:
    def __init__(
        self, market: Market, auctions: Auctions, table: BidTable, owed: list[pa.Table]
    ) -> None:
        self.time_ms = 0
        self._auctions, self._table, self._owed = auctions, table, owed
        self._users = auctions.user_id.to_pylist() if auctions.user_id else [None] * len(auctions)
        self._opening = market.opening[(auctions.luck * len(market.opening)).astype(np.intp)]
        self._bids = np.zeros(len(auctions))
        self._held_out = np.zeros(len(auctions), bool)

    def advance(self, until_ms: int) -> Events:
        """Bids in the auctions up to a time, and returns the events that have come due."""
        times = self._auctions.time
        for row in np.flatnonzero((times > self.time_ms) & (times <= until_ms)):
            context = self._auctions.contexts[self._auctions.context[row]]
            learned = self._table.row(context) is not None
            bid, self._held_out[row] = self._table.offer(context, self._users[row])
            self._bids[row] = bid if learned or self._held_out[row] else self._opening[row]
            if isinstance(self._auctions, ScoredAuctions):
                self._bids[row] *= self._auctions.bid_factor[row]
        due = Events(*(_between(events, self.time_ms, until_ms) for events in self.events()))
        self.time_ms = max(self.time_ms, until_ms)
        return due

    def events(self) -> Events:
        """All that follows from the bids so far. The client, not the market, holds users out."""
        bids, wins, conversions = self._auctions.answer(self._bids)
        bids = bids.drop_columns("holdout").append_column("holdout", pa.array(self._held_out))
        return Events(bids, wins, pa.concat_tables([*self._owed, conversions]))


def _between(events: pa.Table, after_ms: float, until_ms: float) -> pa.Table:
    arrival = events["arrival"].to_numpy()
    return events.filter(pa.array((arrival > after_ms) & (arrival <= until_ms)))


def _send(due: Events, join_on: str, events: EventPublisher) -> None:
    for bid in _records(due.bids):
        events.bid(**bid)
    for win in _records(due.wins):
        events.win(**win)
    for conversion in _records(due.conversions):
        conversion[join_on] = conversion.pop("key")
        events.conversion(**conversion)


def _records(events: pa.Table) -> Iterator[dict]:
    for record in events.drop_columns("arrival").to_pylist():
        record["time"] = datetime_of(record["time"])
        yield {name: None if value != value else value for name, value in record.items()}

"""The plain view of a log that the paper's baselines take: one outcome for each auction."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..markets.auctions import compute
from ..markets.events import Events
from .policy import Briefing


class Outcomes(NamedTuple):
    """Auctions and what came of them, in `price_unit`. `value` is the paper's Y.

    When a late conversion changes an auction's value, the old row comes again with `weight` -1
    and the new one with +1. Sums that respect the weight are then always up to date.
    """

    context: np.ndarray
    bid: np.ndarray
    won: np.ndarray
    paid: np.ndarray
    value: np.ndarray
    weight: np.ndarray

    def rows(self, rows: np.ndarray) -> "Outcomes":
        return Outcomes(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class _Batch:
    key: pa.Array
    time: np.ndarray
    outcomes: Outcomes


class Journal:
    """Credits each conversion to every auction of its key within the attribution window.

    It expects a win to arrive in the same batch as its bid, and gives no weight to delay.
    """

    def __init__(self, briefing: Briefing) -> None:
        self._rules = briefing.rules
        self._contexts = pa.array(briefing.contexts, pa.string())
        self._open: deque[_Batch] = deque()

    def record(self, events: Events, until_ms: int) -> Outcomes:
        """The new auctions, and corrections to the old ones."""
        changes = []
        for batch in self._open:
            rows, gain = self._credits(batch, events.conversions)
            before = batch.outcomes.rows(rows)
            batch.outcomes.value[rows] += gain
            changes += [before._replace(weight=-before.weight), batch.outcomes.rows(rows)]
        fresh = self._settle(events)
        rows, gain = self._credits(fresh, events.conversions)
        fresh.outcomes.value[rows] += gain
        self._open.append(fresh)
        while self._open and self._open[0].time.max(initial=0) + self._rules.open_ms < until_ms:
            self._open.popleft()
        return Outcomes(*map(np.concatenate, zip(fresh.outcomes, *changes, strict=True)))

    def _settle(self, events: Events) -> _Batch:
        bids, count = events.bids, len(events.bids)
        is_win = events.wins["won"].to_numpy()
        rows = _positions(events.wins["auction_id"], bids["auction_id"])[is_win]
        won, paid = np.zeros(count, bool), np.zeros(count)
        won[rows], paid[rows] = True, events.wins["price"].to_numpy()[is_win]
        context = _positions(bids["context"], self._contexts)
        outcomes = Outcomes(
            context, bids["bid"].to_numpy(), won, paid, np.zeros(count), np.ones(count)
        )
        return _Batch(bids[self._rules.join_on].combine_chunks(), bids["time"].to_numpy(), outcomes)

    def _credits(self, batch: _Batch, conversions: pa.Table) -> tuple[np.ndarray, np.ndarray]:
        """The rows of a batch that these conversions reach, and the value that each gains."""
        keys = conversions["key"].combine_chunks().dictionary_encode()
        order = np.argsort(keys.indices.to_numpy())
        starts = np.searchsorted(
            keys.indices.to_numpy()[order], np.arange(len(keys.dictionary) + 1)
        )
        key = _positions(batch.key, keys.dictionary)
        buyers = np.flatnonzero(key >= 0)
        first, count = starts[key[buyers]], np.diff(starts)[key[buyers]]
        auction = np.repeat(buyers, count)
        conversion = order[
            np.arange(count.sum()) + np.repeat(first - count.cumsum() + count, count)
        ]
        delay = conversions["time"].to_numpy()[conversion] - batch.time[auction]
        inside = (delay >= 0) & (delay <= self._rules.window_ms)
        rows, row = np.unique(auction[inside], return_inverse=True)
        value = np.bincount(row, conversions["value"].to_numpy()[conversion[inside]], len(rows))
        return rows, value * self._rules.margin * self._rules.units_per_currency


def _positions(values: pa.Array | pa.ChunkedArray, among: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return compute.index_in(values, value_set=among).fill_null(-1).to_numpy()

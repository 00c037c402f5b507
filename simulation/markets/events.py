"""The three event tables that a market answers with, and their way to the bidder."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa


class Events(NamedTuple):
    """Bids, wins and conversions, as Arrow tables with times in epoch milliseconds."""

    bids: pa.Table
    wins: pa.Table
    conversions: pa.Table


def gather(batches: Sequence[Events]) -> Events:
    """Several batches of events as one."""
    return Events(*(pa.concat_tables(tables) for tables in zip(*batches, strict=True)))


class DelayQueue:
    """Holds each event back until it arrives, so that no bidder sees the future."""

    def __init__(self) -> None:
        self._waiting: list[Events] = []

    def deliver(self, posted: Events, until_ms: int) -> Events:
        """Takes in new events, and hands over all that arrive by `until_ms`, inclusive."""
        split = [_split(table, until_ms) for table in gather([*self._waiting, posted])]
        arrived, waiting = (Events(*tables) for tables in zip(*split, strict=True))
        self._waiting = [waiting] if any(map(len, waiting)) else []
        return arrived


def _split(table: pa.Table, until_ms: int) -> tuple[pa.Table, pa.Table]:
    due = table["arrival"].to_numpy() <= until_ms
    if due.all():
        return table.combine_chunks(), table.slice(0, 0).combine_chunks()
    return table.filter(pa.array(due)).combine_chunks(), table.filter(pa.array(~due))

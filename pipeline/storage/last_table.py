"""Reads the last whole bid table from the end of the log in `out`, however long that is."""

import codecs
import csv
import io
import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import BinaryIO, NamedTuple

from ...messages.wire.codecs import from_line
from ...messages.wire.rows import BidRow
from ...messages.wire.tables import checked
from ...models.rules.rules import UNSEEN
from .paths import find, open_bytes, read_bytes
from .whole_rounds import newest_whole_table

_BLOCK_BYTES = 4 << 20
_ROUNDS = 2
"""The last may be cut short, which only the one before it can show."""
_LEAST_ROWS = 2000
"""Small tables are read further back, which finds a campaign whose rows lag behind the others'."""


class LastTable(NamedTuple):
    rows: list[BidRow]
    """Empty if the run has not ended a round yet."""
    flaw: str | None
    """What had to be passed over on the way to it."""
    is_listed: bool
    """Whether it is the table of latest.csv, which a run replaces once it has written the log."""


class _Extent(NamedTuple):
    """A table is greater than another if it is newer, or as new and longer."""

    time: datetime
    rows: int


def read_last_table(folder: str) -> LastTable:
    listed = _listed_extent(folder)
    rows, flaw = _last_rounds(folder)
    if not (table := newest_whole_table(rows, may_shrink=True)):
        return LastTable([], flaw, False)
    logged = _Extent(max(row.time for row in table), len(table))
    if max(row.time for row in rows) > logged.time:
        flaw = flaw or f"the last round in {folder} is half written"
    elif listed and listed > logged:
        flaw = flaw or f"the log in {folder} lacks rows that latest.csv lists"
    # A first round has none before it to show what it lacks, but a campaign's rows end with `*`.
    ended = {row.campaign for row in table if row.context == UNSEEN}
    is_cut = listed is not None and listed.time == logged.time and listed.rows > logged.rows
    if is_cut or (flaw and any(row.campaign not in ended for row in table)):
        return LastTable([], flaw, False)
    return LastTable(table, flaw, listed == logged)


def _last_rounds(folder: str) -> tuple[list[BidRow], str | None]:
    rows: list[BidRow] = []
    times: set[datetime] = set()
    flaw = None
    for path, line in _lines_backwards(folder):
        try:
            row = checked(from_line(BidRow, line))
        except ValueError as error:
            flaw = f"{path} has a line that is damaged or half written ({str(error)[:200]})"
            continue
        if row.time not in times and len(times) >= _ROUNDS and len(rows) >= _LEAST_ROWS:
            break
        times.add(row.time)
        rows.append(row)
    return rows[::-1], flaw


def _listed_extent(folder: str) -> _Extent | None:
    """That of latest.csv. Making whole rows of it would hold up every table that is served."""
    for path in find(folder, "latest.csv"):
        with suppress(ValueError, KeyError, TypeError, csv.Error):
            sheet = csv.DictReader(io.StringIO(read_bytes(path).decode("utf-8-sig"), newline=""))
            times = [datetime.fromisoformat(cells["time"]) for cells in sheet]
            return _Extent(max(times).astimezone(UTC), len(times))
    return None


def _lines_backwards(folder: str) -> Iterator[tuple[str, bytes]]:
    log = find(folder, "bid_tables.jsonl") + find(folder, "bid_tables-[0-9]*.jsonl")
    for path in reversed(log):
        with open_bytes(path) as file:
            lines = (line.removeprefix(codecs.BOM_UTF8) for line in _backwards(file))
            yield from ((path, line) for line in lines if line.strip())


def _backwards(file: BinaryIO) -> Iterator[bytes]:
    end, first = file.seek(0, os.SEEK_END), b""
    while end:
        start = file.seek(max(end - _BLOCK_BYTES, 0))
        first, *whole = (file.read(end - start) + first).split(b"\n")
        yield from reversed(whole)
        end = start
    yield first

"""Where whole tables come from: an `out` folder, or the bid topic."""

import os
import threading
import time
from contextlib import suppress
from datetime import timedelta
from typing import Protocol

from ...messages.client.bid_table import STALE_AFTER
from ...messages.client.subscriber import Subscriber
from ...messages.errors import InputError
from ...messages.wire.rows import BidRow
from ..report.folder import read_settings
from ..report.staleness import stale_after_of
from ..storage.last_table import read_last_table
from ..storage.paths import is_remote, pubsub_kind, versions
from ..storage.whole_rounds import newest_whole_table

_QUIET_SECONDS, _MAX_WAIT_SECONDS = 0.5, 5.0
"""A topic's rows are judged once they pause. If they never do, they are judged anyway."""
_FIRST_QUIET_SECONDS = 2.0
"""Nothing but a pause says that the first round is whole."""


class Source(Protocol):
    look_every: float
    stale_after: timedelta

    @property
    def failure(self) -> str | None:
        """Why what is served may not be the newest."""
        ...

    def look(self, served: list[BidRow]) -> list[BidRow] | None:
        """The table to serve from now on, if there is news. It raises if it cannot look."""
        ...

    def close(self) -> None: ...


def open_source(place: str) -> Source:
    return _Topic(place) if pubsub_kind(place) else _Folder(os.path.expanduser(place))


class _Folder:
    def __init__(self, folder: str) -> None:
        if not is_remote(folder) and not os.path.isdir(folder):
            raise InputError(
                f"{folder} is no folder. Give the `out` folder of a run, or its bid topic as "
                "projects/PROJECT/topics/NAME, or a subscription to that."
            )
        self.look_every = 5.0 if is_remote(folder) else 0.2
        self.stale_after = STALE_AFTER
        self.failure: str | None = None
        self._folder = folder
        self._seen: object = None

    def look(self, served: list[BidRow]) -> list[BidRow] | None:
        if (before := self._versions()) == self._seen:
            return None
        rows, flaw, is_listed = read_last_table(self._folder)
        # A log that is being written afresh passes through every old round on its way.
        if not is_listed and _loses_any(served, rows):
            rows, flaw = [], flaw or f"{self._folder} no longer holds the table that is served"
        if self._versions() != before:
            return None
        self._seen, self.failure = before, flaw
        with suppress(InputError):
            if settings := read_settings(self._folder):
                self.stale_after = stale_after_of(settings)
        return rows or None

    def close(self) -> None:
        pass

    def _versions(self) -> object:
        # A remote log has a part for every round, and listing those would cost ever more.
        logs = () if is_remote(self._folder) else ("bid_tables*.jsonl",)
        return [versions(self._folder, name) for name in (*logs, "latest.csv", "run.json")]


def _loses_any(served: list[BidRow], rows: list[BidRow]) -> bool:
    times = {(row.campaign, row.context): row.time for row in rows}
    return any(
        (then := times.get((row.campaign, row.context))) is None or then < row.time
        for row in served
    )


class _Topic:
    look_every, stale_after = 0.1, STALE_AFTER

    def __init__(self, name: str) -> None:
        self._lock = threading.Lock()
        self._waiting: list[BidRow] = []
        """Rows that are in no table yet."""
        self._first_came = self._last_came = None
        """Of those not judged yet."""
        self._subscriber = Subscriber(name, self._add)

    @property
    def failure(self) -> str | None:
        return self._subscriber.failure

    def look(self, served: list[BidRow]) -> list[BidRow] | None:
        with self._lock:
            if not self._is_due(is_first=not served):
                return None
            times = {row.campaign: row.time for row in served}
            news = [row for row in self._waiting if row.time >= times.get(row.campaign, row.time)]
            table = newest_whole_table(served + news)
            times = {row.campaign: row.time for row in table}
            self._waiting = [row for row in news if row.time > times[row.campaign]]
            self._first_came = self._last_came = None
        return table

    def close(self) -> None:
        self._subscriber.close()

    def _add(self, rows: list[BidRow]) -> None:
        with self._lock:
            self._waiting += rows
            self._last_came = time.monotonic()
            self._first_came = self._first_came or self._last_came

    def _is_due(self, is_first: bool) -> bool:
        if self._first_came is None or self._last_came is None:
            return False
        now, quiet = time.monotonic(), _FIRST_QUIET_SECONDS if is_first else _QUIET_SECONDS
        if now - self._last_came >= quiet:
            return True
        # Rounds may be shorter than a pause. The first is whole by the time that a third begins.
        is_known = not is_first or len({row.time for row in self._waiting}) > 2
        return is_known and now - self._first_came >= _MAX_WAIT_SECONDS

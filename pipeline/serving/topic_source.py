"""Whole tables from the bid topic, whose rows come one by one and in any order."""

import threading
from time import monotonic

from ...messages.client.subscriber import Subscriber
from ...messages.wire.rows import BidRow
from ...messages.wire.tables import STALE_AFTER
from ..storage.whole_rounds import newest_whole_table

_QUIET_SECONDS, _JUDGE_SECONDS = 0.5, 5.0
"""Rows that wait are judged when they pause, and else this often."""
_FIRST_QUIET_SECONDS = 2.0
"""Nothing but a pause says that the first round is whole."""
_STUCK_SECONDS = 60.0
"""A job that catches up sends all of one context's rounds together, and so looks like one with
fewer contexts. It is taken for that only when none of the missing ones has come for this long."""


class TopicSource:
    look_every, stale_after = 0.1, STALE_AFTER
    price_unit: str | None = None

    def __init__(self, name: str, has_table: bool) -> None:
        self._lock = threading.Lock()
        self._waiting: list[BidRow] = []
        """Rows that are in no table yet."""
        self._is_judged = self._is_stuck = False
        self._missing: int | None = None
        """How many of the served contexts have no row among them."""
        self._came_at = self._judged_at = self._advanced_at = monotonic()
        self._subscriber = Subscriber(name, self._add, can_wait=has_table)

    @property
    def failure(self) -> str | None:
        return self._subscriber.failure or ("the last round lacks rows" if self._is_stuck else None)

    def look(self, served: list[BidRow]) -> list[BidRow] | None:
        with self._lock:
            if not self._waiting or not self._is_due(is_first=not served):
                return None
            self._is_judged, self._judged_at = True, monotonic()
            news = _not_before(served, self._waiting)
            self._watch_progress(served, news)
            table = newest_whole_table(served + news, may_shrink=self._is_stuck)
            times = {row.campaign: row.time for row in table}
            self._waiting = [row for row in news if row.time > times[row.campaign]]
            is_new = table != served
            if is_new or not self._waiting:
                self._missing, self._is_stuck = None, False
        return table if is_new else None

    def close(self) -> None:
        self._subscriber.close()

    def _add(self, rows: list[BidRow]) -> None:
        with self._lock:
            self._is_judged, self._came_at = False, monotonic()
            if not self._waiting:
                self._judged_at = self._came_at
            self._waiting += rows

    def _is_due(self, is_first: bool) -> bool:
        now, quiet = monotonic(), _FIRST_QUIET_SECONDS if is_first else _QUIET_SECONDS
        if not self._is_judged and now - self._came_at >= quiet:
            return True
        # Rounds may be shorter than a pause, and then the first ones are soon followed by others.
        can_tell = not is_first or len({row.time for row in self._waiting}) > 2
        return can_tell and now - self._judged_at >= _JUDGE_SECONDS

    def _watch_progress(self, served: list[BidRow], news: list[BidRow]) -> None:
        heard = {(row.campaign, row.context) for row in news}
        missing = sum((row.campaign, row.context) not in heard for row in served)
        if missing != self._missing or self._subscriber.failure:
            self._missing, self._advanced_at = missing, self._judged_at
        self._is_stuck = self._judged_at - self._advanced_at > _STUCK_SECONDS


def _not_before(served: list[BidRow], rows: list[BidRow]) -> list[BidRow]:
    times = {row.campaign: row.time for row in served}
    return [row for row in rows if row.time >= times.get(row.campaign, row.time)]

"""Holds the last good table, and looks for the next from a thread."""

import logging
import os
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

from ...messages.client.table_cache import TableCache
from ...messages.errors import InputError
from ...messages.wire.rows import BidRow
from ..settings.notation import printable
from ..storage.paths import pubsub_kind
from .folder_source import FolderSource
from .snapshot import Snapshot
from .topic_source import TopicSource

_LOG = logging.getLogger(__name__)


class Status(NamedTuple):
    snapshot: Snapshot | None
    age: timedelta | None
    stale_after: timedelta
    failure: str | None

    @property
    def is_stale(self) -> bool:
        return self.age is None or self.age > self.stale_after


class Follower:
    """Nothing that befalls the source takes the table away."""

    def __init__(
        self,
        place: str,
        stale_after: timedelta | None,
        cache: str | None,
        price_unit: str | None = None,
    ) -> None:
        """`price_unit` stands in where the source tells none."""
        self._stale_after, self._price_unit = stale_after, price_unit
        self._cache = TableCache(cache) if cache else None
        cached = self._cache.read() if self._cache else []
        self.snapshot = replace(Snapshot.of(cached), price_unit=price_unit) if cached else None
        self._failure: str | None = None
        self._source = (
            TopicSource(place, has_table=bool(cached))
            if pubsub_kind(place)
            else FolderSource(os.path.expanduser(place))
        )
        self._closed = threading.Event()
        self._look()
        self._thread = threading.Thread(target=self._run, name="bidlift-follower", daemon=True)
        self._thread.start()

    def status(self) -> Status:
        snapshot = self.snapshot
        age = snapshot and datetime.now(UTC) - snapshot.time
        stale_after = self._stale_after or self._source.stale_after
        return Status(snapshot, age, stale_after, self._failure)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()
        self._source.close()

    def _run(self) -> None:
        while not self._closed.wait(self._source.look_every):
            self._look()

    def _look(self) -> None:
        served = self.snapshot.rows if self.snapshot else []
        try:
            if rows := self._source.look(served):
                self._serve(rows)
            failure = self._source.failure
        except Exception as error:  # Each file system raises its own client's exceptions.
            failure = str(error) if isinstance(error, InputError | OSError) else repr(error)
        if failure and not self._failure:
            _LOG.warning("The source is failing: %s.", printable(failure).rstrip("."))
        elif self._failure and not failure:
            _LOG.warning("The source is sound again.")
        self._failure = failure

    def _serve(self, rows: list[BidRow]) -> None:
        """A folder gives each round twice: when its log has it, and when latest.csv lists it."""
        snapshot = self.snapshot
        if snapshot is None or rows != snapshot.rows:
            snapshot = Snapshot.of(rows)
            if self._cache:
                self._cache.write(rows)
        self.snapshot = replace(snapshot, price_unit=self._source.price_unit or self._price_unit)

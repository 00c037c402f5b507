"""Whole tables from an `out` folder, read again whenever its files change."""

import os

from ...messages.errors import InputError
from ...messages.wire.rows import BidRow
from ...messages.wire.tables import STALE_AFTER
from ..report.folder import read_settings
from ..report.staleness import stale_after_of
from ..storage.last_table import read_last_table
from ..storage.paths import is_remote, versions


class FolderSource:
    def __init__(self, folder: str) -> None:
        if not is_remote(folder) and not os.path.isdir(folder):
            raise InputError(
                f"{folder} is no folder. Give the `out` folder of a run, or its bid topic as "
                "projects/PROJECT/topics/NAME, or a subscription to that."
            )
        self.look_every = 5.0 if is_remote(folder) else 0.2
        self.stale_after = STALE_AFTER
        self.price_unit: str | None = None
        self.failure: str | None = None
        """Why what is served may not be the newest."""
        self._folder = folder
        self._seen: object = None

    def look(self, served: list[BidRow]) -> list[BidRow] | None:
        """The table to serve from now on, if there is news. It raises if it cannot look."""
        if (before := self._versions()) == self._seen:
            return None
        rows, flaw, is_listed = read_last_table(self._folder)
        try:
            settings = read_settings(self._folder)
        except InputError as error:
            settings, flaw = {}, flaw or str(error)
        # A log that is being written afresh passes through every old round on its way.
        if not is_listed and _loses_any(served, rows):
            rows, flaw = [], flaw or f"{self._folder} no longer holds the table that is served"
        if self._versions() != before:
            return None
        self._seen, self.failure = before, flaw
        if not rows:
            return None
        self.stale_after, self.price_unit = stale_after_of(settings), settings.get("price_unit")
        return rows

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

"""Reads the list of a test's users, once in each process that needs it."""

import os
from dataclasses import dataclass, field
from functools import lru_cache, partial

import pyarrow as pa

from ...messages.errors import InputError
from ...messages.reading.layout import Layout
from ...models.joins.assignments import Assignments
from ...models.joins.bid_win import LISTED, LISTED_OUT
from ...models.rules.rules import Rules
from ..settings.declared import Settings
from ..storage.data_files import match_files
from ..storage.paths import is_remote, open_bytes
from .sources import read_events

_MAX_ROWS = 50_000_000
"""Each worker holds the whole list, in 25 bytes a user."""
_IN_BOTH_SHARE = 0.02


@dataclass(frozen=True)
class AssignmentFiles:
    """Called, it gives the list. Workers are sent this, since the list may be too large to send."""

    versions: tuple[tuple[str, int], ...]
    """Each file's path, and a number that changes with the file."""
    layout: Layout
    hashes_as_written: bool
    rules: Rules = field(compare=False)

    @staticmethod
    def of(settings: Settings, launch: int) -> "AssignmentFiles | None":
        if not settings.assignments:
            return None
        paths = match_files(settings.assignments, "assignments")
        versions = (
            (path, launch if is_remote(path) else os.stat(path).st_mtime_ns) for path in paths
        )
        layout = settings.layout("assignments")
        return AssignmentFiles(tuple(versions), layout, bool(settings.format_1_until), settings)

    def __call__(self) -> Assignments:
        return _read(self)


@lru_cache(1)
def _read(files: AssignmentFiles) -> Assignments:
    tables, rows = [], 0
    for path, _ in files.versions:
        for parsed in read_events(path, files.layout, partial(open_bytes, path)):
            # Rows that cannot be read may well be of one arm, so none is passed over.
            for bad in parsed.rejected[:1].to_pylist():
                raise InputError(
                    f"{path}, row {bad['position']}: {bad['reason']}. Every row of assignments "
                    "needs a user_id, and a holdout that is true or false. Mend the row, or name "
                    "the columns with --assignment_columns."
                )
            if (rows := rows + len(parsed.table)) > _MAX_ROWS:
                raise InputError(f"assignments has more than {_MAX_ROWS:,} rows. Give a sample.")
            tables.append(parsed.table)
    if not rows:
        raise InputError("assignments has no rows.")
    listed = Assignments.of(pa.concat_tables(tables), files.rules)
    bid_on, held_out = (int((listed.arm == arm).sum()) for arm in (LISTED, LISTED_OUT))
    if listed.in_both > _IN_BOTH_SHARE * min(bid_on, held_out):
        raise InputError(
            f"assignments has {listed.in_both:,} users in both arms. List each user once, under "
            "the id by which they were split, and give one test at a time."
        )
    if not (bid_on and held_out):
        raise InputError(
            f"assignments has {bid_on:,} users who were bid on, and {held_out:,} who were held "
            "out. It must list both arms, with holdout false and true."
        )
    return listed

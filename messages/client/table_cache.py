"""A file that holds the last table, for the next start."""

import logging
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from ..local_files import replace_local_file
from ..wire.codecs import to_line
from ..wire.rows import BidRow
from ..wire.tables import checked
from .saved_tables import read_saved_rows

_LOG = logging.getLogger(__name__)


class TableCache:
    """Its lines are like those of bid_tables.jsonl. Several processes may share one."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).expanduser().absolute()
        self._is_failing = False
        if self._path.name.startswith("bid_tables") or self._path.suffix.lower() == ".csv":
            raise InputError(
                f"The cache gets overwritten, and {path} is named like a run's file. Give a path "
                "of its own, such as table.jsonl."
            )
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._path.parent).close()
        except OSError as error:
            raise InputError(f"Cannot keep a cache at {path}: {error.strerror}.") from None

    def read(self) -> list[BidRow]:
        """A write is never torn, so a file that holds no table is another's, and is refused."""
        try:
            return list(map(checked, read_saved_rows(self._path)))
        except FileNotFoundError:
            return []
        except (InputError, OSError):
            raise InputError(
                f"{self._path} is no cached table. Remove it, or give the cache another path."
            ) from None

    def write(self, rows: Iterable[BidRow]) -> None:
        """A full disk must not stop the bidding, so a failure is only logged."""
        try:
            replace_local_file(self._path, b"".join(map(to_line, rows)), durable=True)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                _LOG.warning(
                    "Cannot write %s: %s. A restart would use old bids.", self._path, error
                )
            self._is_failing = True

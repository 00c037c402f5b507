"""Messages that Pub/Sub has been told to forget, on disk until a checkpoint holds their events."""

import sqlite3
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ...messages.errors import InputError
from ...messages.reading.payloads import Message
from ...messages.wire.codecs import EVENT_SCHEMAS

BATCH_BYTES = 64 << 20
BATCH_MESSAGES = 200_000

_VERSION = 1
_REMEMBER_MS = 10 * 60_000
# A consumed message keeps its row, without data, so that it is known if it comes again.
_TABLES = """
    BEGIN;
    CREATE TABLE identity (name TEXT NOT NULL);
    INSERT INTO identity VALUES ('{name}');
    CREATE TABLE messages (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        arrival INTEGER NOT NULL, stream TEXT NOT NULL, id TEXT NOT NULL, data BLOB,
        UNIQUE (arrival, stream, id)
    );
    CREATE INDEX waiting ON messages (arrival) WHERE data IS NOT NULL;
    PRAGMA user_version = {version};
    COMMIT;
"""
_WAITING = "FROM messages INDEXED BY waiting WHERE data IS NOT NULL AND arrival <= ?"


@dataclass(frozen=True)
class MicroBatch:
    """Every waiting message published up to some time, and the cursor that names them."""

    messages: dict[str, list[Message]]
    cursor: str


class Journal:
    """An SQLite file that one job holds locked. Safe across threads."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._path = folder / "messages.sqlite"
        self._lock = threading.Lock()
        with self._using():
            self._db = sqlite3.connect(
                self._path, timeout=1, isolation_level=None, check_same_thread=False
            )
        try:
            self.resumed = self._prepare()
            [(self._name,)] = self._query("SELECT name FROM identity")
        except InputError:
            self._db.close()
            raise

    def append(self, stream: str, messages: Sequence[Message]) -> None:
        """Returns once the messages would survive a power cut. Drops those it has had before."""
        if not messages:
            return
        # One statement, since each of many would wait for the interpreter behind a micro-batch.
        rows = ",".join(["(?,?,?,?)"] * len(messages))
        values = [part for one in messages for part in (one.arrival_ms, stream, one.id, one.data)]
        self._query(
            f"INSERT OR IGNORE INTO messages (arrival, stream, id, data) VALUES {rows}", *values
        )

    def full_at(self, until_ms: int) -> int | None:
        """The publish time at which a micro-batch grows too large, if it does by `until_ms`."""
        sizes = f"SELECT arrival, length(data) {_WAITING} ORDER BY arrival LIMIT {BATCH_MESSAGES}"
        total = 0
        for count, (arrival, size) in enumerate(self._query(sizes, until_ms), 1):
            total += size
            if total >= BATCH_BYTES or count == BATCH_MESSAGES:
                return arrival
        return None

    def take(self, until_ms: int) -> MicroBatch:
        """The messages stay in the journal until they are pruned."""
        columns = "number, stream, data, arrival, id"
        rows = self._query(f"SELECT {columns} {_WAITING} ORDER BY arrival", until_ms)
        messages: dict[str, list[Message]] = {stream: [] for stream in EVENT_SCHEMAS}
        for _, stream, *message in rows:
            messages.setdefault(stream, []).append(Message(*message))
        last = max((row[0] for row in rows), default=0)
        return MicroBatch(messages, f"{self._name} {last} {until_ms}")

    def prune(self, cursor: str) -> None:
        """Drops a micro-batch that a checkpoint holds. Another journal's cursor does nothing."""
        name, *limits = cursor.split(" ")
        if name != self._name:
            return
        last, until_ms = map(int, limits)
        taken = f"SELECT number {_WAITING} AND number <= ?"
        self._query(f"UPDATE messages SET data = NULL WHERE number IN ({taken})", until_ms, last)
        forgotten = "DELETE FROM messages WHERE arrival < ? AND data IS NULL"
        self._query(forgotten, until_ms - _REMEMBER_MS)

    def waiting(self) -> int:
        """How many messages no checkpoint holds yet."""
        return self._query(f"SELECT count(*) {_WAITING}", (1 << 63) - 1)[0][0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._db.close()

    def _prepare(self) -> bool:
        """Locks the file, and makes its tables. True if an earlier job had made them."""
        self._query("PRAGMA locking_mode = EXCLUSIVE")
        [(version,)] = self._query("PRAGMA user_version")
        if version > _VERSION:
            raise InputError(f"{self._path} was written by a later bidlift. Upgrade this one.")
        for setting in ("auto_vacuum = FULL", "journal_mode = WAL", "synchronous = FULL"):
            self._query(f"PRAGMA {setting}")
        with self._using():
            if not version:
                self._db.executescript(_TABLES.format(name=uuid.uuid4().hex, version=_VERSION))
        return bool(version)

    def _query(self, statement: str, *values: object) -> list[Any]:
        with self._using():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def _using(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.DatabaseError as error:
                raise InputError(_trouble(self._path, error)) from None


def _trouble(path: Path, error: sqlite3.DatabaseError) -> str:
    code = getattr(error, "sqlite_errorname", "")
    if code == "SQLITE_BUSY":
        return f"Another job is using {path.parents[1]}. Stop it, or give another checkpoint."
    if code in ("SQLITE_CORRUPT", "SQLITE_NOTADB"):
        return (
            f"The journal {path} is damaged: {error}. Move its folder away to go on without the "
            "messages that arrived since the last checkpoint."
        )
    return f"Cannot use the journal {path}: {error}."

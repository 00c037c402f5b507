"""The last stage, under one key: writes `out` each round and commits the checkpoint at the end."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ...messages.errors import InputError
from ...models.base.columns import Block, Codes, Text
from ...models.base.ledger import Ledger
from ...models.base.packing import stored
from ...models.joins.inbox import Inbox
from ...transforms.stage import Plan, stage_named
from ..settings.declared import Settings
from ..storage.checkpoint import Checkpoint, commit, read_manifest
from ..storage.out_folder import LOGS, clear_logs, extend_log, write_json, write_latest
from ..storage.paths import is_remote

KEY = "keeper"


@stored("Lines")
@dataclass(frozen=True)
class Lines(Block):
    """Rows as they stand in the logs. A dead letter has no time, and arrives at 0."""

    log: Codes
    subject: Text
    """Orders the lines of one time, so that the same input gives the same files."""
    line: Text


@stored("MemoryFile")
@dataclass(frozen=True)
class MemoryFile:
    name: str
    checksum: int


@stored("Books")
@dataclass
class Books:
    ledger: Ledger
    out_bytes: list[int]
    """Each log's size. It is empty until the logs have been started."""
    campaigns: list[str]
    steps: int = 0
    files: list[MemoryFile] = field(default_factory=list)


class Keep(stage_named("keep")):
    progress = "set of files written"

    def __init__(
        self, plan: Plan, bounded: bool, settings: Settings, resumed: Checkpoint, cursor: str
    ) -> None:
        super().__init__(plan, bounded)
        self._settings, self._resumed, self._cursor = settings, resumed, cursor
        out = settings.out or ""
        self._out = out if not out or is_remote(out) else os.path.abspath(out)

    def start(self) -> Books:
        resumed = self._resumed
        out_bytes = list(resumed.out_bytes) if resumed.out == self._out else []
        return Books(Ledger.of_lines(resumed.ledger), out_bytes, resumed.campaigns)

    def step(self, memory: Books, inbox: Inbox, now_ms: int) -> Iterable[Any]:
        records, inbox.blocks = inbox.blocks, []
        memory.ledger = sum((one for one in records if isinstance(one, Ledger)), memory.ledger)
        memory.files += (one for one in records if isinstance(one, MemoryFile))
        memory.campaigns = sorted({*memory.campaigns, *(c for c in records if isinstance(c, str))})
        if self._out:
            self._write(memory, [one for one in records if isinstance(one, Lines)], now_ms)
        return ()

    def close(self, key: str, memory: Books, inbox: Inbox, now_ms: int) -> Iterable[Any]:
        folder = self._settings.checkpoint or ""
        files = {file.name: file.checksum for file in memory.files}
        if (read_manifest(folder) or Checkpoint()).files not in (self._resumed.files, files):
            raise InputError(f"Another run has saved to {folder} since this one read it.")
        settings, ledger = self._settings.to_json(), memory.ledger.lines()
        now_ms = max(now_ms, self._resumed.time_ms)
        kept = self._out, memory.out_bytes, memory.campaigns
        commit(folder, Checkpoint(now_ms, self._cursor, settings, files, ledger, *kept))
        return ()

    def _write(self, books: Books, blocks: list[Lines], now_ms: int) -> None:
        starting = not books.out_bytes
        if starting:
            clear_logs(self._out)
            books.out_bytes = [0] * len(LOGS)
        books.steps += 1
        for number, log in enumerate(LOGS):
            lines = _InOrder([block[block.log == number] for block in blocks])
            part = f"{now_ms:013d}-{books.steps:06d}"
            size = books.out_bytes[number]
            books.out_bytes[number] = extend_log(self._out, log, lines.all(), size, part)
            if log == "bid_tables" and (starting or len(lines.order)):
                write_latest(self._out, lines.last_of_each())
        write_json(self._out, "summary.json", books.ledger.lines())
        write_json(self._out, "run.json", self._settings.to_json())


class _InOrder:
    """One log's lines, by time and subject. They stay in their blocks, since they may be many."""

    def __init__(self, blocks: list[Lines]) -> None:
        self._lines = pa.chunked_array([block.line for block in blocks], pa.string())
        self._subjects = pa.chunked_array([block.subject for block in blocks], pa.string())
        times = pa.chunked_array([block.arrival for block in blocks], pa.int64())
        table = pa.table({"time": times, "subject": self._subjects})
        keys = [("time", "ascending"), ("subject", "ascending")]
        self.order: np.ndarray = pyarrow.compute.sort_indices(table, keys).to_numpy()  # pyright: ignore

    def all(self) -> Iterable[bytes]:
        return (self._lines[row].as_buffer() for row in self.order.tolist())

    def last_of_each(self) -> list[bytes]:
        last = {self._subjects[row].as_py(): row for row in self.order.tolist()}
        return [self._lines[row].as_py().encode() for _, row in sorted(last.items())]

"""The last stage, under one key: writes `out` each round and commits the checkpoint at the end."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NoReturn, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ...messages.errors import InputError
from ...models.base.columns import Block, Codes, Text
from ...models.base.ledger import Ledger
from ...models.base.packing import stored
from ...models.campaign.rounds import Gaps
from ...models.feeds.findings import Findings
from ...models.feeds.timeline import TELLING
from ...models.joins.inbox import Inbox
from ...transforms.base import GraphConfig
from ...transforms.stage_fn import StageFn
from ..settings.declared import Settings
from ..storage.checkpoint import Checkpoint, commit, read_manifest
from ..storage.out_folder import (
    LOGS,
    clear_logs,
    drop_parts_after,
    extend_log,
    write_json,
    write_latest,
)
from ..storage.paths import is_remote, join, remove
from .replay_clock import Ending
from .standing import Warnings, listed_findings, listed_gaps, newest_gaps, newest_warnings

Record = TypeVar("Record")

KEY = "keeper"
"""A running job's state is stored under it."""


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
class StateFile:
    name: str
    checksum: int


@stored("Books")
@dataclass
class WriterState:
    ledger: Ledger
    out_bytes: list[int]
    """Each log's size. It is empty until the logs have been started."""
    campaigns: list[str]
    steps: int = 0
    files: list[StateFile] = field(default_factory=list)
    warnings: list[Warnings] = field(default_factory=list)
    gaps: list[Gaps] = field(default_factory=list)
    ending: Ending = field(default_factory=Ending)
    findings: Findings = field(default_factory=Findings)


class OutputWriter(StageFn[WriterState]):
    name, position, progress = "keep", 5, "set of files written"
    steps_at_end = True

    def __init__(
        self,
        config: GraphConfig,
        bounded: bool,
        settings: Settings,
        resumed: Checkpoint,
        cursor: str,
    ) -> None:
        super().__init__(config, bounded)
        self._settings, self._resumed, self._cursor = settings, resumed, cursor
        out = settings.out or ""
        self._out = out if not out or is_remote(out) else os.path.abspath(out)

    def default_label(self) -> str:
        """The step's name, by which an update finds a running job's state."""
        return "Keep"

    def start(self) -> WriterState:
        resumed = self._resumed
        out_bytes = list(resumed.out_bytes) if resumed.out == self._out else []
        return WriterState(Ledger.of_lines(resumed.ledger), out_bytes, resumed.campaigns)

    def step(self, state: WriterState, inbox: Inbox, now_ms: int) -> Iterable[object]:
        records, inbox.records = inbox.records, []

        def of_kind(kind: type[Record]) -> list[Record]:
            return [one for one in records if isinstance(one, kind)]

        state.ledger = sum(of_kind(Ledger), state.ledger)
        state.files += of_kind(StateFile)
        state.warnings = newest_warnings(state.warnings + of_kind(Warnings))
        state.gaps = newest_gaps(state.gaps + of_kind(Gaps))
        state.findings = max(
            [*of_kind(Findings)[::-1], state.findings], key=lambda one: one.time_ms
        )
        for finding in state.findings.found:
            if finding.stops_replay and self.bounded and not self.config.live:
                self._refuse(state, finding.detail)
        for ending in of_kind(Ending):
            state.ending = ending
            self._refuse_unmatched_wins(state, sum(of_kind(Ledger), Ledger()).lines())
        state.campaigns = sorted({*state.campaigns, *(one.campaign for one in state.warnings)})
        if self._out:
            self._write(state, of_kind(Lines), now_ms)
        return ()

    def close(self, key: str, state: WriterState, inbox: Inbox, now_ms: int) -> Iterable[object]:
        folder = self._settings.checkpoint or ""
        files = {file.name: file.checksum for file in state.files}
        if (read_manifest(folder) or Checkpoint()).files not in (self._resumed.files, files):
            raise InputError(f"Another run has saved to {folder} since this one read it.")
        keep, cleared = (
            self._settings.keep_checkpoints,
            self._out * (self._resumed.out != self._out),
        )
        saved = Checkpoint(
            time_ms=max(now_ms, self._resumed.time_ms),
            cursor=self._cursor,
            settings=self._settings.to_json(),
            files=files,
            ledger=state.ledger.lines(),
            out=self._out,
            out_bytes=state.out_bytes,
            campaigns=state.campaigns,
            warnings={one.campaign: list(one.names) for one in state.warnings},
            findings=listed_findings(state.findings),
            held_back=state.ending.held_back,
            earlier=self._resumed.kept_after(keep, state.ending.is_repeat, cleared),
        )
        commit(folder, saved)
        return ()

    def _refuse_unmatched_wins(self, state: WriterState, added: dict[str, dict[str, int]]) -> None:
        """Only the join can tell that no win is of use. With no bids at all, that is their gap."""
        unmatched = added["wins"]["rejected"] - state.ending.refused_wins
        matched = added["wins"]["matched"] - self._resumed.ledger.get("wins", {}).get("pending", 0)
        if (
            unmatched >= TELLING
            and matched <= 0
            and min(added["bids"]["read"], added["bids"]["lost"])
        ):
            self._refuse(
                state,
                f"None of the {unmatched:,} wins found its bid, so the checkpoint is as it was. "
                "Check that bids and wins carry the same auction_id. If their times are in "
                "different zones, set win_timezone, and if notices are slow, raise win_timeout.",
            )

    def _refuse(self, state: WriterState, reason: str) -> NoReturn:
        remove([join(self._settings.checkpoint or "", file.name) for file in state.files])
        raise InputError(reason)

    def _write(self, state: WriterState, blocks: list[Lines], now_ms: int) -> None:
        starting = not state.out_bytes
        if starting:
            clear_logs(self._out)
            state.out_bytes = [0] * len(LOGS)
        elif not state.steps and is_remote(self._out):
            drop_parts_after(self._out, state.out_bytes)
        state.steps += 1
        for number, log in enumerate(LOGS):
            lines = _InOrder([block[block.log == number] for block in blocks])
            size = state.out_bytes[number]
            state.out_bytes[number] = extend_log(self._out, log, lines.all(), size, now_ms)
            if log == "bid_tables" and (starting or len(lines.order)):
                write_latest(self._out, lines.last_of_each())
        write_json(self._out, "summary.json", state.ledger.lines())
        write_json(self._out, "gaps.json", listed_gaps(state.gaps))
        write_json(self._out, "warnings.json", listed_findings(state.findings))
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

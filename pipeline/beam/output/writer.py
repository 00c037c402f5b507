"""The last stage, under one key: writes `out` each round, and commits the checkpoint."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ....messages.errors import InputError
from ....messages.wire.codecs import from_line
from ....messages.wire.rows import BidRow, LiftSummary, Rejected
from ....models.base.packing import stored
from ....models.campaign.rounds import Gaps
from ....models.events.ledger import Ledger
from ....models.feeds.findings import Findings
from ....models.returns.response import Forecasts
from ....models.returns.statement import Review
from ....transforms.runtime.base import GraphConfig
from ....transforms.runtime.metrics import count
from ....transforms.runtime.steps import Due, Steps
from ...pubsub.publishing import publish_rows
from ...settings.declared import OUTPUT_TOPICS, Settings
from ...storage.checkpoint import Checkpoint
from ...storage.out_folder import (
    LOGS,
    STOPPED,
    clear_logs,
    drop_dead_letters_after,
    drop_parts_after,
    extend_log,
    write_json,
    write_latest,
    write_stopped,
)
from ...storage.paths import find, is_remote, join, remove, whole_path
from ...storage.statements import write_statements
from ..replay_clock import Ending
from .lines import LETTERS, Logs
from .newest import (
    Warnings,
    listed_findings,
    listed_gaps,
    newest_findings,
    newest_gaps,
    newest_statements,
    newest_warnings,
)
from .saving import StateFile, commit_save, log_failure

_LOG = logging.getLogger(__name__)

KEY = "keeper"
"""A running job's state is stored under it."""

_FILES_KEPT = 1000
"""Of the files that earlier runs have counted, beside those that this one was given."""
_STOPS_SHOWN = 5
_KINDS: tuple[Any, ...] = BidRow, LiftSummary, Rejected
"""In the order of both the logs and the output topics."""


@stored("Books")
@dataclass
class WriterState:
    ledger: Ledger
    out_bytes: list[int]
    """Each log's size. It is empty until the logs have been started."""
    campaigns: list[str]
    steps: int = 0
    files: list[StateFile] = field(default_factory=list)
    """Those that no save names yet."""
    warnings: list[Warnings] = field(default_factory=list)
    gaps: list[Gaps] = field(default_factory=list)
    ending: Ending = field(default_factory=Ending)
    findings: Findings = field(default_factory=Findings)
    follows: list[int] = field(default_factory=list)
    """The `identity` of the last save, and of each that has failed since. Format 1 has none."""
    saved_in: str = ""
    """The checkpoint's folder at the last step."""


class OutputWriter(Steps[WriterState]):
    name, label, position = "keep", "Keep", 9
    steps_at_end = takes_slices = True

    def __init__(
        self,
        config: GraphConfig,
        bounded: bool,
        settings: Settings,
        resumed: Checkpoint,
        cursor: str,
    ) -> None:
        super().__init__(config, bounded)
        self._settings, self._resumed, self._cursor = settings, resumed.summary(), cursor
        self._resumed_save = resumed.identity
        self._out = whole_path(settings.out or "")

    def start(self) -> WriterState:
        resumed = self._resumed
        state = WriterState(
            Ledger.of_lines(resumed.ledger), list(resumed.out_bytes), resumed.campaigns
        )
        state.follows, state.saved_in = [self._resumed_save], self.config.checkpoint
        return state

    def step(self, due: Due[WriterState]) -> Iterable[object]:
        state, logs = due.state, Logs(due.inbox)
        if state.saved_in != self.config.checkpoint and state.follows:
            # An update has named another folder, and the stages are sending it all that they hold.
            state.follows = [Checkpoint().identity]
        state.saved_in, of_kind = self.config.checkpoint, due.inbox.take_all
        state.ledger = sum(of_kind(Ledger), state.ledger)
        state.files = [
            one for one in state.files + of_kind(StateFile) if one.folder == state.saved_in
        ]
        state.warnings = newest_warnings(state.warnings + of_kind(Warnings))
        state.gaps = newest_gaps(state.gaps + of_kind(Gaps))
        known = {one.flag for one in state.findings.found}
        state.findings = newest_findings(state.findings, of_kind(Findings))
        for finding in state.findings.found if not self.bounded else ():
            if finding.flag not in known:
                _LOG.warning("Warning %s: %s", finding.warning, finding.detail)
        if self.bounded and not self.config.live and any(one.stops for one in state.findings.found):
            self._stop(state, logs)
        if self.bounded:
            self._publish(logs)
        state.ending = next(iter(of_kind(Ending)), state.ending)
        state.campaigns = sorted({*state.campaigns, *(one.campaign for one in state.warnings)})
        reviews, forecasts = of_kind(Review), of_kind(Forecasts)
        if self._out:
            if reviews or not state.out_bytes:
                write_statements(self._out, newest_statements(reviews, forecasts, self.rules))
            self._write(state, logs, due.now_ms)
        return ()

    def save(self, due: Due[WriterState], is_last: bool) -> Iterable[object]:
        """A stream never raises here, since its runner would try for ever, and hang a drain."""
        state, saved = due.state, self._manifest(due.state, due.now_ms)
        try:
            commit_save(
                saved,
                state.files,
                folder=self.config.checkpoint,
                follows=state.follows,
                keep=self._settings.keep_checkpoints,
                is_repeat=state.ending.is_repeat,
                is_last=is_last,
                kept_bytes=self._resumed.out_bytes,
            )
        except Exception as error:  # Each file system raises its own client's exceptions.
            if self.bounded:
                raise
            log_failure(self.config.checkpoint, error)
            count("saves_failed")
            state.files = [file for file in state.files if file.until_ms is not None]
            state.follows += [saved.identity] * bool(state.follows)
        else:
            count("saves")
            state.files, state.follows = [], [saved.identity]
        return ()

    def _manifest(self, state: WriterState, now_ms: int) -> Checkpoint:
        has_read = not self.bounded and now_ms > max(self._resumed.time_ms, 1)
        counted = dict.fromkeys([*state.ending.files, *self._resumed.counted_files])
        return Checkpoint(
            time_ms=max(now_ms, self._resumed.time_ms),
            cursor=self._cursor,
            counted_ms=now_ms if has_read else self._resumed.counted_ms,
            settings=self._settings.to_json(),
            files={file.name: file.checksum for file in state.files if file.until_ms is None},
            ledger=state.ledger.lines(),
            out=self._out,
            out_bytes=state.out_bytes,
            campaigns=state.campaigns,
            warnings={one.campaign: list(one.names) for one in state.warnings},
            findings=listed_findings(state.findings),
            held_back=state.ending.held_back,
            counted_files=list(counted)[: len(state.ending.files) + _FILES_KEPT],
        )

    def _stop(self, state: WriterState, logs: Logs) -> NoReturn:
        """Input that may have been misread is neither saved nor published."""
        remove([join(self.config.checkpoint, file.name) for file in state.files])
        causes = [one.detail for one in state.findings.found if one.stops][:_STOPS_SHOWN]
        saved = write_stopped(self._out, logs.text(LETTERS))
        letters = f" The dead letters are in {saved}." if saved else ""
        raise InputError("\n".join([*causes, f"Nothing was saved or published.{letters}"]))

    def _publish(self, logs: Logs) -> None:
        for log, kind in enumerate(_KINDS):
            if topic := getattr(self._settings, OUTPUT_TOPICS[log]):
                lines = (line for text in logs.text(log) for line in bytes(text).splitlines())
                rows = (from_line(kind, line) for line in lines)
                publish_rows(topic, rows, self._settings.topic_encoding)

    def _write(self, state: WriterState, logs: Logs, now_ms: int) -> None:
        starting = not state.out_bytes
        if not state.steps:
            remove(find(self._out, STOPPED))
            drop_dead_letters_after(
                self._out, -1 if starting else self._resumed.time_ms, self.config.launch
            )
        if starting:
            clear_logs(self._out)
            state.out_bytes = [0] * len(LOGS)
        elif not state.steps and is_remote(self._out):
            drop_parts_after(self._out, state.out_bytes)
        state.steps += 1
        # It names the rows' unit, so no row may stand beside an earlier history's.
        write_json(self._out, "run.json", self._settings.to_json())
        for number, log in enumerate(LOGS):
            size = state.out_bytes[number]
            state.out_bytes[number] = extend_log(self._out, log, logs.text(number), size, now_ms)
            if log == "bid_tables" and (starting or len(logs.in_order[number].order)):
                write_latest(self._out, logs.in_order[number].last_of_each())
        write_json(self._out, "summary.json", state.ledger.lines())
        write_json(self._out, "gaps.json", listed_gaps(state.gaps))
        write_json(self._out, "warnings.json", listed_findings(state.findings))

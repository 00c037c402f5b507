"""The last stage, under one key: writes `out` each round, and commits the checkpoint."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NoReturn

from ....messages.errors import InputError
from ....models.base.packing import stored
from ....models.campaign.rounds import Gaps
from ....models.events.ledger import Ledger
from ....models.feeds.findings import Findings
from ....models.feeds.timeline import TELLING
from ....models.returns.response import Forecasts
from ....models.returns.statement import Review
from ....transforms.runtime.base import GraphConfig
from ....transforms.runtime.metrics import count
from ....transforms.runtime.steps import Due, Steps
from ...settings.declared import Settings
from ...storage.checkpoint import Checkpoint
from ...storage.out_folder import (
    LOGS,
    clear_logs,
    drop_dead_letters_after,
    drop_parts_after,
    extend_log,
    write_json,
    write_latest,
)
from ...storage.paths import is_remote, join, remove
from ...storage.statements import write_statements
from ..replay_clock import Ending
from .lines import InOrder, Lines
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

KEY = "keeper"
"""A running job's state is stored under it."""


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
        self._settings, self._resumed, self._cursor = settings, resumed.summary(), cursor
        self._resumed_save = resumed.identity
        out = settings.out or ""
        self._out = out if not out or is_remote(out) else os.path.abspath(out)

    def start(self) -> WriterState:
        resumed = self._resumed
        out_bytes = list(resumed.out_bytes) if resumed.out == self._out else []
        state = WriterState(Ledger.of_lines(resumed.ledger), out_bytes, resumed.campaigns)
        state.follows, state.saved_in = [self._resumed_save], self.config.checkpoint
        return state

    def step(self, due: Due[WriterState]) -> Iterable[object]:
        state = due.state
        if state.saved_in != self.config.checkpoint and state.follows:
            # An update has named another folder, and the stages are sending it all that they hold.
            state.follows = [Checkpoint().identity]
        state.saved_in, of_kind = self.config.checkpoint, due.inbox.take_all
        added = sum(of_kind(Ledger), Ledger())
        state.ledger += added
        state.files = [
            one for one in state.files + of_kind(StateFile) if one.folder == state.saved_in
        ]
        state.warnings = newest_warnings(state.warnings + of_kind(Warnings))
        state.gaps = newest_gaps(state.gaps + of_kind(Gaps))
        state.findings = newest_findings(state.findings, of_kind(Findings))
        for finding in state.findings.found:
            if finding.stops_replay and self.bounded and not self.config.live:
                self._refuse(state, finding.detail)
        for ending in of_kind(Ending):
            state.ending = ending
            self._refuse_unmatched_wins(state, added.lines())
        state.campaigns = sorted({*state.campaigns, *(one.campaign for one in state.warnings)})
        lines, reviews, forecasts = of_kind(Lines), of_kind(Review), of_kind(Forecasts)
        if self._out:
            if reviews or not state.out_bytes:
                write_statements(self._out, newest_statements(reviews, forecasts, self.rules))
            self._write(state, lines, due.now_ms)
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
        )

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
        remove([join(self.config.checkpoint, file.name) for file in state.files])
        raise InputError(reason)

    def _write(self, state: WriterState, blocks: list[Lines], now_ms: int) -> None:
        starting = not state.out_bytes
        if not state.steps:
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
            lines = InOrder([block[block.log == number] for block in blocks])
            size = state.out_bytes[number]
            state.out_bytes[number] = extend_log(self._out, log, lines.all(), size, now_ms)
            if log == "bid_tables" and (starting or len(lines.order)):
                write_latest(self._out, lines.last_of_each())
        write_json(self._out, "summary.json", state.ledger.lines())
        write_json(self._out, "gaps.json", listed_gaps(state.gaps))
        write_json(self._out, "warnings.json", listed_findings(state.findings))

"""The loop of a local live job: at each round's end, one micro-batch through the graph.

Beam's local reader acknowledges a message before it is processed, and one idle subscription stalls
it. So a local job reads Pub/Sub itself, and runs the same graph once a round from a checkpoint.
"""

import logging
import time
from contextlib import ExitStack
from pathlib import Path

from ...messages.errors import InputError
from ...messages.local_files import scratch_folder
from ...models.base.warnings import explain_warning
from ..beam.graph import check_out, run_micro_batch, warn_of_late_exclusions
from ..pubsub.topics import check_output
from ..report import write_report
from ..report.staleness import stale_after_of
from ..settings.declared import OUTPUT_TOPICS, Settings
from ..settings.notation import moment, printable
from ..signals import stop_on_signal
from ..storage.checkpoint import Checkpoint, open_checkpoint, read_manifest
from ..storage.in_use import locked
from ..storage.paths import is_remote, make_folder
from .inputs import Inputs, find_subscriptions
from .journal import Journal

_LOG = logging.getLogger(__name__)
_POLL_SECONDS = 0.05
_REPORT_SECONDS = 60


def run_job(settings: Settings) -> bool:
    """Checks all that it can, and then runs until a signal. Says whether a warning stands."""
    if settings.checkpoint and is_remote(settings.checkpoint):
        raise InputError("A local live job keeps a journal in its checkpoint. Give a local folder.")
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signal())
        folder = settings.checkpoint or str(stack.enter_context(scratch_folder()) / "state")
        check_out(settings)
        stack.enter_context(locked(folder))
        # A checkpoint that is refused must be left without a journal.
        resumed = open_checkpoint(folder, settings.to_json()) or Checkpoint()
        warn_of_late_exclusions(settings, resumed)
        if settings.listen:
            _serve(settings, settings.listen, stack)
        subscriptions = find_subscriptions(settings)
        for topic in filter(None, (getattr(settings, name) for name in OUTPUT_TOPICS)):
            check_output(topic, settings.topic_encoding)
        journal = stack.enter_context(Journal(Path(folder, "journal")))
        job = _Job(settings, folder, journal, resumed)
        with Inputs(subscriptions, journal, settings) as inputs:
            names = ", ".join(subscription.name for subscription in subscriptions.values())
            print(f"Reading {names}. Ctrl-C stops.", flush=True)
            while not stop.is_set():
                if not job.step(inputs.watermark_ms()):
                    time.sleep(_POLL_SECONDS)
        job.finish(inputs.watermark_ms())
        if not settings.checkpoint and (lost := journal.waiting()):
            _LOG.warning("%d messages were read but not used. A checkpoint would keep them.", lost)
        return bool(job.warnings)


def _serve(settings: Settings, listen: str, stack: ExitStack) -> None:
    from ..serving.access import Access
    from ..serving.server import serving

    access = Access.of(listen, settings.token_file, settings.no_token)
    if settings.out:
        make_folder(settings.out)
    source = settings.out or settings.bid_topic or ""
    stale_after = stale_after_of(settings.to_json())
    url = stack.enter_context(serving(source, access, stale_after, None, settings.price_unit))
    print(f"Serving the bid table on {url}", flush=True)


class _Job:
    def __init__(
        self, settings: Settings, folder: str, journal: Journal, checkpoint: Checkpoint
    ) -> None:
        self.warnings: set[tuple[str, str]] = set()
        """Each one's campaign and name."""
        self._settings, self._folder = settings, folder
        self._journal = journal
        self._clock_ms = 0
        self._report_at = time.monotonic() + _REPORT_SECONDS
        if checkpoint.time_ms:
            # The last job may have died between saving a micro-batch and pruning it.
            journal.prune(checkpoint.cursor)
            self._clock_ms = checkpoint.time_ms
            print(f"Going on from {moment(self._clock_ms)}.", flush=True)

    def step(self, watermark_ms: int) -> bool:
        """Runs a micro-batch if one is due, and says whether it did."""
        until_ms = self._last_round_end(watermark_ms)
        if until_ms <= self._clock_ms:
            return False
        self._run(until_ms)
        if time.monotonic() >= self._report_at:
            self._report()
        return True

    def finish(self, watermark_ms: int) -> None:
        """Uses what has safely arrived in the unfinished round."""
        if watermark_ms > self._clock_ms:
            self._run(watermark_ms)
        if self._clock_ms:
            self._report()

    def _run(self, until_ms: int) -> None:
        if (full_ms := self._journal.full_at(until_ms)) is not None:
            # A round is split only when it is too large by itself.
            whole_ms = self._last_round_end(full_ms)
            until_ms = whole_ms if whole_ms > self._clock_ms else full_ms
        taken = self._journal.take(until_ms)
        self._clock_ms = max(self._clock_ms, until_ms)
        run_micro_batch(self._settings, self._folder, taken.messages, self._clock_ms, taken.cursor)
        self._journal.prune(taken.cursor)
        counts = ", ".join(f"{len(some):,} of {name}" for name, some in taken.messages.items())
        behind = time.time() - self._clock_ms / 1000
        print(f"{moment(self._clock_ms)}  messages: {counts}  ({behind:.1f} s behind)", flush=True)
        self._tell_warnings()

    def _tell_warnings(self) -> None:
        saved = read_manifest(self._folder) or Checkpoint()
        now = {(campaign, name) for campaign, names in saved.warnings.items() for name in names}
        for campaign, name in sorted(now ^ self.warnings):
            told = explain_warning(name)
            change = f"began: {told.title}. {told.action}" if (campaign, name) in now else "ended."
            heading = f"{moment(self._clock_ms)}  Warning {name} in {printable(campaign)}"
            details = [one["detail"] for one in saved.findings if one["warning"] == name]
            print(heading, change, *map(printable, details), flush=True)
        self.warnings = now

    def _last_round_end(self, time_ms: int) -> int:
        return time_ms - time_ms % self._settings.round_ms

    def _report(self) -> None:
        started = time.monotonic()
        if self._settings.out:
            write_report(self._settings.out)
        # The report reads every round so far, and must not come to crowd out the micro-batches.
        took = time.monotonic() - started
        self._report_at = time.monotonic() + max(_REPORT_SECONDS, 20 * took)

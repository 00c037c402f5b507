"""Where results go: to the output topics, and to the writer of `out` and the checkpoint."""

import itertools
import random
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.pvalue import PCollection

from ....messages.wire.codecs import Row, encode_row
from ....messages.wire.rows import BidRow, LiftSummary
from ....models.campaign.rounds import Gaps
from ....models.events.ledger import Ledger
from ....models.feeds.findings import Findings
from ....models.returns.response import Forecasts
from ....models.returns.statement import Review
from ....transforms.graph import Learned
from ....transforms.runtime.base import GraphConfig
from ....transforms.runtime.buffering import Buffered
from ....transforms.runtime.envelopes import ENVELOPE_HINT, DeadLetters, Envelope
from ....transforms.runtime.stage import MAIN, Account, Stage, Ticks
from ....transforms.runtime.steps import Snapshot
from ...settings.declared import OUTPUT_TOPICS, Settings
from ...storage.checkpoint import Checkpoint
from ..replay_clock import Ending
from .collector import CollectAccounts
from .lines import Lines
from .newest import Warnings, newest_warnings
from .saving import write_snapshots
from .writer import KEY, OutputWriter, WriterState


class WriteResults(Stage[tuple[Learned, Ticks], PCollection[None], WriterState]):
    """(learned, clock)"""

    def __init__(
        self, config: GraphConfig, settings: Settings, resumed: Checkpoint, cursor: str
    ) -> None:
        super().__init__(config)
        self._settings, self._resumed, self._cursor = settings, resumed, cursor

    def expand(self, input_or_inputs: tuple[Learned, Ticks]) -> PCollection[None]:
        learned, clock = input_or_inputs
        settings, streaming = self._settings, not clock.is_bounded
        deliver = beam.ParDo(_Deliver(self.config, settings, streaming))
        deliver = deliver.with_output_types(ENVELOPE_HINT)
        *rows, accounts = (
            results | f"Deliver{name.capitalize()}" >> deliver
            for name, results in learned._asdict().items()
        )
        delivered = [*rows, accounts]
        if streaming:
            self._publish(learned)
            few = accounts | "Few" >> beam.Filter(lambda envelope: envelope[0] == KEY)
            bulk = accounts | "Bulk" >> beam.Filter(lambda envelope: envelope[0] != KEY)
            collect = CollectAccounts(self.config, settings.out or "")
            delivered = [*rows, few, (bulk, clock) | collect]
        own = {"settings": settings, "resumed": self._resumed, "cursor": self._cursor}
        return self.apply_steps(OutputWriter, delivered, clock, [KEY], **own)[MAIN]

    def _publish(self, learned: Learned) -> None:
        from apache_beam.io.gcp.pubsub import WriteToPubSub

        for name, rows in zip(OUTPUT_TOPICS, (learned.bids, learned.lifts, None), strict=True):
            if topic := getattr(self._settings, name):
                label = name.title().replace("_", "")
                encode = beam.Map(encode_row, self._settings.topic_encoding).with_output_types(
                    bytes
                )
                messages = (rows or learned.rejected()) | f"EncodeFor{label}" >> encode
                _ = messages | f"WriteTo{label}" >> WriteToPubSub(topic)


class _Deliver(Buffered[Row | Account]):
    """State is saved before the writer hears of it and commits."""

    size = 2000

    def __init__(self, config: GraphConfig, settings: Settings, streaming: bool) -> None:
        super().__init__()
        self._config, self._settings, self._streaming = config, settings, streaming

    def setup(self) -> None:
        # Each worker deals to the shards in turn, from a start of its own.
        self._turns = itertools.count(random.randrange(self._settings.shards))

    def bytes_in(self, element: Any) -> int:
        return len(element.data) if isinstance(element, Snapshot | DeadLetters) else 0

    def flush(self, elements: list[Row | Account], micros: list[int]) -> Iterator[Envelope]:
        settings, wrap = self._settings, self._config.envelopes.wrap
        snapshots = [one for one in elements if isinstance(one, Snapshot)]
        records: list[Any] = list(write_snapshots(snapshots, self._config, self._streaming))
        records += newest_warnings(Warnings.of(one) for one in elements if isinstance(one, BidRow))
        records += (one for one in elements if isinstance(one, Gaps | Findings | Review | Ending))
        if forecasts := [one for one in elements if isinstance(one, Forecasts)]:
            records.append(Forecasts.concat(forecasts))
        # The writer of bounded input also publishes, since only it knows that the run may.
        keeps_rows = bool(settings.out or not self._streaming)
        for log, kind in enumerate((BidRow, LiftSummary)):
            if keeps_rows and (rows := [one for one in elements if isinstance(one, kind)]):
                records.append(Lines.of(log, rows))
        if records:
            yield wrap(KEY, records)
        if ledgers := [one for one in elements if isinstance(one, Ledger)]:
            yield wrap(self._bulk_key(), [sum(ledgers, Ledger())])
        for one in elements:
            if keeps_rows and isinstance(one, DeadLetters):
                yield wrap(self._bulk_key(), [Lines.of_letters(one.letters())])

    def _bulk_key(self) -> str:
        """A stream spreads what grows with the traffic over the shards."""
        return str(next(self._turns) % self._settings.shards) if self._streaming else KEY

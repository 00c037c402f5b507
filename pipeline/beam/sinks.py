"""Where results go: to the output topics, and to the writer of `out` and the checkpoint."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.pvalue import PCollection

from ...messages.wire.codecs import Row, encode_row, epoch_ms, to_line
from ...messages.wire.rows import BidRow, LiftSummary, Rejected
from ...models.base.ledger import Ledger
from ...models.base.rules import UNSEEN
from ...models.campaign.rounds import Gaps
from ...models.feeds.findings import Findings
from ...transforms.base import GraphConfig
from ...transforms.buffering import Buffered
from ...transforms.envelopes import ENVELOPE_HINT, Envelope, EnvelopeWriter, contents
from ...transforms.graph import Learned
from ...transforms.stage import MAIN, Account, Stage, Ticks
from ...transforms.stage_fn import Snapshot
from ..pubsub.publishing import publish_rows
from ..settings.declared import OUTPUT_TOPICS, Settings
from ..storage.checkpoint import Checkpoint, Piece, write_state
from .output_writer import KEY, Lines, OutputWriter, StateFile, WriterState
from .replay_clock import Ending
from .standing import Warnings, newest_warnings

_KINDS = BidRow, LiftSummary, Rejected
"""In the order of both the logs and the output topics."""
_STATE_FILE_BYTES = 64 << 20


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
        if streaming:
            self._publish(learned)
        deliver = beam.ParDo(_Deliver(settings, self.config.envelopes, publishes=not streaming))
        delivered = [
            results | f"Deliver{name.capitalize()}" >> deliver.with_output_types(ENVELOPE_HINT)
            for name, results in learned._asdict().items()
        ]
        writer = partial(
            OutputWriter, settings=settings, resumed=self._resumed, cursor=self._cursor
        )
        return self.apply_fn(writer, delivered, clock, [KEY])[MAIN]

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
    """Rows are published, and state saved, before the writer hears of them and commits."""

    size = 2000

    def __init__(self, settings: Settings, envelopes: EnvelopeWriter, publishes: bool) -> None:
        super().__init__()
        self._settings, self._envelopes, self._publishes = settings, envelopes, publishes

    def is_full(self, elements: list[Row | Account]) -> bool:
        last = elements[-1]
        return super().is_full(elements) or (isinstance(last, Snapshot) and len(last.data) > 1e6)

    def flush(self, elements: list[Row | Account], micros: list[int]) -> Iterator[Envelope]:
        records: list[Any] = [sum((one for one in elements if isinstance(one, Ledger)), Ledger())]
        records += self._save([one for one in elements if isinstance(one, Snapshot)])
        records += newest_warnings(Warnings.of(one) for one in elements if isinstance(one, BidRow))
        records += (one for one in elements if isinstance(one, Gaps | Findings | Ending))
        for log, (kind, setting) in enumerate(zip(_KINDS, OUTPUT_TOPICS, strict=True)):
            rows = [one for one in elements if isinstance(one, kind)]
            if rows and self._publishes and (topic := getattr(self._settings, setting)):
                publish_rows(topic, rows, self._settings.topic_encoding)
            if rows and self._settings.out:
                records.append(_lines(log, rows))
        yield self._envelopes.wrap(KEY, records)

    def _save(self, snapshots: list[Snapshot]) -> Iterator[StateFile]:
        pieces, size = [], 0
        for number, snapshot in enumerate(snapshots, 1):
            pieces.append(Piece(snapshot.stage, snapshot.key, contents(snapshot.data)))
            size += len(pieces[-1].data)
            if size >= _STATE_FILE_BYTES or number == len(snapshots):
                yield StateFile(*write_state(self._settings.checkpoint or "", pieces))
                pieces, size = [], 0


def _lines(log: int, rows: list[Any]) -> Lines:
    times = [0 if isinstance(row, Rejected) else epoch_ms(row.time) for row in rows]
    subjects = pa.array([_subject(row) for row in rows], pa.string())
    lines = pa.array([to_line(row) for row in rows], pa.string())
    return Lines(np.array(times, np.int64), np.full(len(rows), log, np.int8), subjects, lines)


def _subject(row: Row) -> bytes:
    if isinstance(row, Rejected):
        return f"{row.stream}\0{row.source}\0{row.position:015d}".encode(errors="replace")
    return f"{row.campaign}\0{row.context == UNSEEN:d}{row.context}".encode()

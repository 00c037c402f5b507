"""The product's streaming graph on the scripted runner, and a replay to hold it against."""

import json
import math
from contextlib import contextmanager
from datetime import timedelta
from unittest import mock

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from logs import HOUR, RULES, START, STREAMS, lines, nonzero, record, totals_of_rows
from scripted_runner import ScriptedRunner, Source

from bidlift.pipeline.beam import graph
from bidlift.pipeline.beam.tuning import tuned
from bidlift.pipeline.settings.declared import Settings
from bidlift.transforms.runtime import stage
from bidlift.transforms.runtime.envelopes import EnvelopeWriter

PLACES = {stream: f"projects/acme-ads/subscriptions/{stream}" for stream in STREAMS}


def stream_settings(folder, **changes):
    usual = {
        "out": str(folder / "out"),
        "checkpoint": str(folder / "saved"),
        "checkpoint_every": timedelta(hours=2),
    }
    return Settings(**PLACES | RULES | usual | changes)


def messages_of(log):
    """Each stream's publish times and messages, oldest first."""
    return {
        stream: sorted(
            (event["arrival"], json.dumps(record(stream, event, "user_id")).encode())
            for event in events
        )
        for stream, events in zip(STREAMS, log, strict=True)
    }


class StreamingJob:
    """It takes messages from `unread`, as from subscriptions. To drop it is to cancel it."""

    def __init__(self, settings, unread, seed=0, ordered=True, launched=HOUR, updates=False):
        self.settings, self.unread, self.runner = settings, unread, ScriptedRunner(seed)
        pipeline = beam.Pipeline(self.runner, PipelineOptions([], streaming=True))
        with (
            tuned(),
            mock.patch.object(graph, "read_topic", Source),
            mock.patch.object(stage, "_ORDERED_RUNNERS", ["ScriptedRunner"] * ordered),
        ):
            resumed = graph._prepare(settings, settings.checkpoint, updates)
            graph.build(pipeline, settings, resumed, EnvelopeWriter())
        self.runner.load(pipeline, START + launched)

    def read(self, until, *streams):
        """Reads those streams, or all, up to a few milliseconds after that time."""
        for stream in streams or STREAMS:
            waiting = self.unread[stream]
            while waiting and waiting[0][0] <= START + until + 20:
                time_ms, data = waiting.pop(0)
                self.runner.deliver(PLACES[stream], data, time_ms)
            self.runner.advance(PLACES[stream], START + until + 20)
        self.runner.work()
        return self

    def drain(self):
        """One source stops after another, each with its watermark at infinity."""
        for stream in "wins", "conversions", "bids":
            self.runner.advance(PLACES[stream], math.inf)
            self.runner.work()

    @contextmanager
    def stalling(self, label):
        self.runner.stalled = label
        yield self
        self.runner.stalled = None
        self.runner.work()

    def keyed(self, name):
        [step] = [step for label, step in self.runner.steps.items() if f"ParDo({name})" in label]
        return step.keyed


def counts_in(out):
    """The ledger, the last totals, and the number of dead letters."""
    letters = sum(len(lines(path)) for path in out.glob("rejected*.jsonl"))
    ledger = nonzero(json.loads((out / "summary.json").read_text()))
    return ledger, totals_of_rows(lines(out / "bid_tables.jsonl")), letters

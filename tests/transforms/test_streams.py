"""The graph on Beam's streaming runner, where elements, ticks and the watermark come apart."""

import json
import random
from datetime import timedelta
from functools import partial

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.testing.test_stream import TestStream as Script
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp
from logs import (
    HOUR,
    MINUTE,
    START,
    STREAMS,
    awkward_log,
    bid,
    brute_force,
    lines,
    nonzero,
    record,
    rules,
    totals_of_rows,
    win,
)

from bidlift.messages.wire.codecs import to_line
from bidlift.models.events.ledger import Ledger
from bidlift.pipeline.beam.tuning import tuned
from bidlift.transforms import LearnBids, ParseEvents


def stamped(value, time_ms):
    return TimestampedValue(value, Timestamp(micros=1000 * time_ms))


def only(element, tag):
    return [element[1]] if element[0] == tag else []


def append(path, line):
    with open(path, "ab") as file:
        file.write(line)


def stream_through(own, log, stops, folder):
    """Gives all that has arrived by each stop, shuffled, and then moves the watermark there."""
    script, since, rng = Script(), 0, random.Random(0)
    for stop in (START + stop for stop in stops):
        due = [
            stamped((stream, record(stream, event, own.join_on)), event["arrival"])
            for stream, events in zip(STREAMS, log, strict=True)
            for event in events
            if since < event["arrival"] <= stop
        ]
        ends = range(START + own.round_ms, stop + 1, own.round_ms)
        due += [stamped(("clock", end), end) for end in ends if end > since]
        rng.shuffle(due)
        script.add_elements(due).advance_watermark_to(Timestamp(micros=1000 * (stop + 10)))
        since = stop
    script.advance_watermark_to_infinity()

    rows, changes = folder / "rows", folder / "ledger"
    rows.touch()
    options = PipelineOptions([], streaming=True)
    with tuned(), beam.Pipeline(BundleBasedDirectRunner(), options) as pipeline:
        tagged = pipeline | script
        inputs = {tag: tagged | tag >> beam.FlatMap(only, tag) for tag in (*STREAMS, "clock")}
        events = tuple(inputs[stream] | ParseEvents(stream, own) for stream in STREAMS)
        learned = (*events, inputs["clock"]) | LearnBids(own)
        _ = learned.bids | beam.Map(to_line) | "Rows" >> beam.Map(partial(append, rows))
        as_line = beam.Map(lambda change: json.dumps(change.lines()).encode() + b"\n")
        _ = learned.ledger() | as_line | "Changes" >> beam.Map(partial(append, changes))
    return lines(rows), sum(map(Ledger.of_lines, lines(changes)), Ledger()).lines()


@pytest.mark.parametrize(
    ("seed", "attribution", "join_on", "hours"),
    [
        (1, "every_auction", "auction_id", [1.5, 2, 7.25, 16]),
        (2, "last_auction", "user_id", [3, 16]),
    ],
)
@pytest.mark.slow
def test_stream_equals_a_brute_force_join_with_late_events_and_watermark_jumps(
    seed, attribution, join_on, hours, tmp_path
):
    own = rules(attribution=attribution, join_on=join_on, shards=2, round=timedelta(hours=2))
    log = awkward_log(seed, own, late=True, auctions=80)
    rows, ledger = stream_through(own, log, [int(hour * HOUR) for hour in hours], tmp_path)
    expected_ledger, expected = brute_force(own, *log, 16 * HOUR)
    assert totals_of_rows(rows) == expected
    assert nonzero(ledger) == nonzero(expected_ledger)


@pytest.mark.slow
def test_drain_leaves_open_bids_pending_and_quiet_rounds_still_get_tables(tmp_path):
    log = [bid("a", MINUTE), bid("open", 4 * HOUR - MINUTE)], [win("a", MINUTE)], []
    rows, ledger = stream_through(rules(), log, [HOUR, 2 * HOUR, 3 * HOUR, 4 * HOUR], tmp_path)
    assert nonzero(ledger)["bids"] == {"read": 2, "won": 1, "pending": 1}
    assert sorted({row["time"][11:16] for row in rows}) == ["01:00", "02:00", "03:00", "04:00"]

"""A live job on the emulator, while each of its topics falls silent in turn."""

import json
import threading
from contextlib import contextmanager
from itertools import count

import emulator
import pytest
from live_job import STREAMS, Job, auction, make_topics, send

pubsub = emulator.pubsub


@contextmanager
def traffic(pubsub, topics):
    """Sends auctions while it is entered, but for the streams in the set that it gives."""
    silent, stop, numbers = set(), threading.Event(), count()

    def work():
        while not stop.wait(0.1):
            events = [event for _ in range(20) for event in auction(next(numbers))]
            send(pubsub, topics, [event for event in events if event[0] not in silent])

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield silent
    finally:
        stop.set()
        thread.join()


@pytest.mark.slow
def test_outage_of_each_topic_is_told_and_listed_and_holds_the_bids(pubsub, tmp_path):
    topics = make_topics(pubsub, "outages")
    with Job(pubsub, tmp_path, topics, attribution_window="24s").start() as job:
        job.wait_for(lambda: "Reading" in job.log)
        with traffic(pubsub, topics) as silent:
            for stream in "wins", "conversions", "bids":
                job.settle(8)
                silent.add(stream)
                job.wait_for(lambda name=stream: f"{name}_gap in default began" in job.log)
                job.settle()
                silent.clear()
                job.wait_for(lambda name=stream: f"{name}_gap in default ended" in job.log)
            job.settle()
            job.stop()

    assert {gap["stream"] for gap in json.loads((job.out / "gaps.json").read_text())} == {*STREAMS}
    # Without their bids the wins match nothing, and it is that which holds the table.
    for warning in "wins_gap", "conversions_gap", "unmatched_wins":
        rows = [row for row in job.rows if row.context == "news"]
        choices = [row.bid_choices for row in rows if warning in row.warnings]
        assert len(choices) > 1 and choices[0] == choices[1]

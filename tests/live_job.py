"""The real `bidlift run` command on the emulator's topics, as a process that a test can kill."""

import json
import os
import signal
import subprocess
import sys
import time
from datetime import UTC, datetime

from emulator import wait_for

from bidlift.messages import BidRow, EventPublisher, decode_row
from bidlift.pipeline.pubsub.topics import create_topics, subscription_of, usual_topics

BIDLIFT = [sys.executable, "-c", "from bidlift.pipeline.cli import main; raise SystemExit(main())"]
STREAMS = ("bids", "wins", "conversions")
SETTINGS = {
    "auction": "second_price",
    "max_bid": 10,
    "price_unit": "impression",
    "round": "1s",
    "win_timeout": "2s",
    "attribution_window": "1h",
    "shards": 2,
    "runner": "DirectRunner",
}


def make_topics(pubsub, prefix, ack_seconds=2):
    """A short ack deadline, which only the emulator allows, shortens the wait after a restart."""
    topics = usual_topics(pubsub.name, prefix)
    for stream in STREAMS:
        topic = pubsub.publisher.create_topic(name=topics[stream]).name
        pubsub.subscriber.create_subscription(
            name=subscription_of(topic), topic=topic, ack_deadline_seconds=ack_seconds
        )
    list(create_topics(topics, "avro"))
    return topics


def publisher(topics):
    return EventPublisher(*(topics[stream] for stream in STREAMS))


def auction(number):
    """One auction's events. Every second one is won, and every fifth user buys."""
    now_ms, auction_id, user_id = int(time.time() * 1000), f"a{number}", f"u{number}"
    bid = {"auction_id": auction_id, "context": "news", "bid": 1.0, "user_id": user_id}
    events = [("bids", bid)]
    if number % 2 == 0:
        events.append(("wins", {"auction_id": auction_id, "price": 0.5}))
    if number % 5 == 0:
        order = {"user_id": user_id, "conversion_id": f"c{number}", "value": 3.0 + number % 7}
        events.append(("conversions", order))
    return [(stream, event | {"time": now_ms}) for stream, event in events]


def send(pubsub, topics, events):
    for stream in STREAMS:
        payloads = [json.dumps(event).encode() for name, event in events if name == stream]
        pubsub.publish(topics[stream], *payloads)


class Job:
    def __init__(self, pubsub, folder, topics, address=None, **settings):
        self.out = folder / "out"
        self.rows = []
        self.process = None
        folder.mkdir(parents=True, exist_ok=True)
        folders = {"out": self.out, "checkpoint": folder / "checkpoint"}
        given = SETTINGS | topics | folders | settings
        self._flags = [f"--{name}={value}" for name, value in given.items() if value is not None]
        self._address = address or os.environ["PUBSUB_EMULATOR_HOST"]
        self._log = folder / "log"
        self._pubsub = pubsub
        self._tables = pubsub.subscribe(topics["bid_topic"])

    def start(self):
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*BIDLIFT, "run", *self._flags],
                stdout=log,
                stderr=log,
                env=os.environ
                | {"PUBSUB_EMULATOR_HOST": self._address, "TMPDIR": str(self.out.parent)},
            )
        return self

    @property
    def log(self):
        """What the latest process has printed."""
        return self._log.read_text()

    def wait_for(self, condition):
        def holds():
            result = condition()
            assert result or self.process.poll() is None, self.log
            return result

        return wait_for(holds, seconds=180)

    def wait_for_row(self, condition):
        """The first published row that meets the condition."""

        def found():
            self.rows += [decode_row(BidRow, data) for data in self._pubsub.drain(self._tables)]
            return next(filter(condition, self.rows), None)

        return self.wait_for(found)

    def settle(self, seconds=2):
        """Waits for a round in which all that was sent so far has settled, and returns its end."""
        due = datetime.fromtimestamp(time.time() + seconds, UTC)
        return self.wait_for_row(lambda row: row.time > due).time

    def stop(self, number=signal.SIGTERM):
        """Stops it cleanly, and returns the ledger."""
        self.process.send_signal(number)
        assert self.process.wait(120) == 0, self.log
        return json.loads((self.out / "summary.json").read_text())

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            self.kill()

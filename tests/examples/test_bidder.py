import itertools
import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import emulator
from sample_rows import BID_ROW

from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.pipeline.cli import main
from bidlift.pipeline.pubsub.publishing import publish_rows
from bidlift.pipeline.pubsub.topics import subscription_of

pubsub = emulator.pubsub
EXAMPLE = Path(__file__).parents[2] / "examples" / "bidder.py"


def fetch(url, body=None):
    with build_opener(ProxyHandler({})).open(url, body and json.dumps(body).encode()) as response:
        return response.read()


def logged(pubsub, stream):
    payloads = pubsub.drain(subscription_of(pubsub.path(f"bidlift-{stream}")))
    messages = [Message(data, int(time.time() * 1000), "1") for data in payloads]
    return next(read_messages(messages, stream, Layout(stream))).table.to_pylist()


def test_example_bids_from_the_published_table_and_logs_all_three_events(pubsub):
    main(["topics", "--project", pubsub.name])
    command = [sys.executable, EXAMPLE, "--project", pubsub.name, "--port", "0"]
    numbers = itertools.count()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bidder:
        try:
            url = bidder.stdout.readline().split()[-1]

            def ask():
                request = {"id": f"r{next(numbers)}", "imp": [{"id": "1"}], "user": {"id": "u1"}}
                return json.loads(fetch(f"{url}/bid", request))["seatbid"][0]["bid"][0]

            opening = ask()
            row = replace(BID_ROW, context="*", bid_choices=(2.5,))
            publish_rows(pubsub.path("bidlift-bid-tables"), [row], "avro")
            emulator.wait_for(lambda: ask()["price"] == 2.5)
            fetch(opening["nurl"].replace("${AUCTION_PRICE}", "0.75"))
            fetch(f"{url}/order?user=u1&order=o1&value=20")
        finally:
            bidder.terminate()

    bids = logged(pubsub, "bids")
    assert (len(bids), bids[0]["bid"], bids[-1]["bid"]) == (next(numbers), 1.0, 2.5)
    [win], [order] = logged(pubsub, "wins"), logged(pubsub, "conversions")
    assert (win["auction_id"], win["price"]) == (bids[0]["auction_id"], 0.75)
    assert (order["key"], order["value"]) == ("u1", 20.0)

"""A server in this process, on a log of made-up rounds."""

import json
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import urllib3
from emulator import wait_for
from sample_rows import BID_ROW

from bidlift.messages.wire.codecs import to_line
from bidlift.messages.wire.tables import decode_table
from bidlift.pipeline.serving.access import Access
from bidlift.pipeline.serving.server import serving
from bidlift.pipeline.storage.out_folder import write_latest

SCHEMAS = Path(__file__).parents[1] / "messages" / "schemas"
VECTORS = json.loads((SCHEMAS / "client_vectors.json").read_text("utf-8"))
RECENTLY = datetime.now(UTC).replace(microsecond=0) - timedelta(minutes=10)


def round_of(number, contexts=("news", "sport", "*"), campaigns=("default",), **changes):
    """Its bids are its number."""
    usual = {"bid": float(number), "bid_choices": (float(number),), "warnings": ()}
    usual["time"] = RECENTLY + timedelta(seconds=number)
    return [
        replace(BID_ROW, campaign=campaign, context=context, **usual | changes)
        for campaign in campaigns
        for context in contexts
    ]


def lines(rows):
    return b"".join(map(to_line, rows))


def append(folder, data):
    with (folder / "bid_tables.jsonl").open("ab") as log:
        log.write(data)


def finish_run(folder, *rounds):
    """Leaves the folder as a run of these rounds would."""
    (folder / "bid_tables.jsonl").write_bytes(b"".join(map(lines, rounds)))
    write_latest(str(folder), map(to_line, rounds[-1]))


class Client:
    def __init__(self, url, token=None):
        self.url, self.port = url, int(url.rpartition(":")[2])
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def get(self, path, headers=None, method="GET", **options):
        headers = self._headers | (headers or {})
        return urllib3.request(method, self.url + path, headers=headers, **options)

    def rows(self, path="/table"):
        response = self.get(path)
        return decode_table(response.data) if response.status == 200 else None

    def wait_for_rows(self, rows):
        wait_for(lambda: self.rows() == rows, 30, "the table")

    def wait_for_failure(self):
        return wait_for(lambda: self.get("/healthz").json()["source_failure"], 30, "a failure")


@contextmanager
def serve(
    source, token=None, port=0, stale_after=None, cache=None, price_unit=None, no_token=False
):
    access = Access("127.0.0.1", port, token, no_token)
    with serving(str(source), access, stale_after, cache, price_unit) as url:
        yield Client(url, token)

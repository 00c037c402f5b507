"""Keeps what this release writes: `PYTHONPATH=tests python tests/releases/keep.py`.

Run it once for each new format. The folders that exist are never rewritten.
"""

import gzip
import json
import os
import shutil
from base64 import b64encode
from dataclasses import replace
from pathlib import Path

from logs import HOUR, MINUTE, START, STREAMS, awkward_log, lines, record, rules, write_log
from streams import StreamingJob, messages_of, stream_settings

from bidlift.messages import BidRow, LiftSummary, Rejected
from bidlift.messages.wire.codecs import encode_datum, encode_row, from_line
from bidlift.models.base import segments
from bidlift.pipeline.cli import main
from bidlift.pipeline.storage.checkpoint import FORMAT, commit, read_manifest

CUT = START + 5 * HOUR + 17 * MINUTE
CONFIG = """\
auction = "second_price"
max_bid = 10
price_unit = "impression"
round = "1h"
attribution_window = "3h"
max_lateness = "2h"
shards = 2
holdout = 0.1
half_life = "2d"

[campaigns.x]
auction = "first_price"
daily_budget = 200
"""


def run(name, log, as_of):
    flags = "--config", "config.toml", "--checkpoint", "checkpoint", "--out", "out"
    assert main(["run", *write_log(Path(name), log), *flags, "--as_of", str(as_of)]) == 0


def keep_messages(log):
    messages = []
    for encoding in "avro", "json":
        for stream, events in zip(STREAMS, log, strict=True):
            event = record(stream, events[0], "user_id")
            data = encode_datum(stream[:-1], event, encoding)
            messages.append({"kind": stream, "hex": data.hex(), "fields": event})
        for kind, name in (BidRow, "bid_tables"), (LiftSummary, "lifts"), (Rejected, "rejected"):
            line = Path(f"out/{name}.jsonl").read_bytes().splitlines()[-1]
            data = encode_row(from_line(kind, line), encoding)
            messages.append({"kind": kind.__name__, "hex": data.hex(), "fields": json.loads(line)})
    Path("messages.jsonl").write_text("".join(json.dumps(one) + "\n" for one in messages))


def keep_stream(folder):
    """A running job's state, timers and `out` in the middle of a round, and what it went on to."""
    folder.mkdir()
    os.chdir(folder)
    settings = stream_settings(Path(), shards=2, checkpoint=None)
    job = StreamingJob(settings, messages_of(awkward_log(7, rules(), 200)), ordered=False)
    job.read(CUT - START).read(CUT - START + 2 * HOUR, "bids")
    steps = {
        label: {
            "states": [
                [*name, [b64encode(value).decode() for value in state.values]]
                for name, state in step.keyed.states.items()
            ],
            "timers": [[*name, *timer] for name, timer in step.keyed.timers.items()],
        }
        for label, step in job.runner.steps.items()
        if step.keyed.states or step.keyed.timers
    }
    unread = {name: [(at, one.decode()) for at, one in own] for name, own in job.unread.items()}
    out = {path.name: path.read_text() for path in Path("out").iterdir()}
    kept = {"steps": steps, "unread": unread, "out": out, "ordered": False}
    Path("job.json.gz").write_bytes(gzip.compress(json.dumps(kept).encode(), mtime=0))
    job.read(14 * HOUR)
    keep_results()


def keep_results():
    last = {(row["campaign"], row["context"]): row for row in lines(Path("out/bid_tables.jsonl"))}
    Path("rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in last.values()))
    shutil.copy("out/summary.json", "summary.json")
    shutil.rmtree("out")


def keep(folder):
    folder.mkdir()
    os.chdir(folder)
    Path("config.toml").write_text(CONFIG)
    log = awkward_log(7, rules(), auctions=200)
    log[0][:] = [bid | {"holdout": bid["user_id"] == "a"} for bid in log[0]]
    run("before", [[e for e in events if e["time"] <= CUT] for events in log], CUT)
    keep_messages(log)
    shutil.copytree("checkpoint", "saved")
    shutil.copy("out/latest.csv", "latest.csv")
    # The manifest would otherwise name this machine's folders.
    commit("saved", replace(read_manifest("saved"), out="", out_bytes=[]))

    run("after", [[e for e in events if e["time"] > CUT] for events in log], START + 14 * HOUR)
    keep_results()
    for name in "before", "checkpoint":
        shutil.rmtree(name)


if __name__ == "__main__":
    segments._FEW_ROWS = 2  # So that a log this small has segments too.
    releases = Path(__file__).resolve().parent
    keep(releases / f"format-{FORMAT}")
    keep_stream(releases / f"stream-format-{FORMAT}")

"""A shop's daily exports, and a job that runs on them with default settings."""

import json
import shutil

import numpy as np
import pandas as pd
from logs import DAY, HOUR, START, STREAMS, ledger_in, lines, nonzero, totals_of_rows

from bidlift.pipeline.cli import main

FLAGS = "--auction second_price --max_bid 10 --price_unit impression --round 12h --shards 1"
FLAGS += " --attribution_window 2d"


def shop(days, seed=0, auctions=400):
    """Each stream as a data frame. A win adds 2, and some orders come a day later."""
    rng, count = np.random.default_rng(seed), days * auctions
    time, users = np.sort(rng.integers(1, days * DAY, count)), rng.integers(count // 2, size=count)
    bids = pd.DataFrame({"auction_id": np.arange(count), "time": START + time, "user_id": users})
    bids, rival = bids.assign(context="web", bid=2.0), np.exp(rng.gumbel(0.4, 0.5, count))
    wins = bids[["auction_id", "time"]].assign(price=rival.round(2))[rival < 2]
    caused = bids[(rival < 2) & (rng.random(count) < 0.2)]
    anyway = rng.integers(count // 2, size=count // 10)
    times = caused.time + rng.exponential(5 * HOUR, len(caused)).astype(int)
    times = np.r_[times, START + rng.integers(days * DAY, size=len(anyway))]
    orders = pd.DataFrame({"time": times, "user_id": np.r_[caused.user_id, anyway], "value": 10.0})
    orders = orders[orders.time < START + days * DAY].sort_values("time")
    orders = orders.assign(conversion_id=np.arange(len(orders)))
    return dict(zip(STREAMS, (bids, wins, orders), strict=True))


def on_day(frame, day):
    return frame[(frame.time - START) // DAY == day]


class Job:
    def __init__(self, folder, keeps_checkpoint=True):
        self.folder, self.keeps_checkpoint = folder, keeps_checkpoint
        (folder / "exports").mkdir(parents=True)

    @property
    def out(self):
        return self.folder / "out"

    @property
    def saved(self):
        return self.folder / "saved"

    def export(self, name, **frames):
        for stream, frame in frames.items():
            frame.to_csv(self.folder / "exports" / f"{stream}-{name}.csv", index=False)

    def export_days(self, logs, *days):
        for day in days:
            self.export(f"{day:02}", **{name: on_day(one, day) for name, one in logs.items()})

    def clear_exports(self):
        shutil.rmtree(self.folder / "exports")
        (self.folder / "exports").mkdir()

    def flags(self, *more):
        flags = [f"--{stream}={self.folder}/exports/{stream}*" for stream in STREAMS]
        flags += [f"--checkpoint={self.saved}"] if self.keeps_checkpoint else []
        return ["run", *FLAGS.split(), *flags, f"--out={self.out}", *map(str, more)]

    def run(self, *more):
        return main(self.flags(*more))

    def rename(self, name):
        self.folder = self.folder.rename(self.folder.with_name(name))

    def stored(self):
        """Every file but the dead letters of a run that stopped."""
        paths = (path for folder in (self.out, self.saved) for path in folder.glob("*"))
        return {path.name: path.read_bytes() for path in paths if path.name != "stopped.jsonl"}

    def counts(self):
        """Those that reading a row twice does not change."""
        ledger = nonzero(ledger_in(self.out))
        for line in ledger.values():
            for fate in "read", "duplicate", "rejected":
                line.pop(fate, None)
        return ledger, totals_of_rows(self.rows())

    def rows(self):
        return lines(self.out / "bid_tables.jsonl")

    def revenue(self):
        (statement,) = json.loads((self.out / "statements.json").read_text())
        return statement["returns"]["incremental_revenue"]

"""`bidlift run` on CSV files, start to end, beside two ways to do the joins alone."""

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import duckdb
from element_joins import join_by_element
from measuring import BIDLIFT, best_seconds, is_small, report

STREAMS = ("bids", "wins", "conversions")
AUCTIONS_PER_ROUND = 123_500
JOINS = """
    with auctions as (
        select b.user_id, b.time, b.context, w.auction_id is not null as won
        from '{0}/bids.csv' b left join '{0}/wins.csv' w
        on b.auction_id = w.auction_id and w.time <= b.time + 600000)
    select context, won, count(*), sum(c.value)
    from auctions a left join '{0}/conversions.csv' c
    on a.user_id = c.user_id and c.time between a.time and a.time + 604800000
    group by all"""


class Run(NamedTuple):
    events: int
    seconds: float
    gigabytes: float


def simulate(folder: str, auctions: int, form: str = "csv") -> None:
    """Six days in 6-hour rounds, 24 contexts, and a dozen auctions a user."""
    sizes = (
        f"--market delayed_dozen --contexts 24 --rounds 24 --auctions {auctions} --format {form}"
    )
    command = [BIDLIFT, "simulate", *sizes.split(), "--auction", "second_price", "--out", folder]
    subprocess.run(command, check=True, capture_output=True)


def replay(folder: str) -> Run:
    command = [BIDLIFT, "run", "--config", f"{folder}/config.toml", "--out", f"{folder}/out"]
    started = time.perf_counter()
    job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    seconds = time.perf_counter() - started
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    ledger = json.loads(Path(folder, "out", "summary.json").read_text())
    return Run(sum(line["read"] for line in ledger.values()), seconds, usage.ru_maxrss / 1e6)


def replay_of(auctions: int, form: str = "csv", turns: int = 1) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        simulate(folder, auctions, form)
        return min((replay(folder) for _ in range(turns)), key=lambda run: run.seconds)


def element_rate(auctions: int) -> float:
    """Events a second, on a log small enough to wait for. Reading it is not counted."""
    with tempfile.TemporaryDirectory() as folder:
        simulate(folder, auctions)
        query = "select * replace (time / 1000 as time) from '{}/{}.csv'"
        tables = (duckdb.sql(query.format(folder, stream)).to_arrow_table() for stream in STREAMS)
        log = [table.to_pylist() for table in tables]
    (seconds,) = best_seconds(lambda: join_by_element(*log), turns=1)
    return sum(map(len, log)) / seconds


def main() -> None:
    small = is_small(__doc__)
    auctions, turns = (100, 1) if small else (AUCTIONS_PER_ROUND, 3)
    tiny = replay_of(10, turns=turns)
    importing = partial(subprocess.run, [sys.executable, "-c", "import apache_beam"], check=True)
    (beam,) = best_seconds(importing, turns=turns)
    # Runs come first: a child's peak memory starts from its parent's.
    with tempfile.TemporaryDirectory() as folder:
        simulate(folder, auctions)
        run = min((replay(folder) for _ in range(turns)), key=lambda run: run.seconds)
        parquet = replay_of(auctions, "parquet", turns)
        middle, large = (
            (run, run) if small else map(replay_of, (22 * auctions // 10, 10 * auctions))
        )
        (sql,) = best_seconds(lambda: duckdb.sql(JOINS.format(folder)).fetchall())
    rate, by_element = run.events / run.seconds, element_rate(20 if small else 1500)

    what = f"bidlift run, {run.events:,} events in {run.seconds:.1f} s"
    theirs = f"{by_element:,.0f} with one Beam element an event"
    report(what, f"{rate:,.0f} events/s", theirs, rate / by_element, "at least 50")
    theirs = f"{sql:.2f} s for DuckDB's joins"
    report("The same", f"{run.seconds:.1f} s", theirs, run.seconds / sql, "at most 4")
    theirs, ratio = f"{run.seconds:.1f} s as CSV", parquet.seconds / run.seconds
    report("The same as Parquet", f"{parquet.seconds:.1f} s", theirs, ratio, "at most 1")
    what, theirs = f"A run on {tiny.events} events", f"{beam:.1f} s to import Beam"
    report(what, f"{tiny.seconds:.1f} s", theirs, tiny.seconds / beam, "at most 1.3")
    ours = f"{large.seconds:.1f} s and {large.gigabytes:.2f} GB"
    what, ratio = f"{large.events:,} events", large.seconds / run.seconds
    report(what, ours, f"{run.seconds:.1f} s", ratio, "at most 11")
    print(f"Peak memory at {middle.events:,} events: {middle.gigabytes:.2f} GB (target: under 2)")


if __name__ == "__main__":
    main()

"""Inputs whose cost could grow faster than the job, each at one size and at ten times that."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import Run, is_small, replay, report

START_MS, DAY_MS = 1_767_225_600_000, 86_400_000
CONFIG = """
bids = "{0}/bids-*.csv"
wins = "{0}/wins-*.csv"
conversions = "{0}/orders-*.csv"
out = "{0}/out"
auction = "second_price"
max_bid = 40
round = "12h"
max_rejected = 1
"""
SPOILED = {
    "one unreadable time": "'47:50.5' as time",
    "unreadable times that all differ": "'t' || time as time",
    "unreadable bids that all differ": "'x' || time as bid",
    "no auction_id": "'' as auction_id",
}


def write(path: Path, query: str) -> None:
    """In another process, since a run's peak memory starts from its parent's."""
    program = "import duckdb, sys; duckdb.sql(sys.argv[1]).write_csv(sys.argv[2])"
    subprocess.run([sys.executable, "-c", program, query, path], check=True, capture_output=True)


def bids_of(day: int, auctions: int, users: int) -> str:
    return f"""select {day * auctions} + i as auction_id, hash(i, {day}) % {users} + 1 as user_id,
        {START_MS + day * DAY_MS} + i * {DAY_MS} // {auctions} + 1 as time, 'web' as context,
        8 as bid from range({auctions}) t(i)"""


def write_day(folder: Path, day: int, auctions: int, users: int, one_buys_in: int = 100) -> Path:
    """Gives the config that reads all of the folder's days."""
    folder.mkdir(exist_ok=True)
    bids = bids_of(day, auctions, users)
    wins = f"select auction_id, time, 3 + time % 5 as price from ({bids}) where hash(time) % 2 = 0"
    orders = f"select user_id, time, 1 as value from ({bids}) where auction_id % {one_buys_in} = 0"
    for name, query in ("bids", bids), ("wins", wins), ("orders", orders):
        write(folder / f"{name}-{day}.csv", query)
    (folder / "config.toml").write_text(CONFIG.format(folder))
    return folder / "config.toml"


def compare(what: str, ours: Run, usual: Run, yardstick: str, target: str) -> None:
    costs = [f"{run.seconds:.1f} s and {run.gigabytes:.2f} GB" for run in (ours, usual)]
    ratio = max(ours.seconds / usual.seconds, ours.gigabytes / usual.gigabytes)
    report(what, costs[0], f"{costs[1]} {yardstick}", ratio, target)


def counted_days(scratch: Path, auctions: int) -> None:
    folder, kept = scratch / "job", scratch / "kept"
    checkpoint = f"--checkpoint={folder}/saved"
    for day in range(5):
        config = write_day(folder, day, auctions, auctions)
    replay(config, checkpoint)
    write_day(folder, 5, auctions, auctions)
    shutil.copytree(folder, kept)
    with_old = replay(config, checkpoint)
    letters = (folder / "out" / "rejected.jsonl").stat().st_size
    shutil.rmtree(folder)
    for path in kept.rename(folder).glob("*-[0-4].csv"):
        path.unlink()
    what = f"A day of {auctions:,} bids and five counted ones, with {letters} bytes of dead letters"
    compare(what, with_old, replay(config, checkpoint), "for that day alone", "at most 1.3")


def rejected_rows(scratch: Path, rows: int) -> None:
    config = write_day(scratch, 0, 1000, 1000)
    write(scratch / "bids-1.csv", bids_of(1, rows, rows))
    clean = replay(config)
    run = replay(config, f"--as_of={START_MS + DAY_MS}")
    compare(f"{rows:,} bids after as_of", run, clean, "for sound ones", "at most 2")
    for name, column in SPOILED.items():
        query = f"select * replace ({column}) from ({bids_of(1, rows, rows)})"
        write(scratch / "bids-1.csv", query)
        compare(f"With {name}", replay(config), clean, "for sound ones", "at most 2")


def busy_users(scratch: Path, users: int) -> None:
    for day in range(2):
        config = write_day(scratch, day, 2200 * users, users, one_buys_in=6)
    run = replay(config)
    print(f"{users} users with 4,400 auctions and 730 orders each: {run.gigabytes:.2f} GB")


def long_order(scratch: Path, lines: int) -> None:
    config = write_day(scratch, 0, 1000, 1000)
    order = f"1 as conversion_id, 1 as user_id, {START_MS + DAY_MS} as time, 0.001 as value"
    write(scratch / "orders-1.csv", f"select {order}, i as line_id from range({lines}) t(i)")
    print(f"One order of {lines:,} lines: {replay(config).seconds:.1f} s")


def main() -> None:
    sizes = {counted_days: 200_000, rejected_rows: 10**6, busy_users: 10, long_order: 30_000}
    for scale in [0.01] if is_small(__doc__) else [1, 10]:
        for measure, size in sizes.items():
            with tempfile.TemporaryDirectory() as scratch:
                measure(Path(scratch), max(round(scale * size), 1))


if __name__ == "__main__":
    main()

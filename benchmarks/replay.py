"""`bidlift run` on files, start to end: beside Beam's import, and beside the joins alone."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import duckdb
from element_joins import join_by_element
from measuring import best_seconds, is_small, replay, report, simulate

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


def six_days(folder: Path, auctions: int, form: str = "csv") -> Path:
    """In 6-hour rounds, with 24 contexts and a dozen auctions a user."""
    market = "--market delayed_dozen --auction second_price --contexts 24 --rounds 24"
    return simulate(folder, f"{market} --auctions {auctions} --format {form}")


def element_rate(folder: Path) -> float:
    """Events a second, on a log small enough to wait for. Reading it is not counted."""
    query = "select * replace (time / 1000 as time) from '{}/{}.csv'"
    tables = (duckdb.sql(query.format(folder, stream)).to_arrow_table() for stream in STREAMS)
    log = [table.to_pylist() for table in tables]
    (seconds,) = best_seconds(lambda: join_by_element(*log), turns=1)
    return sum(map(len, log)) / seconds


def tiny_run(scratch: Path, turns: int) -> None:
    config = six_days(scratch / "tiny", 10)
    events = replay(config).events
    importing = partial(subprocess.run, [sys.executable, "-c", "import apache_beam"], check=True)
    ours, beam = best_seconds(partial(replay, config), importing, turns=turns)
    what, theirs = f"A run on {events} events", f"{beam:.2f} s to import Beam"
    report(what, f"{ours:.2f} s", theirs, ours / beam, "at most 1.3")


def large_run(scratch: Path, auctions: int, turns: int) -> None:
    csv, parquet = (six_days(scratch / form, auctions, form) for form in ("csv", "parquet"))
    events, joins = replay(csv).events, JOINS.format(csv.parent)
    works = partial(replay, csv), partial(replay, parquet), lambda: duckdb.sql(joins).fetchall()
    as_csv, as_parquet, sql = best_seconds(*works, turns=turns)
    what, theirs = f"bidlift run, {events:,} CSV events", f"{sql:.2f} s for DuckDB's joins"
    report(what, f"{as_csv:.1f} s", theirs, as_csv / sql, "at most 4")
    theirs, ratio = f"{as_csv:.1f} s as CSV", as_parquet / as_csv
    report("The same as Parquet", f"{as_parquet:.1f} s", theirs, ratio, "at most 1")
    rate = events / as_csv
    by_element = element_rate(six_days(scratch / "elements", max(auctions // 80, 20)).parent)
    theirs = f"{by_element:,.0f} with one Beam element an event"
    report("The same as CSV", f"{rate:,.0f} events/s", theirs, rate / by_element, "at least 50")


def main() -> None:
    auctions, turns = (100, 1) if is_small(__doc__) else (AUCTIONS_PER_ROUND, 5)
    with tempfile.TemporaryDirectory() as scratch:
        tiny_run(Path(scratch), turns)
        large_run(Path(scratch), auctions, turns)


if __name__ == "__main__":
    main()

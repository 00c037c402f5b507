"""Each example config reads its sample as the plain logs beside it are read."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from shop_exports import as_json_lines, result_in

from bidlift.pipeline.cli import main

ROOT = Path(__file__).parents[2]
PLAIN = {"bids": "bids", "wins": "wins", "conversions": "orders"}
GA4 = [
    json.loads(line)
    for line in (ROOT / "examples/exports/ga4_events.jsonl").read_text().splitlines()
]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)

    def run(example, *flags):
        """Also gives the value of the orders that followed wins, an impression."""
        out = tmp_path / "out"
        assert main(["run", f"--config=examples/{example}.toml", f"--out={out}", *flags]) == 0
        last = json.loads((out / "lifts.jsonl").read_text().splitlines()[-1])
        return result_in(out), last["last_touch"]

    return run


def as_plain_logs():
    flags = [f"--{stream}=examples/exports/{name}.csv" for stream, name in PLAIN.items()]
    blank = (f"--{stream[:-1]}_{kind}=" for stream in PLAIN for kind in ("columns", "filter"))
    return [*flags, *blank, "--losses="]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "stream", "counts"),
    [
        ("shopify", "conversions", {"attributed": 4, "duplicate": 4, "filtered": 3}),
        ("ga4", "conversions", {"attributed": 5, "filtered": 3}),
        ("openrtb", "bids", {"won": 6, "lost": 6, "filtered": 2}),
        ("openrtb", "wins", {"matched": 12, "filtered": 7}),
    ],
)
def test_example_reads_its_sample(run, example, stream, counts):
    matured = "--as_of=2026-03-01"
    (result, value), (plain, plain_value) = (
        run(example, matured),
        run(example, matured, *as_plain_logs()),
    )
    assert (result.ledger[stream], result.told) == (counts, "")
    assert value == pytest.approx(plain_value) and value > 0
    assert [row[4] for row in result.rows.values()] == [row[4] for row in plain.rows.values()]


def test_ga4_reads_alike_from_parquet_and_from_shards_that_lack_their_null_keys(run, tmp_path):
    expected = run("ga4")
    pq.write_table(pa.Table.from_struct_array(pa.array(GA4)), tmp_path / "events")
    assert run("ga4", f"--conversions={tmp_path}/events") == expected
    for name, events in {"views": GA4[:1], "rest": GA4[1:7], "refunds": GA4[7:]}.items():
        (tmp_path / f"shard-{name}").write_text(as_json_lines(events))
    assert run("ga4", f"--conversions={tmp_path}/shard-*") == expected

"""Simulated events as files, and through the real pipeline."""

import csv
import json
import tomllib
from functools import partial

import numpy as np
import pyarrow as pa
import pytest

from bidlift.messages.reading.files import read_file
from bidlift.messages.reading.layout import Layout
from bidlift.pipeline.cli import main
from bidlift.pipeline.simulator.files import save_market
from bidlift.simulation import Bidlift, Setup, make_market
from bidlift.simulation.markets.events import gather
from bidlift.simulation.study.loop import logs, play


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet", "avro"])
@pytest.mark.parametrize("name", ["paper", "confounded", "floors_min_to_win"])
def test_files_read_back_as_the_events_that_were_simulated(tmp_path, name, format):
    words = f"--market {name} --format {format} --rounds 3 --auctions 200 --seed 5"
    assert main(["simulate", "--out", str(tmp_path), *words.split()]) == 0
    config = tomllib.loads((tmp_path / "config.toml").read_text())
    market = make_market(name, Setup(rounds=3, auctions=200, seed=5))
    for stream, simulated in gather(list(logs(market)))._asdict().items():
        layout = Layout(stream, join_on=config.get("join_on", "user_id"))
        blocks = read_file(partial(open, config[stream], "rb"), stream, layout)
        read = pa.concat_tables(block.table.select(simulated.column_names) for block in blocks)
        assert len(simulated) > 0
        np.testing.assert_equal(read.to_pydict(), simulated.to_pydict())
    with (tmp_path / "truth.csv").open() as file:
        assert [float(row["lift"]) for row in csv.DictReader(file)] == market.truth.lift.tolist()


def test_run_takes_the_simulated_config_as_it_stands_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--rounds", "4", "--auctions", "500", "--out", 'my "logs" é']) == 0
    folder = tmp_path / 'my "logs" é'
    monkeypatch.chdir(tmp_path.parent)
    assert main(["run", "--config", str(folder / "config.toml")]) == 0
    ledger = json.loads((folder / "out" / "summary.json").read_text())
    assert ledger["bids"]["won"] + ledger["bids"]["lost"] == 2000
    assert ledger["wins"]["matched"] == ledger["wins"]["read"] == ledger["bids"]["won"]
    assert ledger["conversions"]["rejected"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "auction"),
    [("paper", "first_price"), ("overlap", "second_price"), ("budget", "second_price")],
)
def test_a_closed_loops_events_give_the_same_tables_through_beam(tmp_path, name, auction):
    market = make_market(name, Setup(auction=auction, rounds=8, auctions=600, contexts=3))
    turns = list(play(market, {"bidlift": Bidlift}))
    save_market(market, (turn.events for turn in turns), tmp_path, "csv", tmp_path / "out")
    # The learner has one shard, and so samples the same users for overlap as a run with one.
    assert main(["run", "--config", str(tmp_path / "config.toml"), "--shards", "1"]) == 0
    rows = map(json.loads, (tmp_path / "out" / "bid_tables.jsonl").read_text().splitlines())
    published = {(np.datetime64(row["time"][:-1], "ms"), row["context"]): row for row in rows}
    for number, turn in enumerate(turns):
        end = np.datetime64(market.schedule.end_ms(number), "ms")
        table = [published[end, context] for context in market.truth.contexts]
        for field in ("bid", "lift", "lift_low", "lift_high", "choices"):
            theirs = [row["bid_choices" if field == "choices" else field] for row in table]
            # Rows are published to six significant figures at least.
            np.testing.assert_allclose(theirs, getattr(turn.advice, field), rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_demo_prints_lifts_near_the_truth_that_last_touch_overstates(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    lines = {line.split()[0]: line.split()[1:] for line in printed.splitlines() if line}
    truth = make_market("demo", Setup(auction="first_price")).truth
    bids = []
    for context, lift in zip(truth.contexts, truth.lift, strict=True):
        true, learned, low, _, high, last_touch, _, bid = lines[context]
        assert float(true) == pytest.approx(lift, abs=0.01)
        # The width of a 90% interval is 3.3 standard deviations.
        assert abs(float(learned) - lift) < float(high) - float(low)
        assert float(last_touch) > lift
        bids.append([float(bid)])
    best = truth.profit(truth.best_bid[:, None]).sum()
    assert truth.profit(np.array(bids)).sum() > 0.9 * best
    assert str(tmp_path / "report.html") in printed and (tmp_path / "report.html").exists()

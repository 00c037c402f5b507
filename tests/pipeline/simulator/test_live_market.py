import re
import subprocess

import emulator
import numpy as np
import pytest
from live_job import BIDLIFT

from bidlift.messages import BidTable
from bidlift.pipeline.cli import main
from bidlift.simulation.markets.catalog import make_market
from bidlift.simulation.markets.market import Setup

pubsub = emulator.pubsub


@pytest.mark.slow
def test_bids_converge_on_the_best_ones_in_closed_loop(pubsub, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    size = ["--market=paper", "--contexts=3", "--auctions=3000", "--round=2s", "--rounds=600"]
    simulate = [*BIDLIFT, "simulate", f"--project={pubsub.name}", f"--out={tmp_path}", *size]
    run = [*BIDLIFT, "run", f"--config={tmp_path / 'config.toml'}", "--runner=DirectRunner"]
    truth = make_market("paper", Setup(contexts=3)).truth

    def learned():
        assert market.poll() is None and job.poll() is None
        rows = [table.row(context) for context in truth.contexts]
        return all(row and row.auctions > 12_000 for row in rows) and rows

    with subprocess.Popen(simulate, stdout=subprocess.PIPE, text=True) as market:
        try:
            assert "bidlift run --config" in market.stdout.readline()
            # A market keeps its win_timeout short, and a busy machine needs more.
            job = subprocess.Popen([*run, "--win_timeout=4s"], stdout=subprocess.DEVNULL)
            try:
                with BidTable(pubsub.path("simulated-bid-tables")) as table:
                    rows = emulator.wait_for(learned, seconds=300)
                shares = (re.search(r"earn (.*)% of", line) for line in market.stdout)
                assert any(share and float(share[1]) > 97 for share in shares)
            finally:
                job.kill()
                job.wait()
        finally:
            market.kill()

    bids = np.array([row.bid for row in rows])
    widths = np.array([row.lift_high - row.lift_low for row in rows])
    # The width of a 90% interval is 3.3 standard errors.
    assert np.all(np.abs(bids - truth.best_bid) < 1.5 * widths)
    assert truth.profit(bids[:, None]).sum() > 0.97 * truth.profit(truth.best_bid[:, None]).sum()


def test_market_with_no_job_keeps_to_its_opening_bids_and_says_so(pubsub, tmp_path, capsys):
    size = ["--market=paper", "--rounds=2", "--round=200ms"]
    assert main(["simulate", f"--project={pubsub.name}", f"--out={tmp_path}", *size]) == 0
    assert capsys.readouterr().out.count("no bid table yet") == 2


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["--bids=projects/p/topics/bids"], "all of --bids"),
        (["--project=p", "--start=2026-01-01"], "starts now"),
        (
            [f"--{n}=projects/p/topics/{n}" for n in ("bids", "wins", "conversions", "bid_topic")],
            "bidlift topics",
        ),
    ],
)
def test_mistake_exits_with_advice(pubsub, tmp_path, capsys, words, advice):
    assert main(["simulate", f"--out={tmp_path}", *words]) == 2
    assert advice in capsys.readouterr().err

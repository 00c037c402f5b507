import json
import shutil
from datetime import timedelta

import pytest
from logs import (
    HOUR,
    MINUTE,
    START,
    awkward_log,
    bid,
    conversion,
    ledger_in,
    lines,
    rules,
    run,
    table,
    totals_of_rows,
    win,
    write_log,
)

from bidlift.models.base.packing import pack
from bidlift.models.campaign.learner import Learner
from bidlift.pipeline.beam.output import saving
from bidlift.pipeline.storage.checkpoint import Checkpoint

END = START + 14 * HOUR
LOG = awkward_log(5, rules(), auctions=400)


def part(keep):
    return [[event for event in events if keep(event["time"])] for events in LOG]


def run_part(folder, name, keep, *flags):
    inputs = write_log(folder / name, part(keep))
    return run(*inputs, "--checkpoint", folder / "saved", *flags, out=folder / "out")


def last_rows(out):
    return {(row["campaign"], row["context"]): row for row in lines(out / "bid_tables.jsonl")}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    out = tmp_path_factory.mktemp("whole")
    assert run(*write_log(out, LOG), "--as_of", END, out=out) == 0
    return out


@pytest.fixture(scope="module")
def first_half(tmp_path_factory):
    folder = tmp_path_factory.mktemp("half")
    assert run_part(folder, "first", lambda time: time <= START + 4 * HOUR) == 0
    return folder


def test_checkpoint_keeps_its_currency_once_it_has_one(first_half, tmp_path, capsys):
    shutil.copytree(first_half / "saved", tmp_path / "saved")
    for currency, status in ("USD", 0), ("usd", 0), ("EUR", 2):
        assert run_part(tmp_path, "none", lambda _: False, "--currency", currency) == status
    assert "was made with currency USD, not EUR" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("cut", [3 * MINUTE, 2 * HOUR, 5 * HOUR + 17 * MINUTE])
def test_log_cut_in_two_gives_the_same_counts_and_lifts(cut, whole, tmp_path):
    assert run_part(tmp_path, "first", lambda time: time <= START + cut) == 0
    assert run_part(tmp_path, "second", lambda time: time > START + cut, "--as_of", END) == 0
    out = tmp_path / "out"
    assert ledger_in(out) == ledger_in(whole)
    assert len(lines(out / "rejected.jsonl")) == len(lines(whole / "rejected.jsonl"))
    assert totals_of_rows(last_rows(out).values()) == totals_of_rows(last_rows(whole).values())
    for key, row in last_rows(whole).items():
        # Monte Carlo error is about a fiftieth of the interval's width.
        width = row["lift_high"] - row["lift_low"]
        assert last_rows(out)[key]["lift"] == pytest.approx(row["lift"], abs=0.08 * width)


def test_live_job_keeps_its_last_save_and_older_ones_hours_apart():
    saved = Checkpoint()
    for hour in range(1, 101):
        saved = Checkpoint(hour * HOUR, "cursor", earlier=saved.kept_after(7, False))
    hours = [save.time_ms // HOUR for save in saved.saves()]
    assert len(hours) == 8 and hours[-2:] == [99, 100] and 100 - 42 <= hours[0] < 100 - 24


@pytest.mark.slow
def test_run_that_dies_before_it_commits_leaves_no_trace(whole, tmp_path, monkeypatch):
    def die(*_, **__):
        raise RuntimeError("the power failed")

    def later(time):
        return time > START + 4 * HOUR

    assert (
        run_part(tmp_path, "first", lambda time: not later(time), "--as_of", START + 4 * HOUR) == 0
    )
    with monkeypatch.context() as patch, pytest.raises(RuntimeError, match="power"):
        patch.setattr(saving, "commit", die)
        run_part(tmp_path, "second", later, "--as_of", END)
    assert run_part(tmp_path, "second", later, "--as_of", END) == 0
    assert ledger_in(tmp_path / "out") == ledger_in(whole)
    for log in "bid_tables.jsonl", "rejected.jsonl":
        assert len(lines(tmp_path / "out" / log)) == len(lines(whole / log))
    saved = json.loads((tmp_path / "saved" / "checkpoint.json").read_text())["checkpoint"]
    named = [name for save in (saved, *saved["earlier"]) for name in save["files"]]
    assert {path.name for path in (tmp_path / "saved").glob("*.bin")} == {
        *named,
        *saved["segments"],
    }


def test_same_files_given_again_add_no_auctions(first_half, tmp_path):
    shutil.copytree(first_half, tmp_path, dirs_exist_ok=True)
    assert run_part(tmp_path, "again", lambda time: time <= START + 4 * HOUR) == 0
    before, after = (ledger_in(folder / "out")["bids"] for folder in (first_half, tmp_path))
    assert after == before


def flip_a_byte(folder):
    path = next(folder.glob("*.bin"))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def edit_manifest(old, new):
    def edit(folder):
        path = folder / "checkpoint.json"
        path.write_text(path.read_text().replace(old, new, 1))

    return edit


@pytest.mark.parametrize(
    ("spoil", "flags", "cause"),
    [
        (flip_a_byte, [], ".bin fails its checksum"),
        (lambda folder: next(folder.glob("*.bin")).unlink(), [], ".bin is missing"),
        (lambda folder: (folder / "checkpoint.json").unlink(), [], "checkpoint.json is missing"),
        (lambda folder: (folder / "checkpoint.json").write_text('{"for'), [], "cannot be read"),
        (edit_manifest('"won": ', '"won": 1'), [], "checkpoint.json fails its checksum"),
        (edit_manifest('"format": ', '"format": 9'), [], "from a later bidlift"),
        (id, ["--price_unit", "cpm"], "made with price_unit impression, not cpm"),
        (id, ["--attribution_window", "4h"], "made with attribution_window 3h, not 4h"),
        (id, ["--campaigns", '{"x": {"auction": "first_price"}}'], "x's auction"),
        (id, ["--as_of", START + HOUR], "cannot go back"),
    ],
)
def test_untrustworthy_checkpoint_is_refused_and_left_untouched(
    spoil, flags, cause, first_half, tmp_path, capsys
):
    shutil.copytree(first_half / "saved", tmp_path / "saved")
    spoil(tmp_path / "saved")
    before = contents(tmp_path / "saved")
    assert run_part(tmp_path, "second", lambda time: time > START + 4 * HOUR, *flags) == 2
    assert cause in capsys.readouterr().err
    assert contents(tmp_path / "saved") == before


def test_state_stops_growing_over_ten_windows_of_steady_traffic():
    own, sizes = rules(refund_window=timedelta(hours=4)), []
    learner = Learner(own)
    for hour in range(36):
        moments = list(enumerate(range(hour * HOUR, (hour + 1) * HOUR, 6000), 600 * hour))
        bids = [bid(f"a{n}", at, f"u{n // 3}", f"c{n % 5}") for n, at in moments]
        wins = [win(f"a{n}", at, 0.5 + n % 97 / 100) for n, at in moments if n % 7 < 3]
        orders = [conversion(f"u{n // 3}", at, 5 + n % 31, f"o{n}") for n, at in moments[::11]]
        tables = table("bids", bids), table("wins", wins), table("conversions", orders)
        learner.advance(*tables, START + (hour + 1) * HOUR)
        sizes.append(len(pack([*learner._joins, learner._campaigns])))
    assert sizes[2] < 0.8 * sizes[11]
    # The largest credits, which are held whole, have reached their number by hour 17.
    assert sizes[-1] < 1.02 * sizes[17]

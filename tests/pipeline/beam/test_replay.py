"""`bidlift run` on files."""

import csv
import json
import re
from collections import Counter
from pathlib import Path

import pytest
from logs import (
    DAY,
    HOUR,
    START,
    STREAMS,
    awkward_log,
    bid,
    brute_force,
    conversion,
    ledger_in,
    lines,
    nonzero,
    rules,
    run,
    totals_of_rows,
    win,
    write_log,
)

from bidlift.models.base import inbox
from bidlift.pipeline.cli import main
from bidlift.transforms import update
from bidlift.transforms.runtime import batch_fn, envelopes, spill

SMALL = [bid("a", 0), bid("b", 1, "v")], [win("a", 5)], [conversion("u", HOUR)]


@pytest.mark.parametrize(
    ("join_on", "attribution"), [("user_id", "every_auction"), ("auction_id", "last_auction")]
)
def test_files_give_the_brute_force_join_and_a_dead_letter_for_each_rejection(
    join_on, attribution, tmp_path
):
    own, until = rules(join_on=join_on, attribution=attribution), 7 * HOUR + 123_000
    log = awkward_log(11, own)
    flags = "--join_on", join_on, "--attribution", attribution, "--as_of", START + until
    assert run(*write_log(tmp_path, log, join_on), *flags, out=tmp_path) == 0
    ledger, expected = brute_force(own, *log, until)
    assert nonzero(ledger_in(tmp_path)) == nonzero(ledger)
    assert totals_of_rows(lines(tmp_path / "bid_tables.jsonl")) == expected

    letters = lines(tmp_path / "rejected.jsonl")
    assert len(letters) == sum(line["rejected"] for line in ledger.values())
    for letter in letters:
        with open(letter["source"]) as file:
            assert file.read().splitlines()[letter["position"] - 1] == letter["raw"]


def test_same_input_gives_the_same_files_and_replaces_the_last_runs(tmp_path):
    flags, written = write_log(tmp_path, awkward_log(3, rules())), []
    for _ in range(2):
        assert run(*flags, out=tmp_path / "out") == 0
        written.append({path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()})
    assert written[0] == written[1]


def test_event_from_1970_or_2099_neither_moves_the_end_nor_spawns_rounds(tmp_path):
    strays = [bid("old", -START + 5000), bid("new", 73 * 365 * DAY)]
    assert run(*write_log(tmp_path, (SMALL[0] + strays, *SMALL[1:])), out=tmp_path) == 0
    assert {row["time"] for row in lines(tmp_path / "bid_tables.jsonl")} == {"2026-01-01T01:00:00Z"}
    assert ledger_in(tmp_path)["bids"]["rejected"] == 2


def test_years_of_silence_are_skipped(tmp_path):
    log = [bid("old", -20 * 365 * DAY), *SMALL[0]], *SMALL[1:]
    assert run(*write_log(tmp_path, log), out=tmp_path) == 0
    assert len({row["time"] for row in lines(tmp_path / "bid_tables.jsonl")}) < 10


def test_history_every_thins_the_past_tables_and_keeps_the_last(tmp_path):
    flags = write_log(tmp_path, ([bid(f"a{n}", n * HOUR) for n in range(1, 15)], [], []))
    assert run(*flags, "--history_every=6h", "--as_of=2026-01-01T14:30Z", out=tmp_path / "o") == 0
    rows = [row for row in lines(tmp_path / "o/bid_tables.jsonl") if row["context"] == "web"]
    expected = [("06:00", 5), ("12:00", 11), ("14:00", 13), ("14:30", 14)]
    assert [(row["time"][11:16], row["auctions"]) for row in rows] == expected


@pytest.mark.slow
def test_contexts_updated_together_get_the_tables_and_chains_that_they_would_alone(
    tmp_path, monkeypatch
):
    flags = write_log(tmp_path, awkward_log(0, rules()))

    def two_runs(name, job_bytes, rows_a_call):
        monkeypatch.setattr(batch_fn, "_JOB_BYTES", job_bytes)
        monkeypatch.setattr(update, "_ROWS_A_CALL", rows_a_call)
        saved = f"--checkpoint={tmp_path}/{name}-saved"
        for end in "10:00", "12:00":
            assert run(*flags, saved, f"--as_of=2026-01-01T{end}Z", out=tmp_path / name) == 0
        return [row["lift"] for row in lines(tmp_path / name / "bid_tables.jsonl")]

    assert two_runs("together", 200_000, 15) == pytest.approx(two_runs("alone", 1, 1), rel=1e-9)


def shifted(log, hours):
    """The same auctions again, that much later."""

    def moved(event):
        times = {name: event[name] + hours * HOUR for name in ("time", "arrival")}
        ids = (name for name in ("auction_id", "conversion_id") if event.get(name))
        return event | times | {name: f"{event[name]}-{hours}" for name in ids}

    return [list(map(moved, events)) for events in log]


@pytest.mark.slow
@pytest.mark.parametrize(
    "more", ["--history_every=3h", "--daily_budget=50", "--attribution=last_auction"]
)
def test_long_log_taken_in_slices_gives_what_one_step_does(more, tmp_path, monkeypatch):
    """A file an hour, in two runs. Wins begin before the bids, and a silent day lies between."""
    first, slices = awkward_log(2, rules(), auctions=200), Counter()
    strays = [win(f"stray{n}", -6 * HOUR + n * 200_000) for n in range(100)]
    log = list(map(list.__add__, first, shifted(first, 40)))
    log[1] += strays
    for hour in {(one["time"] - START) // HOUR for some in log for one in some}:
        own = [[one for one in some if (one["time"] - START) // HOUR == hour] for some in log]
        write_log(tmp_path / "logs" / str(hour), own)
    flags = [f"--{stream}={tmp_path}/logs/*/{stream}.csv" for stream in STREAMS]

    def two_runs(out):
        for end in "01T05:30", "03T04:00":
            saved = f"--checkpoint={out}-saved"
            assert run(*flags, more, saved, f"--as_of=2026-01-{end}Z", out=out) == 0
        return ledger_in(out), (out / "gaps.json").read_text(), lines(out / "bid_tables.jsonl")

    def counted(self, *arguments, slices_of=inbox.Inbox.slices):
        for until_ms in slices_of(self, *arguments):
            slices[until_ms] += 1
            yield until_ms

    *whole, expected = two_runs(tmp_path / "whole")
    monkeypatch.setattr(inbox, "_SLICE_BYTES", 1)
    monkeypatch.setattr(inbox.Inbox, "slices", counted)
    monkeypatch.setattr(envelopes, "_SPILL_BYTES", 1)
    *sliced, rows = two_runs(tmp_path / "sliced")
    assert len(slices) > 6 and sliced == whole
    for row, same in zip(rows, expected, strict=True):
        assert row == {name: pytest.approx(value, abs=1e-6) for name, value in same.items()}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_full_temporary_folder_is_named_with_its_remedy(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(spill, "open", lambda *_: Path("/dev/full").open("wb"), raising=False)  # noqa: SIM115
    assert run(*write_log(tmp_path, SMALL), out=tmp_path / "out") == 2
    assert re.search(r"temporary folder.*No space left.*Set TMPDIR", capsys.readouterr().err)


def test_empty_files_give_empty_results(tmp_path):
    assert run(*write_log(tmp_path, ([], [], [])), out=tmp_path) == 0
    assert nonzero(ledger_in(tmp_path)) == {"bids": {}, "wins": {}, "conversions": {}}
    assert (tmp_path / "latest.csv").read_text().count("\n") == 1
    assert (tmp_path / "bid_tables.jsonl").read_text() == ""


def test_names_stay_text_in_the_csv_and_make_no_paths(tmp_path):
    names = ["=1+1", "../x", "@a", "-2", 'a,"b"']
    log = [bid(name, 0, context=name, campaign="+c") for name in names], [], []
    assert run(*write_log(tmp_path, log), "--as_of", START + HOUR, out=tmp_path / "out") == 0
    with open(tmp_path / "out" / "latest.csv") as file:
        rows = list(csv.DictReader(file))
    assert {row["context"] for row in rows} == {"'=1+1", "../x", "'@a", "'-2", 'a,"b"', "*"}
    assert {row["campaign"] for row in rows} == {"'+c"}
    assert not (tmp_path / "x").exists()


def test_campaign_overrides_apply_to_that_campaign_alone(tmp_path):
    bids = [bid(f"{name}{n}", n, f"{name}{n}", campaign=name) for name in "ab" for n in range(200)]
    wins = [win(f"{name}{n}", n) for name in "ab" for n in range(100)]
    buyers = [f"{name}{n}" for name in "ab" for n in [*range(60), *range(100, 110)]]
    orders = [conversion(user, HOUR, float("nan")) for user in buyers]
    own = {"a": {"default_value": 10, "max_bid": 1.5}, "b": {"default_value": 4, "margin": 0.5}}
    flags = "--campaigns", json.dumps(own), "--as_of", START + DAY
    assert run(*write_log(tmp_path, (bids, wins, orders)), *flags, out=tmp_path) == 0
    rows = lines(tmp_path / "bid_tables.jsonl")
    last = {row["campaign"]: row for row in rows if row["context"] == "web"}
    assert last["a"]["lift"] == pytest.approx(5, rel=0.1)
    assert last["b"]["lift"] == pytest.approx(1, rel=0.1)
    assert (
        max(max(row["bid"], *row["bid_choices"]) for row in rows if row["campaign"] == "a") == 1.5
    )


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        ((*SMALL[:2], [conversion("u", HOUR, float("nan"))]), [], "set default_value"),
        (SMALL, ["--bid_columns", "bid=Offer"], "Offer"),
        (SMALL, ["--wins", "nowhere/*.csv"], "No file matches nowhere"),
        (SMALL, ["--bid_columns", "context=auction_id", "--max_contexts", 1], "raise max_contexts"),
    ],
)
def test_mistake_exits_2_with_one_message_and_no_results(log, flags, message, tmp_path, capsys):
    assert run(*write_log(tmp_path, log), *flags, out=tmp_path / "out") == 2
    error = capsys.readouterr().err
    assert message in error
    assert "Traceback" not in error
    assert "while running" not in error
    assert not (tmp_path / "out" / "latest.csv").exists()


def test_hillstrom_experiment_gives_its_known_lift(shared_data, tmp_path):
    files = [f"--{s}={shared_data}/hillstrom/{s}.csv.gz" for s in ("bids", "wins", "conversions")]
    flags = "--max_bid=5", "--round=1d", "--attribution_window=14d", "--as_of=2026-04-01T00:00:00Z"
    assert run(*files, *flags, out=tmp_path) == 0
    last = {row["context"]: row for row in lines(tmp_path / "bid_tables.jsonl")}
    lift = sum(row["lift"] * row["auctions"] for row in last.values()) / 42_613
    assert lift == pytest.approx(0.7698, abs=0.1452 / 2)
    for context, error in {"Multichannel": 0.4174, "Phone": 0.2056, "Web": 0.2313}.items():
        # Pooling may narrow an interval by a quarter.
        assert 0.7 < (last[context]["lift_high"] - last[context]["lift_low"]) / (3.29 * error) < 1.2


def test_raw_ipinyou_logs_give_their_counts_and_no_confident_lift(shared_data, tmp_path, request):
    config = (request.config.rootpath / "examples" / "ipinyou.toml").read_text()
    (tmp_path / "run.toml").write_text(re.sub(r"\.\./shared/data", str(shared_data), config))
    assert main(["run", "--config", str(tmp_path / "run.toml"), "--out", str(tmp_path)]) == 0
    ledger = nonzero(ledger_in(tmp_path))
    assert ledger["bids"] == {"read": 18_000, "won": 17_879, "duplicate": 121}
    assert (ledger["conversions"]["read"], ledger["conversions"]["attributed"]) == (3749, 6)
    rows = lines(tmp_path / "bid_tables.jsonl")
    auctions = dict.fromkeys(["3358", "3427", "3386", "1458", "3476"], 0)
    for (campaign, _), counts in totals_of_rows(rows).items():
        auctions[campaign] += counts[0]
    assert list(auctions.values()) == [5190, 4905, 4809, 2076, 899]
    assert all("no_baseline" in row["warnings"] and row["lift_low"] <= 0 for row in rows)
    assert {row["status"] for row in rows} == {"learning"}

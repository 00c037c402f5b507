"""Runs on files that go on from a checkpoint, as a scheduler would start them."""

import json
import random
from datetime import datetime

import pytest
from logs import DAY, HOUR, MINUTE, START, bid, conversion, ledger_in, lines, run, win, write_log
from remote import remote

from bidlift.pipeline.cli import main
from bidlift.pipeline.storage.in_use import locked, marked

pytestmark = pytest.mark.slow

END = 4 * DAY


def history(seed=0):
    """Four days, with a bid every two minutes and an order for a third of them."""
    rng, log = random.Random(seed), ([], [], [])
    for number, at in enumerate(range(MINUTE, END, 2 * MINUTE)):
        log[0].append(bid(f"a{number}", at, f"u{number}"))
        if won := rng.random() < 0.5:
            log[1].append(win(f"a{number}", at + 50))
        if rng.random() < 0.2 + 0.3 * won and (delay := rng.randrange(HOUR)) < END - at:
            log[2].append(conversion(f"u{number}", at + delay, id=f"c{number}"))
    return log


LOG = history()


def between(starts, ends, log=LOG):
    starts, ends = ([at] * 3 if isinstance(at, int) else at for at in (starts, ends))
    return [
        [event for event in events if start < event["time"] - START <= end]
        for events, start, end in zip(log, starts, ends, strict=True)
    ]


class Folder:
    def __init__(self, path):
        self.path, self.out, self.saved = path, path / "out", path / "saved"

    def run(self, log, *flags):
        files = write_log(self.path / "events", log)
        more = "--checkpoint", self.saved, "--shards=1", "--round=6h"
        return run(*files, *more, *flags, out=self.out)

    def rollback(self, *flags):
        return main(["rollback", "--checkpoint", str(self.saved), *flags])

    def reached(self):
        time = datetime.fromisoformat(lines(self.out / "bid_tables.jsonl")[-1]["time"])
        return round(1000 * time.timestamp()) - START

    def files(self):
        return {path.name: path.read_bytes() for path in self.saved.iterdir()}

    def counts(self):
        last = lines(self.out / "bid_tables.jsonl")[-2]
        return ledger_in(self.out), [last[name] for name in ("auctions", "wins", "conversions")]


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path)


@pytest.mark.parametrize("seed", range(3))
def test_streams_cut_at_different_times_give_the_counts_of_one_run(seed, tmp_path):
    rng, log, starts = random.Random(seed), history(seed), 0
    daily, once = Folder(tmp_path / "daily"), Folder(tmp_path / "once")
    for day in range(1, 4):
        ends = [day * DAY + rng.choice([0, -3, -7, -12, 4]) * HOUR for _ in log]
        assert daily.run(between(starts, ends, log)) == 0
        assert min(ends) - HOUR < daily.reached() <= min(ends)
        starts = ends
    assert daily.run(between(starts, END, log), "--as_of=2026-01-06") == 0
    assert once.run(log, "--as_of=2026-01-06") == 0
    assert daily.counts() == once.counts()
    assert json.loads((daily.out / "gaps.json").read_text()) == []


def test_run_names_the_stream_that_held_it_back_and_keeps_the_later_events(folder, capsys):
    log = between(0, [DAY, DAY - 6 * HOUR, DAY])
    log[1].append(win("stray", 400 * DAY))
    assert folder.run(log) == 0
    assert "The wins end early" in capsys.readouterr().out
    later = sum(order["time"] - START > folder.reached() for order in log[2])
    assert ledger_in(folder.out)["conversions"]["pending"] == later > 0
    assert folder.run([[], [], []]) == 0 and folder.reached() <= DAY - 6 * HOUR
    assert folder.run([[], [], []], "--as_of=2026-01-02") == 0 and folder.reached() == DAY
    assert ledger_in(folder.out)["conversions"]["pending"] == 0


def test_orders_that_stay_away_become_a_gap_after_two_days(folder, capsys):
    assert folder.run(between(0, [END, END, DAY + 12 * HOUR]), "--strict") == 3
    [gap] = json.loads((folder.out / "gaps.json").read_text())
    assert gap["stream"] == "conversions" and gap["start"].startswith("2026-01-02T12")
    assert folder.reached() == pytest.approx(2 * DAY, abs=HOUR)
    assert "Warning conversions_gap" in capsys.readouterr().out
    assert '<path class="gap"' in (folder.out / "report.html").read_text()


def test_harmful_run_leaves_the_checkpoint_as_it_was(folder, capsys):
    assert folder.run(between(DAY, 2 * DAY), "--strict") == 0
    before = folder.files(), ledger_in(folder.out)
    assert folder.run(between(0, DAY)) == 2
    assert "were never counted" in (said := capsys.readouterr().err) and "rollback" in said

    bids, wins, orders = between(2 * DAY, 3 * DAY)
    for prefix, cause in ("", "wins cannot be used"), ("x", "wins found no bid"):
        spoiled = [one | {"auction_id": prefix and prefix + one["auction_id"]} for one in wins]
        assert folder.run([bids, spoiled, orders]) == 2 and cause in capsys.readouterr().err
    assert (folder.files(), ledger_in(folder.out)) == before
    assert folder.run(between(0, DAY), "--exclude=2026-01-01/2026-01-02") == 0


@pytest.mark.parametrize("glob", [False, True])
@pytest.mark.parametrize(("count", "status"), [(2, 0), (15, 2)])
def test_orders_exported_too_late_stop_the_run_past_max_rejected(
    count, status, glob, folder, capsys
):
    bids, wins, orders = between(0, DAY)
    late = orders[:90:6][:count]
    assert folder.run([bids, wins, [one for one in orders if one not in late]]) == 0
    assert folder.run(between(DAY, 2 * DAY)) == 0
    log = between(0 if glob else 2 * DAY, 3 * DAY)
    log[2] += [] if glob else late
    assert folder.run(log, "--max_rejected=0.02", "--strict") == status
    assert ("max_lateness" in capsys.readouterr().err) == (status == 2)
    assert folder.run(log, "--max_rejected=0.2") == 0
    # They have been owned up to once, and are repeats from here on.
    assert folder.run(between(0, END), "--max_rejected=0.02", "--strict") == 0


def test_retry_and_growing_glob_pass_over_what_was_counted(folder, tmp_path, capsys):
    orders = [one | {"conversion_id": None} if n % 2 else one for n, one in enumerate(LOG[2])]
    log = LOG[0], LOG[1], orders
    for end in DAY, DAY, 2 * DAY:
        assert folder.run(between(0, end, log)) == 0
    once = Folder(tmp_path / "once")
    assert once.run(between(0, 2 * DAY)) == 0 and folder.counts()[1] == once.counts()[1]
    assert folder.run(between(3 * DAY, END), "--as_of=2026-01-03") == 0
    capsys.readouterr()
    assert folder.rollback("--list") == 0 and len(capsys.readouterr().out.splitlines()) == 3


def test_rollback_and_the_right_files_give_a_history_without_the_bad_day(folder, tmp_path):
    twin, (bids, wins, orders) = Folder(tmp_path / "twin"), between(DAY, 2 * DAY)
    for own in folder, twin:
        assert own.run(between(0, DAY)) == 0
    assert folder.run([bids, wins, [order | {"value": 40} for order in orders]]) == 0
    assert folder.run(between(2 * DAY, 3 * DAY)) == 0
    assert folder.rollback("--to", "2026-01-02") == 0
    for own in folder, twin:
        assert own.run([bids, wins, orders]) == 0
    for name in "bid_tables.jsonl", "lifts.jsonl", "latest.csv", "summary.json", "gaps.json":
        assert (folder.out / name).read_text() == (twin.out / name).read_text()


def test_rollback_goes_back_as_far_as_saves_are_kept_and_survives_a_kill(
    folder, monkeypatch, capsys
):
    for hours in range(0, 24, 6):
        assert folder.run(between(hours * HOUR, (hours + 6) * HOUR), "--keep_checkpoints=2") == 0
    with locked(str(folder.saved)):
        assert folder.rollback() == 2 and "Another job is using" in capsys.readouterr().err
        assert folder.run([[], [], []]) == 2

    def killed(_):
        raise KeyboardInterrupt

    kept = len(folder.files())
    with monkeypatch.context() as patch:
        patch.setattr("bidlift.pipeline.storage.checkpoint.remove", killed)
        assert folder.rollback() == 130
    assert folder.rollback() == 0 and len(folder.files()) < kept
    assert folder.rollback() == 2 and "no save to go back to" in capsys.readouterr().err
    assert folder.run(between(12 * HOUR, DAY)) == 0
    assert ledger_in(folder.out)["bids"]["read"] == len(between(0, DAY)[0])


def test_remote_rollback_waits_for_its_job_and_cuts_the_logs_back(folder, capsys):
    out, twin = folder.out, Folder(folder.path / "twin")
    folder.out, folder.saved = remote(out), remote(folder.saved)
    for day in range(3):
        assert folder.run(between(day * DAY, (day + 1) * DAY)) == 0
    assert folder.rollback() == 0
    with marked(folder.saved, outlives=True):
        pass
    assert folder.rollback() == 2 and "--force" in capsys.readouterr().err
    assert folder.rollback("--force") == 0

    assert twin.run(between(0, DAY)) == 0
    for own in folder, folder, twin, twin:
        assert own.run(between(DAY, DAY + 12 * HOUR)) == 0
    for log in "bid_tables", "lifts", "rejected":
        parts = [out / f"{log}.jsonl", *sorted(out.glob(f"{log}-*"))]
        written = "".join(part.read_text() for part in parts)
        assert (
            written.replace("/events/", "/twin/events/") == (twin.out / parts[0].name).read_text()
        )


def test_exclude_says_that_it_cannot_undo_what_was_learned(folder, caplog):
    assert folder.run(between(0, DAY), "--exclude=2026-01-01T02:00/2026-01-01T03:00") == 0
    assert folder.run([[], [], []], "--exclude=2026-01-01T02:00/2026-01-01T03:00") == 0
    assert "exclude does not undo" not in caplog.text
    assert folder.run([[], [], []], "--exclude=2026-01-01T02:00/2026-01-01T04:00") == 0
    assert "exclude does not undo" in caplog.text


def test_orders_that_a_later_run_brings_close_their_gap(folder, tmp_path):
    twin, late = Folder(tmp_path / "twin"), "--max_lateness=1d"
    starts = [2 * DAY, 2 * DAY, 2 * DAY - 12 * HOUR]
    assert folder.run(between(0, starts), late, "--as_of=2026-01-03", "--strict") == 3
    assert folder.run(between(starts, 3 * DAY), late, "--as_of=2026-01-04", "--strict") == 0
    assert twin.run(between(0, 3 * DAY), late, "--as_of=2026-01-04") == 0
    assert json.loads((folder.out / "gaps.json").read_text()) == []
    lifts = [lines(own.out / "bid_tables.jsonl")[-2]["lift"] for own in (folder, twin)]
    assert folder.counts() == twin.counts() and lifts[0] == pytest.approx(lifts[1], rel=0.01)


def test_missing_user_id_is_told_with_what_it_is_for(folder, caplog, capsys):
    bids, wins, orders = between(0, HOUR)
    assert folder.run([[one | {"user_id": None} for one in bids], wins, orders]) == 0
    assert "user_id is needed to tie each order" in caplog.text
    (folder.path / "orders.csv").write_text("time,customer,value\n2026-01-01,ann,3\n")
    assert folder.run([[], [], []], "--conversions", folder.path / "orders.csv") == 2
    assert "user_id is needed to tie each order" in capsys.readouterr().err


def test_stream_is_read_in_its_own_zone(folder):
    (folder.path / "orders.csv").write_text("time,user_id,value\n2025-12-31 19:30,u0,3\n")
    flags = "--conversions", folder.path / "orders.csv", "--conversion_timezone=America/New_York"
    assert folder.run(between(0, HOUR), *flags) == 0
    assert ledger_in(folder.out)["conversions"]["attributed"] == 1

"""A streaming job under a backlog, a drain, a cancel and a broken feed, against a replay."""

import json
from datetime import timedelta

import lift_tests
import pytest
from logs import (
    HOUR,
    MINUTE,
    RULES,
    START,
    STREAMS,
    awkward_log,
    bid,
    ledger_in,
    lines,
    nonzero,
    rules,
    run,
    win,
    write_log,
)
from streams import StreamingJob, counts_in, messages_of, stream_settings

from bidlift.messages import InputError
from bidlift.models.base import segments
from bidlift.pipeline import learn
from bidlift.pipeline.beam import graph
from bidlift.pipeline.beam.output import saving
from bidlift.pipeline.storage import checkpoint
from bidlift.pipeline.storage.checkpoint import read_manifest

pytestmark = pytest.mark.slow

LOG = awkward_log(3, rules(), auctions=300)
END = 14 * HOUR


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    """So that even these few events leave the stages' tails."""
    monkeypatch.setattr(segments, "_FEW_ROWS", 2)


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    assert run(*write_log(folder, LOG), "--as_of", START + END, out=folder / "out") == 0
    return counts_in(folder / "out")


def hours_in(out):
    return sorted({int(row["time"][11:13]) for row in lines(out / "bid_tables.jsonl")})


def saves_in(folder):
    return [(save.time_ms - START) / HOUR for save in read_manifest(str(folder / "saved")).saves()]


def sought_back(folder):
    """What the subscriptions hold after a seek, which lands a little early."""
    since_ms = read_manifest(str(folder / "saved")).counted_ms - 30 * MINUTE
    messages = messages_of(LOG)
    return {name: [one for one in own if one[0] >= since_ms] for name, own in messages.items()}


@pytest.mark.parametrize("ordered", [True, False], ids=["ordered lists", "bags"])
def test_backlog_of_wins_holds_the_clock_and_ends_in_a_replays_counts(ordered, replayed, tmp_path):
    job = StreamingJob(stream_settings(tmp_path), messages_of(LOG), ordered=ordered, launched=END)
    job.read(END, "bids", "conversions").read(2 * HOUR, "wins")
    assert max(hours_in(tmp_path / "out")) == 2
    job.read(END)
    assert counts_in(tmp_path / "out") == replayed
    assert hours_in(tmp_path / "out") == list(range(1, 15))
    assert saves_in(tmp_path) == [2, 4, 6, 8, 10, 12, 14]


def test_latest_table_has_every_context_in_every_round_of_catching_up(tmp_path, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        "bidlift.pipeline.beam.output.writer.write_latest", lambda _, rows: sizes.append(len(rows))
    )
    StreamingJob(stream_settings(tmp_path, checkpoint=None), messages_of(LOG)).read(6 * HOUR)
    assert sizes[-6:] == [2 * 4] * 6


def test_idle_topic_stalls_no_round_and_is_a_gap(tmp_path):
    times = range(0, 30 * HOUR, MINUTE)
    log = [bid(f"a{at}", at, f"u{at}") for at in times], [], []
    log[1].extend(win(f"a{at}", at) for at in times[::2] if at < 26 * HOUR)
    job = StreamingJob(stream_settings(tmp_path, shards=1, checkpoint=None), messages_of(log))
    job.read(30 * HOUR)
    last = lines(tmp_path / "out" / "bid_tables.jsonl")[-1]
    assert (last["time"][:13], "wins_gap" in last["warnings"]) == ("2026-01-02T06", True)
    [gap] = json.loads((tmp_path / "out" / "gaps.json").read_text())
    assert (gap["stream"], gap["start"][:13]) == ("wins", "2026-01-02T01")


@pytest.mark.parametrize(("read", "shards"), [(3 * HOUR + 5 * MINUTE, 4), (None, 3)])
def test_drain_under_a_backlog_turns_no_win_into_a_loss(read, shards, replayed, tmp_path):
    unread = messages_of(LOG)
    job = StreamingJob(stream_settings(tmp_path), unread, seed=shards, launched=END)
    job.read(END, "bids", "conversions")
    if read:
        job.read(read, "wins")
    job.drain()
    assert ledger_in(tmp_path / "out")["bids"]["pending"] > 150
    StreamingJob(stream_settings(tmp_path, shards=shards), unread, launched=END).read(END)
    assert counts_in(tmp_path / "out") == replayed


def test_drain_while_rounds_are_under_way_saves_them_and_publishes_each_once(replayed, tmp_path):
    job = StreamingJob(stream_settings(tmp_path), messages_of(LOG)).read(HOUR)
    with job.stalling("ParDo(_Pool)"):
        job.read(4 * HOUR + 30 * MINUTE).drain()
    assert saves_in(tmp_path) == [2, 4, 4]
    StreamingJob(stream_settings(tmp_path), job.unread).read(END)
    assert counts_in(tmp_path / "out") == replayed
    assert len(lines(tmp_path / "out" / "bid_tables.jsonl")) == 14 * 2 * 4


def test_replay_goes_on_from_a_drain_under_a_backlog(replayed, tmp_path):
    job = StreamingJob(stream_settings(tmp_path), messages_of(LOG))
    job.read(END, "bids", "conversions").read(2 * HOUR, "wins").drain()
    for since, until in (2 * HOUR + 20, 4 * HOUR + 30 * MINUTE), (4 * HOUR + 30 * MINUTE, END):
        wins = [one for one in LOG[1] if START + since < one["time"] <= START + until]
        flags = *write_log(tmp_path / "logs", ([], wins, [])), "--as_of", START + until
        assert run(*flags, "--checkpoint", tmp_path / "saved", out=tmp_path / "out") == 0
    assert counts_in(tmp_path / "out") == replayed


@pytest.mark.parametrize(("seed", "shards"), [(1, 3), (3, 7)])
def test_cancelled_job_is_resumed_from_its_last_save_and_counts_nothing_twice(
    seed, shards, replayed, tmp_path
):
    job = StreamingJob(stream_settings(tmp_path), messages_of(LOG), seed)
    job.read(7 * HOUR, "bids").read(5 * HOUR + 30 * MINUTE, "wins", "conversions")
    assert saves_in(tmp_path)[-1] == 4
    job = StreamingJob(stream_settings(tmp_path, shards=shards), sought_back(tmp_path), seed)
    with job.stalling("ReadCheckpoint/Deal"):
        job.read(END)
    assert counts_in(tmp_path / "out") == replayed
    rows = lines(tmp_path / "out" / "bid_tables.jsonl")
    assert len(rows) == len({(row["time"], row["campaign"], row["context"]) for row in rows})
    saved = read_manifest(str(tmp_path / "saved"))
    named = {name for save in saved.saves() for name in save.checksums()}
    assert {path.name for path in (tmp_path / "saved").glob("*.bin")} == named


def test_seek_after_a_drain_adds_only_duplicates(replayed, tmp_path):
    job = StreamingJob(stream_settings(tmp_path), messages_of(LOG))
    job.read(6 * HOUR, "bids", "conversions").read(4 * HOUR + 30 * MINUTE, "wins").drain()
    StreamingJob(stream_settings(tmp_path), sought_back(tmp_path)).read(END)
    ledger, totals, _ = counts_in(tmp_path / "out")
    assert totals == replayed[1]
    assert ledger["bids"]["duplicate"] > replayed[0]["bids"]["duplicate"]
    assert ledger["conversions"]["attributed"] == replayed[0]["conversions"]["attributed"]


def test_feed_that_is_wholly_bad_is_written_by_many_keys_and_stops_nothing(tmp_path):
    unread = messages_of(LOG)
    unread["conversions"] = [(START + 1 + n * MINUTE, b"{%d" % n) for n in range(240)]
    job = StreamingJob(stream_settings(tmp_path), unread)
    for minutes in range(10, 241, 10):
        job.read(minutes * MINUTE)
    letters = [line for path in (tmp_path / "out").glob("rejected*") for line in lines(path)]
    assert sum(letter["stream"] == "conversions" for letter in letters) == 240
    assert nonzero(ledger_in(tmp_path / "out"))["conversions"] == {"read": 240, "rejected": 240}
    assert len(list((tmp_path / "out").glob(f"rejected-at-{START + HOUR}-*"))) == 3
    assert not (tmp_path / "out" / "rejected.jsonl").read_bytes()


@pytest.mark.parametrize(
    ("module", "name", "saved"),
    [(saving, "write_state", 2), (checkpoint, "remove", 4)],
    ids=["before the manifest", "after it"],
)
def test_failed_save_is_told_and_the_next_one_is_whole(
    module, name, saved, replayed, tmp_path, monkeypatch, caplog
):
    real, job = getattr(module, name), StreamingJob(stream_settings(tmp_path), messages_of(LOG))

    def refuse(*args, **more):
        if module is saving and args[1][0].data.startswith(b"BLF"):
            return real(*args, **more)  # A segment, whose failure the runner would try again.
        raise OSError("the bucket is gone")

    job.read(3 * HOUR)
    with monkeypatch.context() as patch:
        patch.setattr(module, name, refuse)
        job.read(5 * HOUR)
    assert saves_in(tmp_path)[-1] == saved and "The checkpoint was not saved" in caplog.text
    job.read(6 * HOUR)
    assert saves_in(tmp_path)[-1] == 6
    StreamingJob(stream_settings(tmp_path), sought_back(tmp_path)).read(END)
    assert counts_in(tmp_path / "out") == replayed


def test_drain_ends_though_another_job_has_saved(tmp_path, caplog):
    first, second = (StreamingJob(stream_settings(tmp_path), messages_of(LOG)) for _ in range(2))
    first.read(2 * HOUR)
    saved = (tmp_path / "saved" / "checkpoint.json").read_bytes()
    second.read(HOUR).drain()
    assert "Another run has saved" in caplog.text
    assert (tmp_path / "saved" / "checkpoint.json").read_bytes() == saved


def updated(job, settings):
    """A job that takes over the state, timers and elements of another, step by step."""
    successor = StreamingJob(settings, job.unread, updates=True)
    for label, step in successor.runner.steps.items():
        step.keyed, step.queue[:0] = job.runner.steps[label].keyed, job.runner.steps[label].queue
    return successor


@pytest.mark.parametrize("before", [None, "elsewhere"])
def test_update_can_name_a_checkpoint_which_then_holds_the_whole_window(before, replayed, tmp_path):
    settings = stream_settings(tmp_path, checkpoint=before and str(tmp_path / before))
    job = StreamingJob(settings, messages_of(LOG)).read(4 * HOUR)
    job.runner.stalled = "ParDo(Keep)"
    updated(job.read(5 * HOUR), stream_settings(tmp_path)).read(6 * HOUR)
    StreamingJob(stream_settings(tmp_path), sought_back(tmp_path)).read(END)
    assert counts_in(tmp_path / "out") == replayed


def test_update_is_not_given_the_checkpoint_again_before_or_after_a_step(replayed, tmp_path):
    StreamingJob(stream_settings(tmp_path), messages_of(LOG)).read(4 * HOUR)
    job = StreamingJob(stream_settings(tmp_path), sought_back(tmp_path)).read(4 * HOUR + MINUTE)
    job = updated(job, stream_settings(tmp_path, max_bid=5.0)).read(7 * HOUR)
    updated(job, stream_settings(tmp_path, checkpoint=f"{tmp_path}/saved/")).read(END)
    assert counts_in(tmp_path / "out") == replayed
    assert saves_in(tmp_path)[-1] == 14
    with pytest.raises(InputError, match="only to an empty folder"):
        graph._updating(stream_settings(tmp_path, checkpoint="other"), checkpoint.Checkpoint(1))


def test_update_that_changes_a_campaigns_auction_forgets_its_prices(tmp_path, caplog):
    job = StreamingJob(stream_settings(tmp_path, checkpoint=None), messages_of(LOG)).read(2 * HOUR)
    changed = stream_settings(
        tmp_path, checkpoint=None, campaigns={"x": {"auction": "first_price"}}
    )
    updated(job, changed).read(4 * HOUR)
    assert caplog.text.count("forgets the rivals' prices") == 1 and "'x'" in caplog.text


def test_state_is_empty_once_all_has_expired(tmp_path):
    settings = stream_settings(tmp_path, refund_window=timedelta(0), checkpoint_every=timedelta(1))
    job = StreamingJob(settings, messages_of(LOG)).read(6 * HOUR)

    def stored():
        states = (
            job.keyed(name).states.items() for name in ("_Settle", "_DropRepeats", "_Attribute")
        )
        return [
            sum(len(one.values) for (_, name), one in own if name == "segments") for own in states
        ]

    assert all(stored())
    job.read(20 * HOUR)
    assert stored() == [0] * 3


def test_stream_with_a_list_of_users_gives_a_replays_lift(tmp_path):
    shop = lift_tests.Shop.of(users=1500, auctions=3000)
    held_out = shop.coin < 0.3
    logs = lift_tests.impressions(*shop.logs(held_out[shop.user]))
    logs = [one[one.time > START] for one in logs]
    shop.listed(held_out).to_csv(listed := tmp_path / "list.csv")
    settings = {"assignments": str(listed), "round": timedelta(days=1)}
    settings |= {"attribution_window": timedelta(days=2)}
    messages = {
        stream: sorted((row["time"], json.dumps(row).encode()) for row in one.to_dict("records"))
        for stream, one in zip(STREAMS, logs, strict=True)
    }
    end = lift_tests.DAYS * 24 * HOUR
    StreamingJob(stream_settings(tmp_path, checkpoint=None, **settings), messages).read(end)
    replay = learn(*logs, **RULES | settings, as_of=START + end)
    last = [row for row in lines(tmp_path / "out" / "bid_tables.jsonl") if row["context"] == "web"]
    assert last[-1]["lift"] == pytest.approx(replay.table["lift"][0].as_py(), rel=0.01)
    assert last[-1]["lift"] == pytest.approx(lift_tests.LIFT, rel=0.5) and not last[-1]["warnings"]

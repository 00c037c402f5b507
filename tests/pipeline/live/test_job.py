import csv
import itertools
import json
import random
import re
import signal
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import emulator
import pytest
from live_job import SETTINGS, STREAMS, Job, auction, make_topics, publisher, send

from bidlift.messages import BidTable, LiftSummary, Rejected, decode_row
from bidlift.messages.reading.payloads import Message
from bidlift.messages.wire.codecs import encode_datum
from bidlift.pipeline.beam.graph import run_micro_batch
from bidlift.pipeline.cli import main
from bidlift.pipeline.live import journal
from bidlift.pipeline.pubsub.topics import subscription_of
from bidlift.pipeline.settings.declared import Settings

pubsub = emulator.pubsub


@contextmanager
def steady_traffic(pubsub, topics):
    """Sends auctions while it is entered. The list that it gives holds their numbers."""
    sent, stop = [], threading.Event()

    def work():
        while not stop.wait(0.1):
            numbers = range(len(sent), len(sent) + 10)
            send(pubsub, topics, [event for number in numbers for event in auction(number)])
            sent.extend(numbers)

    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def ledger_of(auctions):
    """The ledger of a job that has missed nothing, for a multiple of ten auctions."""
    half, fifth = auctions // 2, auctions // 5
    none = {"pending": 0, "duplicate": 0, "rejected": 0, "filtered": 0}
    return {
        "bids": {"read": auctions, "won": half, "lost": half, **none},
        "wins": {"read": half, "matched": half, **none},
        "conversions": {"read": fifth, "attributed": fifth, "unattributed": 0, **none},
    }


def totals(job):
    row = BidTable(saved=job.out / "latest.csv").row("news")
    return row.auctions, row.wins, row.conversions, row.spend


@pytest.mark.slow
def test_tables_come_every_round_while_conversions_are_silent_and_junk_is_a_dead_letter(
    pubsub, tmp_path
):
    topics = make_topics(pubsub, "quiet")
    lifts = pubsub.subscribe(topics["lift_topic"])
    with Job(pubsub, tmp_path, topics, checkpoint=None).start() as job:
        [(_, first)], [(_, second)], [(_, third)] = auction(1), auction(3), auction(7)
        forms = encode_datum("bid", first, "avro"), encode_datum("bid", second, "json")
        pubsub.publish(topics["bids"], b"\xff\x00 junk", *forms, json.dumps(third).encode())
        shown = job.wait_for_row(lambda row: (row.context, row.auctions) == ("news", 3))
        for rounds in (1, 2, 3):
            due = shown.time + timedelta(seconds=rounds)
            job.wait_for_row(lambda row, due=due: (row.context, row.time) == ("news", due))
        ledger = job.stop(signal.SIGINT)

    assert (ledger["bids"]["lost"], ledger["bids"]["rejected"]) == (3, 1)
    [letter] = pubsub.drain(subscription_of(topics["rejected_topic"]))
    assert "junk" in decode_row(Rejected, letter).raw
    assert {decode_row(LiftSummary, data).context for data in pubsub.drain(lifts)} == {"news", "*"}
    assert (job.out / "report.html").exists()
    assert "Traceback" not in job.log


@pytest.mark.slow
def test_every_message_twice_counts_once_and_a_late_conversion_finds_its_auction(pubsub, tmp_path):
    topics = make_topics(pubsub, "twice")
    events = [event for number in range(200) for event in auction(number)]
    late = events.pop(next(n for n, (stream, _) in enumerate(events) if stream == "conversions"))
    with Job(pubsub, tmp_path, topics, win_timeout="4s").start() as job:
        send(pubsub, topics, events + events)
        job.settle(4)
        send(pubsub, topics, [late, late])
        job.settle(0)
        assert job.stop() == {
            stream: counts | {"read": 2 * counts["read"], "duplicate": counts["read"]}
            for stream, counts in ledger_of(200).items()
        }
    assert totals(job) == (200, 100, 40, 50.0)


def test_every_message_twice_gives_the_very_same_table(tmp_path):
    events = [event for number in range(200) for event in auction(number)]
    topics = {stream: f"projects/p/topics/{stream}" for stream in STREAMS}
    end_ms = events[-1][1]["time"] + 3_600_000

    def table(name, delays_ms):
        messages = {stream: [] for stream in STREAMS}
        for delay_ms, (stream, event) in itertools.product(delays_ms, events):
            data, number = json.dumps(event).encode(), len(messages[stream])
            messages[stream].append(Message(data, event["time"] + delay_ms, str(number)))
        folders = {"out": str(tmp_path / name), "checkpoint": str(tmp_path / f"{name}-state")}
        settings = Settings(auction="second_price", max_bid=9000, shards=2, **topics, **folders)
        run_micro_batch(settings, settings.checkpoint, messages, end_ms, "")
        return (tmp_path / name / "bid_tables.jsonl").read_text()

    assert table("twice", [0, 5000]) == table("once", [0]) != ""


@pytest.mark.slow
def test_job_killed_at_five_random_moments_counts_every_event_once(pubsub, tmp_path):
    topics, rng = make_topics(pubsub, "killed"), random.Random(4)
    with Job(pubsub, tmp_path, topics, win_timeout="4s") as job:
        with steady_traffic(pubsub, topics) as sent:
            for moment in ("messages:", "Reading", "messages:", "messages:", "messages:"):
                job.start().wait_for(lambda moment=moment: moment in job.log)
                time.sleep(rng.uniform(0, 1.5))
                job.kill()
        job.start().settle(4)
        assert job.stop() == ledger_of(len(sent))
    assert totals(job) == (len(sent), len(sent) // 2, len(sent) // 5, len(sent) / 4)


@pytest.mark.slow
def test_outage_longer_than_win_timeout_turns_no_win_into_a_loss(pubsub, tmp_path):
    topics = make_topics(pubsub, "outage")
    with (
        emulator.Proxy(pubsub.port) as proxy,
        Job(pubsub, tmp_path, topics, proxy.address, win_timeout="4s").start() as job,
    ):
        job.wait_for(lambda: "messages:" in job.log)
        events = [event for number in range(100) for event in auction(number)]
        # The job has the bids, and their wins are published once it is cut off from them.
        send(pubsub, topics, [event for event in events if event[0] == "bids"])
        time.sleep(0.3)
        proxy.cut()
        send(pubsub, topics, [event for event in events if event[0] != "bids"])
        time.sleep(7)
        proxy.mend()
        job.settle(0)
        assert job.stop() == ledger_of(100)
    assert "The clock waits" in job.log


@pytest.mark.slow
def test_backlog_larger_than_a_micro_batch_is_worked_off_in_parts(
    pubsub, tmp_path, monkeypatch, capsys
):
    topics = make_topics(pubsub, "backlog")
    with steady_traffic(pubsub, topics) as sent:
        emulator.wait_for(lambda: len(sent) >= 300)
    monkeypatch.setattr(journal, "BATCH_MESSAGES", len(sent))
    summary = tmp_path / "summary.json"

    def stop_when_done():
        with suppress(AssertionError):
            emulator.wait_for(
                lambda: summary.exists() and json.loads(summary.read_text()) == ledger_of(len(sent))
            )
        # If the job has failed already, the signal would stop pytest instead.
        if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)

    threading.Thread(target=stop_when_done, daemon=True).start()
    given = SETTINGS | topics | {"out": tmp_path}
    assert main(["run", *(f"--{name}={value}" for name, value in given.items())]) == 0
    assert json.loads(summary.read_text()) == ledger_of(len(sent))
    bids = [int(count) for count in re.findall(r"(\d+) of bids", capsys.readouterr().out)]
    assert sum(bids) == len(sent) > max(bids)


@pytest.mark.slow
def test_live_job_goes_on_from_a_replay(pubsub, tmp_path):
    earlier = (datetime.now(UTC) - timedelta(minutes=1)).isoformat()
    files = {
        "bids": [
            ["auction_id", "time", "context", "bid", "user_id"],
            ["a", earlier, "news", 1, "u"],
        ],
        "wins": [["auction_id", "time", "price"], ["a", earlier, 0.5]],
        "conversions": [["user_id", "time", "value"]],
    }
    for stream, lines in files.items():
        with (tmp_path / f"{stream}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(lines)
    topics = make_topics(pubsub, "resumed")
    paths = {stream: tmp_path / f"{stream}.csv" for stream in STREAMS}
    with Job(pubsub, tmp_path, topics, **paths).start() as replay:
        assert replay.process.wait(120) == 0, replay.log
    with Job(pubsub, tmp_path, topics).start() as job, publisher(topics) as events:
        events.conversion("u", 5.0)
        job.wait_for_row(lambda row: (row.context, row.conversions) == ("news", 1))
        job.stop()
    assert totals(job) == (1, 1, 1, 0.5)


@pytest.mark.slow
def test_subscription_deleted_under_a_running_job_stops_it_with_the_cause(pubsub, tmp_path):
    topics = make_topics(pubsub, "deleted")
    with Job(pubsub, tmp_path, topics).start() as job:
        job.wait_for(lambda: "Reading" in job.log)
        pubsub.subscriber.delete_subscription(subscription=subscription_of(topics["wins"]))
        assert job.process.wait(120) == 2
    assert "deleted-wins-bidlift does not exist" in job.log


@pytest.mark.parametrize(
    ("setting", "value", "advice"),
    [
        ("wins", "projects/{}/topics/nowhere", "bidlift topics"),
        ("wins", "projects/{}/subscriptions/nowhere", "bidlift topics"),
        ("lift_topic", "projects/{}/topics/nowhere", "bidlift topics"),
        ("wins", "projects/{}/topics/refused-bids", "a subscription of its own"),
        ("topic_encoding", "json", "takes avro, not json"),
        ("checkpoint", "gs://bucket/checkpoint", "local folder"),
    ],
)
def test_mistake_is_refused_before_any_message_is_read(pubsub, capsys, setting, value, advice):
    topics = make_topics(pubsub, "refused")
    pubsub.publish(topics["bids"], b"waiting")
    given = topics | {"auction": "first_price", "max_bid": 1, setting: value.format(pubsub.name)}
    assert main(["run", *(f"--{name}={value}" for name, value in given.items())]) == 2
    assert advice in capsys.readouterr().err
    assert pubsub.drain(subscription_of(topics["bids"])) == [b"waiting"]

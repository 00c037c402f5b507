"""The last good table is served whatever befalls the source."""

import shutil
import threading
import time
from datetime import UTC, datetime
from unittest.mock import Mock

import emulator
import pytest
from emulator import wait_for
from live_job import Job, auction, make_topics, send
from served import Client, append, finish_run, lines, round_of, serve

from bidlift.messages.wire.codecs import encode_row
from bidlift.pipeline.serving import topic_source
from bidlift.pipeline.serving.folder_source import FolderSource
from bidlift.pipeline.serving.follower import Follower
from bidlift.pipeline.storage.out_folder import clear_logs, extend_log, write_latest

pubsub = emulator.pubsub


def publish(pubsub, topic, rows):
    pubsub.publish(topic, *(encode_row(row, "avro") for row in rows))


def cut_short(folder):
    (folder / "bid_tables.jsonl").write_bytes(lines(round_of(1) + round_of(2)[:2]))


def becomes_a_folder(folder):
    (folder / "bid_tables.jsonl").unlink()
    (folder / "bid_tables.jsonl").mkdir()


@pytest.mark.parametrize(
    "harm",
    [
        lambda folder: append(folder, lines(round_of(3))[:-20]),
        lambda folder: append(folder, lines(round_of(3)[:2])),
        lambda folder: append(folder, b"\x00\xff junk\n"),
        lambda folder: (folder / "bid_tables.jsonl").write_bytes(b""),
        cut_short,
        becomes_a_folder,
        shutil.rmtree,
    ],
    ids=["torn line", "torn round", "junk", "emptied", "cut", "unreadable", "gone"],
)
def test_folder_that_fails_is_told_and_followed_again(tmp_path, harm):
    finish_run(tmp_path, round_of(1), round_of(2))
    with serve(tmp_path) as client:
        harm(tmp_path)
        assert client.wait_for_failure()
        assert (client.rows(), client.get("/healthz").status) == (round_of(2), 200)
        assert b"bidlift_source_up 0" in client.get("/metrics").data
        shutil.rmtree(tmp_path, ignore_errors=True)
        tmp_path.mkdir()
        finish_run(tmp_path, round_of(2), round_of(3))
        client.wait_for_rows(round_of(3))
        wait_for(lambda: b"bidlift_source_up 1" in client.get("/metrics").data)


def test_older_table_is_served_only_once_a_run_has_finished_with_it(tmp_path):
    finish_run(tmp_path, round_of(5))
    with serve(tmp_path) as client:
        (tmp_path / "latest.csv").unlink()
        (tmp_path / "bid_tables.jsonl").write_bytes(lines(round_of(1)))
        assert "no longer holds" in client.wait_for_failure()
        assert client.rows() == round_of(5)
        finish_run(tmp_path, round_of(1), round_of(2))
        client.wait_for_rows(round_of(2))


def test_unit_of_a_new_run_applies_only_with_its_table(tmp_path):
    finish_run(tmp_path, round_of(1))
    (tmp_path / "run.json").write_text('{"price_unit": "cpm"}')
    with serve(tmp_path) as client:
        clear_logs(str(tmp_path))
        (tmp_path / "run.json").write_text('{"price_unit": "impression"}')
        client.wait_for_failure()
        assert client.rows("/table?price_unit=impression") is None
        finish_run(tmp_path, round_of(1, bid=0.001))
        wait_for(lambda: client.get("/table?price_unit=cpm").status == 409)
        assert client.rows("/table?price_unit=impression") == round_of(1, bid=0.001)


def test_polls_see_only_whole_rounds_in_order_while_the_log_grows(tmp_path):
    contexts = [*(f"c{n:03d}" for n in range(50)), "*"]
    log = b"".join(lines(round_of(number, contexts)) for number in range(2, 12))
    append(tmp_path, lines(round_of(1, contexts)))

    def write():
        for start in range(0, len(log), 5000):
            append(tmp_path, log[start : start + 5000])
            time.sleep(0.06)

    with serve(tmp_path) as client:
        (writer := threading.Thread(target=write)).start()
        seen = [1]
        while seen[-1] < 11:
            rows = client.rows()
            seen.append(int(rows[0].bid))
            assert rows == round_of(seen[-1], contexts)
        writer.join()
    assert seen == sorted(seen)


def test_round_is_encoded_once_though_the_log_and_latest_csv_change_apart(tmp_path):
    finish_run(tmp_path, round_of(1))
    with Follower(str(tmp_path), None, None) as follower:
        append(tmp_path, lines(round_of(2)))
        wait_for(lambda: follower.snapshot.rows == round_of(2))
        first = follower.snapshot
        write_latest(str(tmp_path), lines(round_of(2)).splitlines())
        wait_for(lambda: follower.snapshot is not first)
        assert follower.snapshot.body is first.body


def test_bucket_is_read_again_when_a_round_has_been_written(bucket):
    folder, served, size = "gs://ads/out", [], 0
    source = FolderSource(folder)
    for number in 1, 10:
        assert source.look(served) is None
        size = extend_log(folder, "bid_tables", [lines(round_of(number))], size, number)
        write_latest(folder, lines(round_of(number)).splitlines())
        served = source.look(served)
        assert (served, source.failure) == (round_of(number), None)


def test_server_starts_from_its_cache_when_the_source_has_nothing(tmp_path):
    cache = str(tmp_path / "kept" / "table.jsonl")
    with serve(tmp_path, cache=cache) as client:
        assert client.get("/table").status == client.get("/healthz").status == 503
        append(tmp_path, lines(round_of(1)))
        client.wait_for_rows(round_of(1))
    (tmp_path / "bid_tables.jsonl").unlink()
    with serve(tmp_path, cache=cache) as client:
        assert client.rows() == round_of(1)


def test_topics_round_is_served_when_its_last_row_comes_even_after_an_outage(pubsub, monkeypatch):
    monkeypatch.setattr(topic_source, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(topic_source, "_FIRST_QUIET_SECONDS", 0.5)
    monkeypatch.setattr(topic_source, "_JUDGE_SECONDS", 0.2)
    monkeypatch.setattr(topic_source, "_STUCK_SECONDS", 0.5)
    topic = pubsub.topic("tables")
    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        with serve(pubsub.subscribe(topic, ack_seconds=1)) as client:
            publish(pubsub, topic, round_of(2)[::-1])
            client.wait_for_rows(round_of(2))
            pubsub.publish(topic, b"junk")
            publish(pubsub, topic, round_of(1) + round_of(3)[1:])
            assert "lacks rows" in client.wait_for_failure()
            proxy.cut()
            wait_for(lambda: "did not answer" in client.wait_for_failure())
            assert client.rows() == round_of(2)
            publish(pubsub, topic, round_of(3)[:1])
            proxy.mend()
            client.wait_for_rows(round_of(3))


def test_job_that_catches_up_a_context_at_a_time_is_not_taken_for_one_with_fewer(monkeypatch):
    clock = Mock(return_value=0.0)
    monkeypatch.setattr(topic_source, "monotonic", clock)
    monkeypatch.setattr(topic_source, "Subscriber", subscriber := Mock())
    subscriber.return_value.failure = None
    source, served = topic_source.TopicSource("topic", has_table=True), round_of(1)
    deliver = subscriber.call_args.args[1]

    def after(seconds, rounds=(), context=None):
        for number in rounds:
            deliver(round_of(number, [context]))
        clock.return_value += seconds
        return source.look(served)

    assert [after(50, (2, 3), "*"), after(50, (2, 3), "news"), after(50)] == [None] * 3
    served = after(1, (2, 3), "sport")
    assert served == round_of(3)
    assert [after(1, (4, 5), "*"), after(1, (4, 5), "news"), after(50)] == [None] * 3
    assert (after(20), source.failure) == (round_of(5, ("news", "*")), None)


@pytest.mark.slow
def test_live_job_serves_the_rows_that_it_publishes(pubsub, tmp_path):
    topics = make_topics(pubsub, "served")
    with Job(pubsub, tmp_path, topics, listen=0).start() as job:
        job.wait_for(lambda: "Reading" in job.log)
        client = Client(job.log.splitlines()[0].split()[-1])
        assert client.get("/healthz").status == 503
        send(pubsub, topics, [event for number in range(20) for event in auction(number)])
        news, unseen = job.wait_for(client.rows)
        assert job.wait_for_row(lambda row: (row.context, row.time) == ("news", news.time)) == news
        assert unseen.context == "*" and news.time < datetime.now(UTC)
        assert client.get("/healthz").status == 200
        job.stop()

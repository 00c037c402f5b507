import json
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import emulator
import pytest

from bidlift.messages import EventPublisher, InputError, PublishError
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.pipeline.pubsub.topics import create_topics, subscription_of

pubsub = emulator.pubsub
STREAMS = ("bids", "wins", "conversions")
OFFLINE = {stream: f"projects/p/topics/{stream}" for stream in STREAMS}
SOON = timedelta(milliseconds=300)


def make_topics(pubsub, encoding=None):
    topics = {stream: pubsub.path(stream) for stream in STREAMS}
    list(create_topics(topics, "avro", encoding))
    return topics


def received(pubsub, topic):
    batches = pubsub.drain(subscription_of(topic))
    return [json.loads(line) for batch in batches for line in batch.splitlines()]


@pytest.mark.parametrize("encoding", [None, "avro", "json"])
def test_pipeline_reads_what_the_publisher_sends(pubsub, encoding):
    topics = make_topics(pubsub, encoding)
    now = datetime.now(UTC).replace(microsecond=123000)
    now_ms = round(now.timestamp() * 1000)
    with EventPublisher(**topics, encoding=encoding) as events:
        events.bid("007", "Zürich", 2.5, user_id="u1", campaign="shoes", time=now)
        events.bid("008", "line\nbreak", 0.0, user_id="u2", holdout=True, time=now)
        events.win("007", 1.25, time=now)
        events.win("008", won=False, min_to_win=3.0, time=now)
        events.conversion("u1", -20.0, conversion_id="refund", time=now)

    def read(stream, *columns):
        payloads = pubsub.drain(subscription_of(topics[stream]))
        messages = [Message(data, now_ms, str(n)) for n, data in enumerate(payloads)]
        parsed = next(read_messages(messages, stream, Layout(stream)))
        assert not parsed.rejected
        assert set(parsed.table["time"].to_pylist()) == {now_ms}
        return sorted(zip(*(parsed.table[name].to_pylist() for name in columns), strict=True))

    assert read("bids", "auction_id", "context", "bid", "user_id", "campaign", "holdout") == [
        ("007", "Zürich", 2.5, "u1", "shoes", False),
        ("008", "line\nbreak", 0.0, "u2", "default", True),
    ]
    win, loss = read("wins", "auction_id", "won", "price", "min_to_win")
    assert (win[:3], loss[:2], loss[3]) == (("007", True, 1.25), ("008", False), 3.0)
    assert read("conversions", "key", "value", "conversion_id") == [("u1", -20.0, "refund")]


@pytest.mark.parametrize("encoding", [None, "avro", "json"])
def test_id_that_is_no_valid_text_is_sent_escaped(monkeypatch, encoding):
    monkeypatch.setattr("bidlift.messages.client.publisher.Outbox", outbox := Mock())
    with EventPublisher(**OFFLINE, encoding=encoding) as events:
        events.bid("a", "Zürich", 2.5, user_id="u\ud800")
    message = Message(outbox.return_value.add.call_args.args[1], time.time_ns() // 10**6, "1")
    [bid] = next(read_messages([message], "bids", Layout("bids"))).table.to_pylist()
    assert (bid["context"], bid["user_id"]) == ("Zürich", "u\\ud800")


def test_events_from_many_threads_all_arrive_once_in_few_messages(pubsub):
    topics = make_topics(pubsub)

    def work(worker):
        for n in range(10_000):
            events.bid(f"{worker}-{n}", "news", 1.0)

    with EventPublisher(**topics) as events:
        threads = [threading.Thread(target=work, args=(worker,)) for worker in range(4)]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
    batches = pubsub.drain(subscription_of(topics["bids"]))
    ids = [json.loads(line)["auction_id"] for batch in batches for line in batch.splitlines()]
    assert len(ids) == len(set(ids)) == 40_000
    assert len(batches) < 400
    assert max(map(len, batches)) <= 250_000


def test_lone_event_is_sent_without_a_flush(pubsub):
    topics = make_topics(pubsub)
    with EventPublisher(**topics) as events:
        events.win("a1")
        [event] = emulator.wait_for(lambda: received(pubsub, topics["wins"]))
    assert event["auction_id"] == "a1"


@pytest.fixture
def sent(monkeypatch):
    """Each request's stream and messages, in order, with no Pub/Sub behind them."""
    requests = []
    monkeypatch.setattr("bidlift.messages.client.outbox.publisher_client", Mock)
    monkeypatch.setattr(
        "bidlift.messages.client.outbox.publish_once",
        lambda _, topic, payloads: requests.append((topic.rpartition("/")[2], payloads)),
    )
    return requests


def test_bids_share_a_message_for_a_second_and_wins_go_ahead_of_them(sent):
    with EventPublisher(**OFFLINE) as events:
        started = time.monotonic()
        events.bid("a1", "news", 1.0)
        events.win("a1")
        emulator.wait_for(lambda: sent)
        events.bid("a2", "news", 1.0)
        emulator.wait_for(lambda: len(sent) > 1)
        assert time.monotonic() - started >= 1
    assert [(stream, batch.count(b"\n")) for stream, [batch] in sent] == [("wins", 1), ("bids", 2)]


def test_steady_wins_do_not_hold_the_bids_back(sent):
    with EventPublisher(**OFFLINE) as events:
        events.bid("a1", "news", 1.0)
        emulator.wait_for(lambda: events.win("a1") or "bids" in dict(sent), seconds=10)


def test_linger_that_is_given_holds_for_wins_too(sent):
    with EventPublisher(**OFFLINE, linger=timedelta(hours=1)) as events:
        events.win("a1")
        time.sleep(0.4)
        assert not sent
    assert len(sent) == 1


def test_event_too_large_for_dataflow_is_handed_back_and_the_rest_go_on(sent):
    with EventPublisher(**OFFLINE) as events:
        with pytest.raises(PublishError, match="Dataflow takes") as caught:
            events.bid("a1", "x" * 7_000_000, 1.0)
        events.win("a1")
    assert list(caught.value.unsent) == [OFFLINE["bids"]]
    assert list(dict(sent)) == ["wins"]


def test_conversions_get_ids_so_that_a_retry_cannot_count_twice(pubsub):
    topics = make_topics(pubsub)
    with EventPublisher(**topics) as events:
        events.conversion("u1", 5.0)
        events.conversion("u1", 5.0)
    assert len({one["conversion_id"] for one in received(pubsub, topics["conversions"])}) == 2


def test_events_wait_out_an_outage(pubsub, monkeypatch):
    topics = make_topics(pubsub)
    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        with EventPublisher(**topics) as events:
            proxy.cut()
            events.win("a1")
            with pytest.raises(PublishError, match="1 events still wait"):
                events.flush(SOON)
            proxy.mend()
    assert [event["auction_id"] for event in received(pubsub, topics["wins"])] == ["a1"]


def test_full_buffer_and_early_close_hand_back_every_event(pubsub, monkeypatch):
    topics = make_topics(pubsub)
    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        proxy.cut()
        events = EventPublisher(**topics, max_buffer_bytes=1000)
        with pytest.raises(PublishError, match="buffer is full") as full:
            for n in range(100):
                events.win(str(n))
        with pytest.raises(PublishError, match="were not sent") as closed:
            events.close(SOON)
    unsent = closed.value.unsent[topics["wins"]] + full.value.unsent[topics["wins"]]
    assert [json.loads(event)["auction_id"] for event in unsent] == list(map(str, range(n + 1)))
    with pytest.raises(PublishError, match="closed"):
        events.win("late")


def test_missing_topic_is_reported_and_the_others_go_on(pubsub):
    topics = make_topics(pubsub) | {"wins": pubsub.path("nowhere")}
    with EventPublisher(**topics) as events:
        events.bid("a1", "news", 1.0)
        events.win("a1")
        with pytest.raises(PublishError, match=r"nowhere does not exist.*bidlift topics") as caught:
            events.flush()
    assert list(caught.value.unsent) == [topics["wins"]]
    assert len(received(pubsub, topics["bids"])) == 1


def test_batch_to_a_topic_with_a_schema_says_to_give_the_encoding(pubsub):
    events = EventPublisher(**make_topics(pubsub, "avro"))
    events.bid("a1", "news", 1.0)
    with pytest.raises(PublishError, match="give the publisher its encoding"):
        events.close()


def test_mistakes_are_refused_at_the_call(pubsub):
    with pytest.raises(InputError, match="projects/PROJECT/topics/NAME"):
        EventPublisher(bids="bids")
    with EventPublisher(conversions=pubsub.topic("conversions")) as events:
        with pytest.raises(InputError, match="no topic for wins"):
            events.win("a1")
        with pytest.raises(InputError, match="names no zone"):
            events.conversion("u1", time=datetime(2026, 1, 1))
        with pytest.raises(InputError, match="finite"):
            events.conversion("u1", float("nan"))


def test_bidder_that_forgets_to_close_loses_nothing_and_loads_nothing_heavy(pubsub):
    topics = make_topics(pubsub)
    script = f"""
import sys
from bidlift.messages import BidTable, EventPublisher
assert not {{"grpc", "fastavro"}} & set(sys.modules)
EventPublisher(wins={topics["wins"]!r}).win("a1")
BidTable({topics["bids"]!r}).close()
assert not {{"apache_beam", "numpy", "pyarrow"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    assert len(received(pubsub, topics["wins"])) == 1


def test_type_travels_in_a_batch_and_is_refused_where_a_schema_would_drop_it(monkeypatch):
    outbox = Mock()
    monkeypatch.setattr("bidlift.messages.client.publisher.Outbox", lambda *_: outbox)
    topic = "projects/p/topics/conversions"
    with EventPublisher(conversions=topic) as events:
        events.conversion("u", type="signup")
        events.conversion("u", 3.0)
    typed, plain = (json.loads(call.args[1]) for call in outbox.add.call_args_list)
    assert (typed["type"], "value" in typed, "type" in plain) == ("signup", False, False)
    for encoding in ("avro", "json"):
        with EventPublisher(conversions=topic, encoding=encoding) as events:
            with pytest.raises(InputError, match="cannot carry 'signup'"):
                events.conversion("u", type="signup")
            events.conversion("u", 3.0, type="")
    assert outbox.add.call_count == 4


def test_currency_line_and_loss_reason_reach_the_pipeline(monkeypatch):
    outbox = Mock()
    monkeypatch.setattr("bidlift.messages.client.publisher.Outbox", lambda *_: outbox)
    topics = {stream: f"projects/p/topics/{stream}" for stream in STREAMS}
    with EventPublisher(**topics) as events:
        events.conversion("u", 5, currency="EUR", line_id="2")
        for reason in 0, 102:
            events.win("a", loss_reason=reason)
    order, *notices = (Message(call.args[1], 1 << 50, "") for call in outbox.add.call_args_list)
    (row,) = next(read_messages([order], "", Layout("conversions"))).table.to_pylist()
    assert (row["currency"], row["line_id"]) == ("EUR", "2")
    assert next(read_messages(notices, "", Layout("wins"))).table["won"].to_pylist() == [
        True,
        False,
    ]
    with EventPublisher(**topics, encoding="avro") as events:
        with pytest.raises(InputError, match="has no currency"):
            events.conversion("u", 5, currency="EUR")
        with pytest.raises(InputError, match="has no loss_reason"):
            events.win("a", loss_reason=102)

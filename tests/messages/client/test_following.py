"""The shared vectors, following a server, and starting again."""

import json
import subprocess
import sys
from datetime import timedelta

import emulator
import pytest
from emulator import wait_for
from served import VECTORS, append, finish_run, lines, round_of, serve

from bidlift.messages import BidTable, InputError, Offer
from bidlift.messages.client import bid_table, subscriber
from bidlift.messages.wire.codecs import encode_row
from bidlift.messages.wire.tables import decode_table

pubsub = emulator.pubsub
OFTEN = {"poll_every": timedelta(milliseconds=20)}
BIDDER = """
import sys
from datetime import timedelta
from bidlift.messages import BidTable
table = BidTable(sys.argv[1], cache=sys.argv[2], poll_every=timedelta(milliseconds=20))
for _ in sys.stdin:
    print(table.offer("news").bid, flush=True)
"""


@pytest.mark.parametrize("suite", VECTORS["suites"], ids=lambda suite: suite["name"])
def test_vectors(suite, monkeypatch):
    table = BidTable(**{f"opening_{name}": value for name, value in suite["opening"].items()})
    for row in decode_table(json.dumps(suite["table"])) if suite["table"] else ():
        table.update(row)
    for case in suite["cases"]:
        monkeypatch.setattr(bid_table, "random", lambda case=case: case["random"])
        assert table.offer(case["context"], case["user_id"], case["campaign"]) == Offer(
            **case["offer"]
        ), case


@pytest.mark.parametrize("vector", VECTORS["hashes"], ids=lambda vector: vector["user_id"])
def test_user_is_held_out_just_above_its_hash(vector):
    tables = (BidTable(opening_holdout=(vector["hash"] + more) / 2**32) for more in (0, 1))
    assert [table.offer("news", vector["user_id"]).holdout for table in tables] == [False, True]


@pytest.mark.parametrize("vector", VECTORS["refused"], ids=lambda vector: vector["why"])
def test_unsound_table_is_refused(vector):
    with pytest.raises(ValueError, match=r"row|Row"):
        decode_table(json.dumps(vector["table"]))


def test_population_of_the_vectors():
    want = VECTORS["population"]
    table = BidTable(opening_holdout=want["holdout"])
    held = [n for n in range(want["count"]) if table.offer("news", f"{want['prefix']}{n}").holdout]
    assert (len(held), sum(held)) == (want["held_out"], want["sum"])


def test_table_has_the_servers_at_once_and_takes_each_new_one_whole(tmp_path):
    finish_run(tmp_path, round_of(5))
    with serve(tmp_path) as server, BidTable(server.url, **OFTEN) as table:
        assert (table.offer("sport").bid, table.stale) == (5.0, False)
        wait_for(lambda: b'status="304"' in server.get("/metrics").data)
        finish_run(tmp_path, older := round_of(2, ("news", "*"), holdout=0.999999))
        wait_for(lambda: table.time == older[0].time)
        assert table.row("sport") == older[-1]
        assert table.offer("news", "user", "no such campaign").holdout


def test_table_outlives_the_server_and_finds_the_next(tmp_path, caplog):
    append(tmp_path, lines(round_of(1)))
    with serve(tmp_path) as server:
        table = BidTable(f"{server.url}/table", **OFTEN)
    with table:
        wait_for(lambda: "Bidding goes on" in caplog.text)
        assert table.offer("news").bid == 1.0
        append(tmp_path, lines(round_of(2)))
        with serve(tmp_path, port=server.port):
            wait_for(lambda: table.offer("news").bid == 2.0)


def test_address_may_name_a_campaign_even_one_that_has_no_rows_yet(tmp_path):
    append(tmp_path, lines(round_of(1, campaigns=("hats", "shoes"))))
    with serve(tmp_path) as server:
        table = BidTable(saved=f"{server.url}/?campaign=shoes", opening_bid=0.5)
        assert [table.offer("news", campaign=name).bid for name in ("hats", "shoes")] == [0.5, 1]
        assert BidTable(saved=f"{server.url}/table?campaign=boots").stale


def test_wrong_token_or_address_is_refused_at_the_start(tmp_path, monkeypatch):
    append(tmp_path, lines(round_of(1)))
    (tmp_path / "run.json").write_text('{"price_unit": "cpm"}')
    with serve(tmp_path, token="right") as server:
        monkeypatch.setenv("BIDLIFT_TOKEN", "right")
        assert BidTable(saved=server.url).offer("news").bid == 1.0
        with pytest.raises(InputError, match="bearer token"):
            BidTable(server.url, token="wrong")
        for end, status in ("/v1?campaign=a", 404), ("?campain=a", 400), ("?price_unit=x", 409):
            with pytest.raises(InputError, match=f"answered {status}"):
                BidTable(server.url + end)
    for address in "http://127.0.0.1:port", "127.0.0.1:8080":
        with pytest.raises(InputError, match="http://HOST:PORT"):
            BidTable(address)


def test_killed_bidders_first_bid_comes_from_the_last_table_though_the_server_is_gone(tmp_path):
    def start(url):
        command = [sys.executable, "-c", BIDDER, url, tmp_path / "state" / "table.jsonl"]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)

    def bid_of(bidder):
        bidder.stdin.write(b"\n")
        return float(bidder.stdout.readline())

    append(tmp_path, lines(round_of(1)))
    with serve(tmp_path) as server, start(server.url) as bidder:
        assert bid_of(bidder) == 1.0
        append(tmp_path, lines(round_of(2)))
        wait_for(lambda: bid_of(bidder) == 2.0)
        bidder.kill()
    with start(server.url) as bidder:
        assert bid_of(bidder) == 2.0


def test_table_on_a_topic_starts_from_the_server_and_keeps_its_cache(pubsub, tmp_path):
    append(tmp_path, lines(round_of(1)))
    topic, cache = pubsub.topic("tables"), tmp_path / "table.jsonl"
    with serve(tmp_path) as server, BidTable(topic, saved=server.url, cache=cache) as table:
        assert table.offer("news").bid == 1.0
        pubsub.publish(topic, encode_row(round_of(2)[0], "avro"))
        wait_for(lambda: BidTable(cache=cache).offer("news").bid == 2.0)
        assert BidTable(cache=cache).offer("sport").bid == 1.0


def test_table_starts_from_its_cache_in_an_outage_and_keeps_itself_subscribed(
    pubsub, tmp_path, monkeypatch
):
    topic, cache = pubsub.topic("tables"), tmp_path / "table.jsonl"
    cache.write_bytes(lines(round_of(1)))

    def subscription():
        return next(iter(pubsub.publisher.list_topic_subscriptions(topic=topic)), None)

    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        monkeypatch.setattr(subscriber, "REQUEST_SECONDS", 1.0)
        proxy.cut()
        with pytest.raises(InputError, match="did not answer"):
            BidTable(topic)
        with BidTable(topic, cache=cache) as table:
            assert table.offer("news").bid == 1.0
            proxy.mend()
            pubsub.subscriber.delete_subscription(subscription=wait_for(subscription))
            wait_for(subscription)
            pubsub.publish(topic, encode_row(round_of(2)[0], "avro"))
            wait_for(lambda: table.offer("news").bid == 2.0)


def test_rows_given_by_hand_reach_the_cache_soon_or_on_closing(tmp_path):
    cache = tmp_path / "table.jsonl"
    with BidTable(cache=cache) as table:
        table.update(round_of(1)[0])
        wait_for(cache.exists)
        table.update(round_of(2)[0])
    assert BidTable(cache=cache).row("news") == round_of(2)[0]


@pytest.mark.parametrize("name", ["bid_tables.jsonl", "latest.csv", "notes.txt", "notes.txt/x"])
def test_cache_never_overwrites_another_file(tmp_path, name):
    finish_run(tmp_path, round_of(1))
    (tmp_path / "notes.txt").write_text("mine\n")
    with pytest.raises(InputError, match="cache"):
        BidTable(cache=tmp_path / name)


def test_cache_that_cannot_be_written_stops_no_bid(tmp_path, caplog):
    with BidTable(cache=tmp_path / "gone" / "table.jsonl") as table:
        (tmp_path / "gone").rmdir()
        table.update(round_of(1)[0])
    assert table.offer("news").bid == 1.0 and "A restart would use old bids" in caplog.text

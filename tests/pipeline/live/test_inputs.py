import time
from datetime import timedelta

import emulator
import pytest
from emulator import wait_for
from live_job import make_topics

from bidlift.messages import InputError
from bidlift.messages.wire.connection import pull_once
from bidlift.pipeline.live.inputs import Inputs, find_subscriptions
from bidlift.pipeline.live.journal import Journal
from bidlift.pipeline.pubsub.topics import subscription_of
from bidlift.pipeline.settings.declared import Settings

pubsub = emulator.pubsub


def read(topics, journal):
    settings = Settings(auction="second_price", max_bid=1, round=timedelta(seconds=1), **topics)
    return Inputs(find_subscriptions(settings), journal, settings)


def everything_so_far(inputs, journal):
    now_ms = time.time() * 1000
    wait_for(lambda: inputs.watermark_ms() > now_ms)
    taken = journal.take(inputs.watermark_ms())
    return {stream: [one.data for one in some] for stream, some in taken.messages.items()}


@pytest.mark.slow
def test_horizon_waits_for_a_win_that_a_killed_job_had_pulled(pubsub, tmp_path):
    topics = make_topics(pubsub, "leased", ack_seconds=4)
    with Journal(tmp_path):
        pubsub.publish(topics["wins"], b"never journalled")
        assert pull_once(pubsub.subscriber, subscription_of(topics["wins"]), 30)
    with Journal(tmp_path) as journal, read(topics, journal) as inputs:
        assert everything_so_far(inputs, journal)["wins"] == [b"never journalled"]


def test_horizon_waits_for_a_backlog_of_large_and_of_many_messages(pubsub, tmp_path):
    topics = make_topics(pubsub, "backlog", ack_seconds=10)
    pubsub.publish(topics["bids"], *[b"x" * 500_000] * 30)
    pubsub.publish(topics["wins"], *[b"x"] * 5000)
    with Journal(tmp_path) as journal, read(topics, journal) as inputs:
        found = everything_so_far(inputs, journal)
    assert [len(some) for some in found.values()] == [30, 5000, 0]


@pytest.mark.slow
def test_link_that_hangs_is_not_taken_for_an_idle_one(pubsub, tmp_path, monkeypatch, caplog):
    topics = make_topics(pubsub, "hanging", ack_seconds=1)
    with emulator.Proxy(pubsub.port) as proxy, Journal(tmp_path) as journal:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        with read(topics, journal) as inputs:
            wait_for(inputs.watermark_ms)
            proxy.stall()
            stalled_ms = time.time() * 1000
            pubsub.publish(topics["wins"], b"stuck on its way")
            wait_for(lambda: "The clock waits" in caplog.text)
            assert inputs.watermark_ms() < stalled_ms
            proxy.mend()
            assert everything_so_far(inputs, journal)["wins"] == [b"stuck on its way"]


def test_message_that_cannot_be_journalled_is_not_acknowledged(pubsub, tmp_path):
    topics = make_topics(pubsub, "full", ack_seconds=1)
    with Journal(tmp_path) as journal:
        inputs = read(topics, journal)
    pubsub.publish(topics["bids"], b"kept by Pub/Sub")
    with inputs, pytest.raises(InputError, match="Cannot use the journal"):
        wait_for(inputs.watermark_ms)
    assert wait_for(lambda: pubsub.drain(subscription_of(topics["bids"]))) == [b"kept by Pub/Sub"]

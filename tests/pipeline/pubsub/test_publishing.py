import math
import threading
from dataclasses import replace

import emulator
import pytest
from sample_rows import BID_ROW, DEAD_LETTER, LIFT_SUMMARY

from bidlift.messages import BidRow, InputError, decode_row
from bidlift.pipeline.pubsub.publishing import publish_rows
from bidlift.pipeline.pubsub.topics import create_topics

pubsub = emulator.pubsub
ROWS = {"bid_topic": BID_ROW, "lift_topic": LIFT_SUMMARY, "rejected_topic": DEAD_LETTER}


def output(pubsub, setting, encoding="avro"):
    topic = pubsub.path("rows")
    list(create_topics({setting: topic}, encoding))
    return topic, pubsub.subscribe(topic)


@pytest.mark.parametrize("encoding", ["avro", "json"])
@pytest.mark.parametrize("setting", ROWS)
def test_rows_pass_the_topics_schema(pubsub, setting, encoding):
    topic, subscription = output(pubsub, setting, encoding)
    row = ROWS[setting]
    publish_rows(topic, [row], encoding)
    assert [decode_row(type(row), data) for data in pubsub.drain(subscription)] == [row]


def test_undefined_diagnostic_passes_the_json_schema(pubsub):
    topic, subscription = output(pubsub, "lift_topic", "json")
    publish_rows(topic, [replace(LIFT_SUMMARY, r_hat=math.nan)], "json")
    assert len(pubsub.drain(subscription)) == 1


def test_more_rows_than_one_request_holds(pubsub):
    topic, subscription = output(pubsub, "bid_topic")
    publish_rows(topic, (replace(BID_ROW, context=str(n)) for n in range(2100)), "avro")
    assert len({decode_row(BidRow, data).context for data in pubsub.drain(subscription)}) == 2100


def test_waits_out_an_outage(pubsub, monkeypatch, caplog):
    topic, subscription = output(pubsub, "bid_topic")
    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        proxy.cut()
        sender = threading.Thread(target=publish_rows, args=(topic, [BID_ROW], "avro"), daemon=True)
        sender.start()
        emulator.wait_for(lambda: "Trying again" in caplog.text)
        proxy.mend()
        sender.join()
    assert len(pubsub.drain(subscription)) == 1


def test_refusals_say_how_to_mend_them(pubsub):
    topic, _ = output(pubsub, "bid_topic", "json")
    with pytest.raises(InputError, match="topic_encoding"):
        publish_rows(topic, [BID_ROW], "avro")
    with pytest.raises(InputError, match="bidlift topics"):
        publish_rows(pubsub.path("nowhere"), [BID_ROW], "avro")

import json
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import emulator
import numpy as np
import pytest
from live_job import STREAMS, make_topics, publisher
from sample_rows import BID_ROW

from bidlift.messages import BidTable
from bidlift.pipeline.pubsub.topics import subscription_of
from bidlift.pipeline.simulator.bidder import bid_live
from bidlift.simulation.markets.catalog import make_market
from bidlift.simulation.markets.events import gather
from bidlift.simulation.markets.market import Setup

pubsub = emulator.pubsub


def play(pubsub, name, table):
    setup = Setup(rounds=4, auctions=500, round=timedelta(seconds=0.3), start=datetime.now(UTC))
    market, topics = make_market(name, setup), make_topics(pubsub, "market")
    with publisher(topics) as events:
        list(bid_live(market, table, events))
    assert time.time() * 1000 >= market.schedule.end_ms()
    batches = {stream: pubsub.drain(subscription_of(topics[stream])) for stream in STREAMS}
    return market, {
        stream: [json.loads(line) for batch in some for line in batch.splitlines()]
        for stream, some in batches.items()
    }


@pytest.mark.parametrize(("name", "bid"), [("paper", 1.0), ("delayed", 6.0)])
def test_sends_just_the_events_that_the_market_answers_to_the_tables_bids(pubsub, name, bid):
    table = BidTable()
    table.update(replace(BID_ROW, context="*", bid_choices=(bid,)))
    market, sent = play(pubsub, name, table)
    expected = gather([market.auctions(number).answer(np.full(500, bid)) for number in range(4)])
    for stream, key in zip(STREAMS, ("auction_id", "auction_id", "conversion_id"), strict=True):
        due = [
            (event[key], event["time"])
            for event in getattr(expected, stream).to_pylist()
            if event["time"] <= market.schedule.end_ms()
        ]
        assert due
        assert sorted((event[key], event["time"]) for event in sent[stream]) == sorted(due)


def test_opens_with_the_markets_bids_and_flags_the_users_whom_the_client_holds_out(pubsub):
    table = BidTable(opening_holdout=0.1)
    market, sent = play(pubsub, "unconfounded", table)
    for bid in sent["bids"]:
        assert bid.get("holdout", False) == table.offer("any", bid["user_id"]).holdout
        assert bid["bid"] == 0 if bid.get("holdout") else bid["bid"] in market.opening
    assert any(bid.get("holdout") for bid in sent["bids"])

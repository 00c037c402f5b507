"""What one shard of a streaming job costs, and what follows for a whole job.

It plays the stages as a runner would, packing each one's state between rounds, but with no runner:
Beam's and Dataflow's own costs come on top. The yardstick is orjson reading the same messages.
"""

import argparse
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import orjson

from bidlift.messages.parsing import Layout, Message, read_messages
from bidlift.models.base.packing import pack, unpack
from bidlift.models.base.rules import Rules
from bidlift.models.joins.events import Bids
from bidlift.models.joins.inbox import Inbox
from bidlift.transforms.base import GraphConfig
from bidlift.transforms.envelopes import records_in
from bidlift.transforms.events import Admitter
from bidlift.transforms.joins import _Attribute, _DropRepeats, _Settle
from bidlift.transforms.learning import _Pool, _Update

RULES = Rules(auction="first_price", max_bid=20, shards=1)
START_MS = 1_767_225_600_000
WIN_SHARE, CONVERSION_SHARE, CONTEXTS, AUCTIONS_PER_USER = 0.3, 0.002, 100, 10
EVENTS_PER_BID = 1 + WIN_SHARE + CONVERSION_SHARE
EVENTS_PER_MESSAGE = 1000
AUCTIONS_PER_SHARD = 8_000_000
MAX_SHARDS = 1 << 16
ROUNDS_HELD = RULES.open_ms // RULES.round_ms

# Where each stage's main output and its `counts` go.
STAGES = {
    "settle": (_Settle, "attribute"),
    "repeats": (_DropRepeats, "attribute"),
    "attribute": (_Attribute, "pool"),
    "pool": (_Pool, "update"),
    "update": (_Update, "published"),
}


class Shard:
    def __init__(self) -> None:
        self.waiting: dict[str, dict[str, list[bytes]]] = defaultdict(lambda: defaultdict(list))
        self.state: dict[str, dict[str, bytes]] = defaultdict(dict)
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        started = time.process_time()
        yield
        self.seconds[name] += time.process_time() - started

    def receive(self, stream: str, message: Message, rules: Rules = RULES) -> list[bytes]:
        admitter, stage = (
            Admitter(stream, GraphConfig(rules)),
            "repeats" if stream == "conversions" else "settle",
        )
        parsed = read_messages([message], stream, Layout(stream))
        outputs = admitter.outputs(parsed, admitter.admit(parsed))
        envelopes = [output[1] for output in outputs if isinstance(output, tuple)]
        self.waiting[stage]["0"] += envelopes
        return envelopes

    def end_round(self, now_ms: int, stages: list[str]) -> None:
        for name in stages:
            for key, envelopes in self.waiting.pop(name, {}).items():
                with self.timing(name):
                    self._step(name, key, envelopes, now_ms)

    def _step(self, name: str, key: str, envelopes: list[bytes], now_ms: int) -> None:
        kind, onward = STAGES[name]
        stage, stored = kind(GraphConfig(RULES), bounded=False), self.state[name].get(key)
        state, blocks = unpack(stored) if stored else (stage.start(), [])
        inbox = Inbox(
            [*blocks, *(record for envelope in envelopes for record in records_in(envelope))]
        )
        for output in stage.step(state, inbox, now_ms):
            if getattr(output, "tag", None) == "counts":
                self.waiting["pool"][output.value[0]].append(output.value[1])
            elif isinstance(output, tuple):
                self.waiting[onward][output[0]].append(output[1])
        self.state[name][key] = pack([state, inbox.records])

    def stored_bytes(self, name: str) -> int:
        return sum(map(len, self.state[name].values()))


def traffic(number: int, bids: int) -> Iterator[tuple[str, Message]]:
    """One round's messages, spread evenly through it."""
    rng, users = np.random.default_rng(number), bids * ROUNDS_HELD // AUCTIONS_PER_USER
    for first in range(0, bids, EVENTS_PER_MESSAGE):
        now = START_MS + RULES.round_ms * number + 1 + RULES.round_ms * first // bids
        count = min(EVENTS_PER_MESSAGE, bids - first)
        ids = [f"{number:016x}-{first + n:019x}" for n in range(count)]
        who = [f"{user + 1:036x}" for user in rng.integers(users, size=count).tolist()]
        where, bid = rng.integers(CONTEXTS, size=count).tolist(), rng.uniform(1, 5, count).tolist()
        orders = rng.lognormal(3, 1, rng.poisson(count * CONVERSION_SHARE)).tolist()
        events: dict[str, list[dict[str, Any]]] = {
            "bids": [
                {"auction_id": auction, "user_id": user, "context": f"c{context}", "bid": amount}
                for auction, user, context, amount in zip(ids, who, where, bid, strict=True)
            ],
            "wins": [
                {"auction_id": ids[n], "price": bid[n]} for n in range(round(count * WIN_SHARE))
            ],
            "conversions": [
                {"user_id": who[n], "conversion_id": ids[n], "value": value}
                for n, value in enumerate(orders)
            ],
        }
        for stream, records in events.items():
            if lines := b"\n".join(orjson.dumps(record | {"time": now}) for record in records):
                yield stream, Message(lines, now, "")


@dataclass(frozen=True)
class Costs:
    """Seconds of CPU, and bytes."""

    yardstick_an_event: float
    parse_an_event: float
    an_envelope: float
    settle_a_bid: float
    attribute_an_auction_held: float
    a_context: float
    settle_bytes_a_bid_a_round: float
    bytes_an_auction_held: float
    bytes_a_context: float


def measure(bids: int, rounds: int) -> Costs:
    """Fills one shard's window, then times one more round."""
    shard = Shard()
    for number in range(rounds + 2):
        messages = list(traffic(number, bids))
        shard.seconds.clear()
        with shard.timing("parse"):
            for stream, message in messages:
                shard.receive(stream, message)
        if number >= rounds - 1:
            shard.end_round(START_MS + (number + 1) * RULES.round_ms, list(STAGES))
    with shard.timing("yardstick"):
        read = Counter(len(orjson.loads(line)) for _, m in messages for line in m.data.split(b"\n"))
    held = len(unpack(shard.state["attribute"]["0"])[0].join.auctions)
    seconds, events = shard.seconds, read.total()
    return Costs(
        yardstick_an_event=seconds["yardstick"] / events,
        parse_an_event=seconds["parse"] / events,
        an_envelope=_envelope_seconds(messages[0][1]),
        settle_a_bid=(seconds["settle"] + seconds["repeats"]) / bids,
        attribute_an_auction_held=seconds["attribute"] / held,
        a_context=(seconds["pool"] + seconds["update"]) / CONTEXTS,
        settle_bytes_a_bid_a_round=shard.stored_bytes("settle") / bids,
        bytes_an_auction_held=shard.stored_bytes("attribute") / held,
        bytes_a_context=(shard.stored_bytes("pool") + shard.stored_bytes("update")) / CONTEXTS,
    )


def _envelope_seconds(bids: Message) -> float:
    """To cut an envelope from a message, pack it, and open and join it at the other end."""
    shard = Shard()
    with shard.timing("all"):
        envelopes = shard.receive("bids", bids, replace(RULES, shards=MAX_SHARDS))
        Bids.concat([next(iter(records_in(envelope))) for envelope in envelopes])
    return shard.seconds["all"] / len(envelopes)


def size(rate: int, costs: Costs) -> dict[str, str]:
    """A job with `rate` bids a second, at the default round and window."""
    round_s = RULES.round_ms / 1000
    bids, held = rate * round_s, rate * RULES.open_ms / 1000
    shards = min(MAX_SHARDS, 2 ** math.ceil(math.log2(held / AUCTIONS_PER_SHARD)))
    state = held * costs.bytes_an_auction_held + bids * costs.settle_bytes_a_bid_a_round
    messages = bids * EVENTS_PER_BID / EVENTS_PER_MESSAGE
    envelopes = messages * _reached(EVENTS_PER_MESSAGE, shards)
    envelopes += shards * _reached(bids / shards, shards)
    work = {
        "parsing and settling": bids * (EVENTS_PER_BID * costs.parse_an_event + costs.settle_a_bid),
        "envelopes": envelopes * costs.an_envelope,
        "the window": held * costs.attribute_an_auction_held,
    }
    return {
        "shards": f"{shards:,}",
        "state, GB": f"{state / 1e9:,.0f}",
        "state a shard, MB": f"{state / shards / 1e6:,.0f}",
        "state rewritten, MB a second": f"{state / round_s / 1e6:,.0f}",
        "envelopes a second": f"{envelopes / round_s:,.0f}",
        **{f"busy cores for {name}": f"{cpu / round_s:,.2f}" for name, cpu in work.items()},
    }


def _reached(rows: float, shards: int) -> float:
    """How many shards that many rows fall on."""
    return shards * -math.expm1(-rows / shards)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run, with rough figures")
    costs = measure(1000, 4) if parser.parse_args().small else measure(8000, ROUNDS_HELD)
    for name, cost in vars(costs).items():
        figure = f"{cost:,.0f} bytes" if "bytes" in name else f"{cost * 1e6:,.3f} us"
        print(f"{name.replace('_', ' '):<34}{figure:>16}")
    rates = (1000, 100_000, 1_000_000)
    jobs = [size(rate, costs) for rate in rates]
    print(f"\n{'bids a second':<36}", *(f"{rate:>12,}" for rate in rates))
    for name in jobs[0]:
        print(f"{name:<36}", *(f"{job[name]:>12}" for job in jobs))


if __name__ == "__main__":
    main()

"""The state that a streaming job reads and writes in a round, and what follows for its size.

The real stages run here on state that counts its bytes, with no runner, so Beam's and Dataflow's
own costs come on top. No machine here holds a whole job, so three parts are measured and added:

- One shard's round at full size, from its messages: what waits in state, its commit and its memory.
- One shard's whole history, in a model at a small scale whose buckets are as full as the real ones.
- The campaign's key, given as many rows as all the shards would send it.
"""

import argparse
import sys
import time
import tracemalloc
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import orjson
from apache_beam.utils.timestamp import Timestamp

from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.models.base import segments
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.exposures import EXPOSURE_CELL, Exposures
from bidlift.models.rules.rules import Rules
from bidlift.pipeline.beam.sizing import shards_for
from bidlift.transforms.events import Admitter
from bidlift.transforms.joins import _Attribute, _DropRepeats, _Settle
from bidlift.transforms.learning import _Combine, _Pool, _Priors, _Solve
from bidlift.transforms.runtime import archive
from bidlift.transforms.runtime.base import GraphConfig
from bidlift.transforms.runtime.envelopes import Envelope, EnvelopeWriter, records_in, size_of
from bidlift.transforms.runtime.stream_fn import stream_fn

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from scripted_runner import Bag, OrderedList, Value

RULES = Rules(auction="first_price", max_bid=20)
START_MS, ROUND_S = 1_767_225_600_000, RULES.round_ms / 1000
WIN_SHARE, CONVERSION_SHARE, CONTEXTS, AUCTIONS_PER_USER = 0.3, 0.002, 100, 10
EVENTS_PER_MESSAGE = 1000
MODEL_BIDS = 2000
"""A round of the small model has at least this many."""
ENVELOPES = EnvelopeWriter().for_stream(True)


class Archive(OrderedList):
    """Counts the reads of less than a generation, which alone grow with the traffic."""

    def read_range(self, start: Timestamp, stop: Timestamp) -> Any:
        self.meter["lookups"] += (stop - start).micros < 1000 << archive.BUCKET_BITS
        return super().read_range(start, stop)


class Key:
    """One key of a stage. `inbox` counts the bytes that wait for a round, and `kept` the rest."""

    def __init__(self, stage: Any, rules: Rules) -> None:
        self.steps = stage(GraphConfig(rules, ENVELOPES), bounded=False)
        self.fn: Any = stream_fn(self.steps, ordered=True)
        self.inbox, self.kept, self.traced = Counter(), Counter(), False
        self.commit = self.seconds = self.memory = 0.0
        kept, self.archive = self.kept, Archive(self.kept)
        waiting = OrderedList(self.inbox)
        self._state = (
            Bag(kept),
            Bag(kept),
            Value(kept),
            waiting,
            self.archive,
            Bag(kept),
            mock.Mock(),
        )

    def round(self, envelopes: Iterable[Envelope], end_ms: int) -> dict[str | None, list[Envelope]]:
        """What it sends on, by tag. Its counts are then those of this round."""
        self.inbox.clear()
        self.kept.clear()
        for envelope in *envelopes, ENVELOPES.wrap("", [], end_ms):
            list(self.fn.process(envelope, Timestamp(end_ms / 1000), *self._state))
        if self.traced:
            tracemalloc.start()
        started, sent = time.process_time(), defaultdict(list)
        for output in self.fn.on_round_end("", Timestamp(end_ms / 1000 + 1), *self._state):
            if size_of(output):
                sent[getattr(output, "tag", None)].append(getattr(output, "value", output))
        self.seconds, self.memory = (
            time.process_time() - started,
            tracemalloc.get_traced_memory()[1],
        )
        tracemalloc.stop()
        self.commit = self.kept["written"] + sum(map(size_of, chain(*sent.values())))
        return sent


class Shard:
    """Takes all that one shard sends, which is as much as it would get from all the others."""

    def __init__(self, rules: Rules, bids: int, users: int) -> None:
        self.keys = [Key(stage, rules) for stage in (_Settle, _DropRepeats, _Attribute)]
        self.rules, self.bids, self.users, self.rounds = rules, bids, users, 0
        self.parse_seconds = self.envelopes = 0.0

    def round(self, rules: Rules) -> tuple[list[Envelope], list[Envelope]]:
        """Cuts messages by the shards of `rules`, and gives the rows and sums for the campaign."""
        messages, read = list(self._traffic()), defaultdict(list)
        started = time.process_time()
        for stream, message in messages:
            admitter = Admitter(stream, GraphConfig(rules, ENVELOPES))
            parsed = next(read_messages([message], stream, Layout(stream)))
            outputs = admitter.outputs(parsed, admitter.admit(parsed))
            read[stream == "conversions"] += filter(lambda one: type(one) is tuple, outputs)
        self.parse_seconds, self.envelopes = time.process_time() - started, len(read[False])
        self.rounds += 1
        (settle, repeats, attribute), end_ms = self.keys, self.end_ms
        settled, orders = settle.round(read[False], end_ms), repeats.round(read[True], end_ms)
        credited = attribute.round(settled[None] + orders[None], end_ms)
        return credited["counts"], settled["sums"] + credited["sums"]

    @property
    def end_ms(self) -> int:
        return START_MS + self.rounds * RULES.round_ms

    def _traffic(self) -> Iterator[tuple[str, Message]]:
        rng = np.random.default_rng(self.rounds)
        for first in range(0, self.bids, EVENTS_PER_MESSAGE):
            now = self.end_ms + 1 + RULES.round_ms * first // self.bids
            count = min(EVENTS_PER_MESSAGE, self.bids - first)
            ids = [f"{self.rounds:016x}-{first + n:019x}" for n in range(count)]
            who = [f"{user + 1:036x}" for user in rng.integers(self.users, size=count).tolist()]
            where, bid = rng.integers(CONTEXTS, size=count), rng.uniform(1, 5, count).round(4)
            offers = zip(ids, who, where.tolist(), bid.tolist(), strict=True)
            orders = rng.lognormal(3, 1, rng.poisson(count * CONVERSION_SHARE)).round(2).tolist()
            events: dict[str, list[dict[str, Any]]] = {
                "bids": [
                    {
                        "auction_id": auction,
                        "user_id": user,
                        "context": f"c{context}",
                        "bid": amount,
                    }
                    for auction, user, context, amount in offers
                ],
                "wins": [
                    {"auction_id": ids[n], "price": float(bid[n])}
                    for n in range(round(count * WIN_SHARE))
                ],
                "conversions": [
                    {"user_id": who[n], "conversion_id": ids[n], "value": value}
                    for n, value in enumerate(orders)
                ],
            }
            for stream, records in events.items():
                times = (now - rng.integers(1000, size=len(records))).tolist()
                stamped = (one | {"time": at} for one, at in zip(records, times, strict=True))
                if lines := b"\n".join(map(orjson.dumps, stamped)):
                    yield stream, Message(lines, now, "")


def moved(counts: Counter[str]) -> int:
    return counts["read"] + counts["written"]


def users_of(bids: int) -> int:
    return bids * RULES.open_ms // RULES.round_ms // AUCTIONS_PER_USER


@dataclass
class History:
    """For each bid of a round, and the rows that the campaign got from a day of those bids."""

    moved: float
    lookups: float
    held: float
    exposures: Exposures
    credits: Credits
    bids: int


def measure_history(rules: Rules, bids: int, days: int) -> History:
    halvings = max(int(np.log2(bids / MODEL_BIDS)), 0)
    bids, day = bids >> halvings, 86_400_000 // RULES.round_ms
    # Pairs are sampled by the number of shards, and the rest of the scale is in these constants.
    shard = Shard(
        replace(rules, shards=min(rules.shards << halvings, 1 << 16)), bids, users_of(bids)
    )
    for key in shard.keys[:2]:
        key.steps.rules = replace(rules, shards=1)
    total, rows = Counter(), []
    with (
        mock.patch.object(archive, "BUCKET_BITS", archive.BUCKET_BITS - halvings),
        mock.patch.object(segments, "_FULL_TAIL_ROWS", segments._FULL_TAIL_ROWS >> halvings),
        mock.patch.object(segments, "_FEW_ROWS", max(segments._FEW_ROWS >> halvings, 1)),
        mock.patch("bidlift.transforms.joins.by_cell", lambda block, _: [("0", block)]),
    ):
        for number in range(days * day):
            sent = shard.round(replace(rules, shards=1))
            if number >= (days - 1) * day:
                total += sum((key.kept for key in shard.keys), Counter())
                rows += (record for _, data in chain(*sent) for record in records_in(data))
    held = sum(len(value) for key in shard.keys for value in key.archive.values)
    blocks = (
        kind.concat([one for one in rows if type(one) is kind]) for kind in (Exposures, Credits)
    )
    measured = day * bids
    return History(
        moved(total) / measured, total["lookups"] / measured, held / bids, *blocks, measured
    )


def campaign_round(history: History, bids: int, end_ms: int, sums: list[Any]) -> Iterator[Envelope]:
    """Draws the rows of all the shards from those of the model, with fresh times and values."""
    rng, seen = np.random.default_rng(end_ms), history.exposures
    columns = seen.label.codes, *(getattr(seen, name) for name in EXPOSURE_CELL)
    values, shares = zip(*(np.unique(one, return_counts=True) for one in columns), strict=True)
    chance = reduce(np.multiply.outer, (one / one.sum() for one in shares))
    counts = rng.poisson(bids * chance)
    cells = [own[index] for own, index in zip(values, np.nonzero(counts), strict=True)]
    size, label = len(cells[0]), replace(seen.label, codes=cells[0])
    settled = end_ms - rng.uniform(1, RULES.round_ms, size)
    spread = counts[counts > 0].astype(float), settled, rng.uniform(0, 1e11, size)
    exposures = Exposures(
        settled.astype(np.int64), label, cells[1], *spread, *cells[2:], 0 * settled
    )

    size = len(history.credits) * bids // history.bids
    credits = history.credits[rng.integers(len(history.credits), size=size)]
    arrival = end_ms - rng.integers(RULES.round_ms, size=size)
    ago = credits.arrival - credits.settled + rng.integers(RULES.round_ms, size=size)
    credits = replace(credits, arrival=arrival, placed=arrival, settled=arrival - ago)
    credits = replace(credits, value=rng.lognormal(3, 1, size).round(2))
    others = (replace(one, arrival=0 * one.arrival + end_ms) for one in sums)
    for block in exposures, credits, *others:
        yield from (ENVELOPES.wrap("0", [some], end_ms) for some in block.chunks())


def size(rate: int, days: int) -> dict[str, float]:
    rules = replace(RULES, shards=max(shards_for(rate, RULES), RULES.shards))
    all_bids = round(rate * ROUND_S)
    bids = all_bids // rules.shards
    history = measure_history(rules, bids, days)

    shard, combine, pool = (
        Shard(rules, bids, users_of(bids)),
        Key(_Combine, rules),
        Key(_Pool, rules),
    )
    shard.round(rules)
    _, sums = shard.round(rules)
    combined = combine.round(sums, shard.end_ms)[None]
    inbox = sum(moved(key.inbox) for key in (*shard.keys, combine))
    seconds = shard.parse_seconds + sum(key.seconds for key in (*shard.keys, combine))
    commit = max(key.commit for key in shard.keys)
    for key in *shard.keys, pool:
        key.traced = True
    shard.round(rules)

    blocks = [one for _, data in combined for one in records_in(data) if hasattr(one, "label")]
    blocks, commits, pooled = [one for one in blocks if type(one) is not Exposures], [], []
    solve, priors = Key(_Solve, rules), Key(_Priors, rules)
    for end_ms in range(START_MS + RULES.round_ms, START_MS + 5 * RULES.round_ms, RULES.round_ms):
        before = sum(map(len, pool.archive.values))
        sent = pool.round(campaign_round(history, all_bids, end_ms, blocks), end_ms)
        priors.round(sent[None] + solve.round(sent["equations"], end_ms)[None], end_ms)
        # Each round reads all the cohorts' cells, of which these few rounds have written a part.
        cells = (sum(map(len, pool.archive.values)) - before) * RULES.open_ms // RULES.round_ms
        commits.append(pool.commit)
        pooled.append(cells + sum(moved(key.inbox + key.kept) for key in (pool, solve, priors)))
    parts = {
        "events and sums that wait": rules.shards * inbox,
        "the joins' histories": all_bids * history.moved,
        "the campaign": np.mean(pooled),
    }
    return {
        "shards": rules.shards,
        "state, GB": all_bids * history.held / 1e9,
        "state read and written, MB a second": sum(parts.values()) / ROUND_S / 1e6,
        **{f"  for {name}": part / ROUND_S / 1e6 for name, part in parts.items()},
        "lookups a second": rate * history.lookups,
        "envelopes a second": rules.shards * shard.envelopes / ROUND_S,
        "a shard's largest commit, MB": commit / 1e6,
        "the campaign's largest commit, MB": max(commits) / 1e6,
        "largest value, MB": max(key.kept["largest"] for key in (*shard.keys, pool)) / 1e6,
        "memory for a shard's step, MB": max(key.memory for key in shard.keys) / 1e6,
        "memory for the campaign's step, MB": pool.memory / 1e6,
        "busy cores": (rules.shards * seconds + pool.seconds + priors.seconds) / ROUND_S,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run, with rough figures")
    parser.add_argument("--rates", type=int, nargs="+", default=[1000, 10_000, 100_000])
    args = parser.parse_args()
    rates, days = ([20], 1) if args.small else (args.rates, 10)
    jobs = [size(rate, days) for rate in rates]
    print(f"{'bids a second':<40}", *(f"{rate:>12,}" for rate in rates))
    for name in jobs[0]:
        print(f"{name:<40}", *(f"{job[name]:>12,.1f}" for job in jobs))


if __name__ == "__main__":
    main()

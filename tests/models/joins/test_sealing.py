"""Joins whose rows are sealed, stored and dealt out anew, against ones that are not."""

import random
from collections import Counter
from datetime import timedelta

import numpy as np
import pytest
from blocks import bids, column, conversions, wins
from logs import HOUR, MINUTE, START, awkward_log, bid, conversion, rules
from scripted_runner import OrderedList as Metered

from bidlift.models.base import segments
from bidlift.models.base.columns import Block
from bidlift.models.base.hashing import mix, unmix
from bidlift.models.base.inbox import Inbox
from bidlift.models.base.packing import pack, unpack
from bidlift.models.events.blocks import Conversions
from bidlift.models.events.ledger import Ledger
from bidlift.models.joins.attribution import AttributionJoin
from bidlift.models.joins.bid_win import Auctions, BidWinJoin
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.dedup import ConversionDeduplicator
from bidlift.models.joins.exposures import OtherWins
from bidlift.models.joins.resharding import deal, merge, shard_of, split
from bidlift.transforms.runtime.archive import Index, StateArchive
from bidlift.transforms.runtime.sorted_state import OrderedList

JOINS = BidWinJoin, ConversionDeduplicator, AttributionJoin
HOMES = "auction", "identity", "key"


class Stage:
    """One join over some shards, each with its archive."""

    def __init__(self, kind, own, seals, shards=1):
        self.kind, self.own, self.seals, self.sealed, self.now = kind, own, seals, [], 0
        self._start([kind() for _ in range(shards)])

    def _start(self, joins):
        self.joins, self.inboxes = joins, [Inbox() for _ in joins]
        self.archives = [StateArchive(OrderedList(Metered(Counter())), Index()) for _ in joins]

    def give(self, block):
        hashes = getattr(block, HOMES[JOINS.index(self.kind)])
        for shard, rows in block.grouped(shard_of(hashes, len(self.joins))):
            self.inboxes[shard].records.append(rows)

    def step(self, now):
        self.now = now
        for shard, archive in enumerate(self.archives):
            join = self.joins[shard] = unpack(pack(self.joins[shard]))
            yield from join.step(self.inboxes[shard], now, self.own, archive)
            archive.expire(now)
            for log in self.kind.LOGS if self.seals else ():
                for segment in log.seal(join, now, self.own):
                    self.sealed.append((log, segment))
                    archive.add(log, segment, now, self.own)

    def reshard(self, shards):
        parts, inboxes = [split(join, shards) for join in self.joins], self.inboxes
        blank = self.kind(time_ms=self.now)
        self._start([merge([own.get(shard, blank) for own in parts]) for shard in range(shards)])
        for record in (record for inbox in inboxes for record in inbox.records):
            for shard, rows in deal(self.kind, "", record, shards):
                self.inboxes[shard].records.append(rows)
        for log, segment in (one for one in self.sealed if one[1].until_ms >= self.now):
            for shard, rows in deal(self.kind, log.name, segment.rows, shards):
                dealt = segments.Segment(log.name, segment.until_ms, rows)
                self.archives[shard].add(log, dealt, self.now, self.own)


def busy_log(seed, own):
    """The awkward log, with a bot, and refunds long after their orders."""
    rng, (offers, notices, orders) = random.Random(seed), awkward_log(seed, own, late=True)
    offers += (bid(f"b{n}", rng.randrange(6 * HOUR), "bot") for n in range(40))
    offers += (bid(f"c{n}", 14 * HOUR + n, "bot") for n in range(3))
    orders += (conversion("bot", rng.randrange(6 * HOUR), id=f"b{n}") for n in range(5))
    for order in [one for one in orders if one["conversion_id"]][::3]:
        at = order["time"] - START + rng.randrange(12 * HOUR)
        orders.append(conversion(order["key"], at, -order["value"] / 2, order["conversion_id"]))
    return offers, notices, orders


def outputs(log, own, seals, shards=()):
    """All that the joins tell, as a bag of rows. Each event comes twice, and `shards` changes."""
    stages, told, ledger = [Stage(kind, own, seals) for kind in JOINS], Counter(), Ledger()
    for number, now in enumerate(range(START, START + 22 * HOUR, 40 * MINUTE)):
        for stage in stages if shards and number % 3 == 2 else ():
            stage.reshard(shards[number // 3 % len(shards)])
        for stage, make, events in zip(
            [*stages[:1] * 2, stages[1]], (bids, wins, conversions), log, strict=True
        ):
            for since in now - 40 * MINUTE, now - 80 * MINUTE:
                stage.give(
                    make(*(one for one in events if since < one["arrival"] <= since + 40 * MINUTE))
                )
        for output in (output for stage in stages for output in stage.step(now)):
            if isinstance(output, Auctions | Conversions):
                stages[2].give(output)
            elif isinstance(output, Ledger):
                ledger += output
            elif isinstance(output, Credits | OtherWins):
                told.update(rows_of(output))
    assert any(stage.sealed for stage in stages) == seals
    return told, ledger.lines()


def rows_of(block: Block):
    return zip(*map(column, vars(block).values()), strict=True)


@pytest.mark.parametrize(
    "attribution",
    ["every_auction", "last_auction", pytest.param("first_conversion", marks=pytest.mark.slow)],
)
@pytest.mark.parametrize("shards", [(), (3, 4, 2)], ids=["sealed", "dealt out"])
def test_joins_tell_the_same_however_their_rows_are_kept(attribution, shards, monkeypatch):
    monkeypatch.setattr(segments, "_FEW_ROWS", 1)
    own = rules(attribution=attribution, max_auctions_per_user=15, refund_window=timedelta(hours=9))
    log = busy_log(len(attribution), own)
    told, ledger = outputs(log, own, seals=False)
    assert (told, ledger) == outputs(log, own, True, shards)
    assert len(told) > 200 and ledger["conversions"]["attributed"] > 30


def test_unmix_undoes_mix():
    values = np.random.default_rng(0).integers(2**64, size=1000, dtype=np.uint64)
    assert (unmix(mix(values)) == values).all()

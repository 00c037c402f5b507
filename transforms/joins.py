"""The joins: bids with wins by auction, then auctions with conversions by user."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from apache_beam.pvalue import TaggedOutput

from ..messages.wire.rows import Rejected
from ..models.base.ledger import Ledger
from ..models.base.packing import stored
from ..models.joins.attribution import Attributor
from ..models.joins.bid_win import Auctions, Settler, StrayWins
from ..models.joins.dedup import ConversionFilter
from ..models.joins.events import Conversions
from ..models.joins.inbox import Inbox
from .barrier import Answer, is_needed, take_complete
from .envelopes import Parcel
from .events import Events
from .routing import by_campaign, by_hash, shard_keys
from .stage import ACCOUNTS, Plan, Stage, stage_named
from .wiring import Planned, as_parcels

_COUNTS = "counts"


class Joined(NamedTuple):
    """What a join gives."""

    by_user: Any
    """Settled auctions, or conversions that count."""
    counts: Any
    """For the campaigns."""
    accounts: Any


class _Join(Planned):
    def join(self, stage: type[Stage], parcels: list[Any], clock: Any) -> Joined:
        keys, calls_roll = shard_keys(self.plan.rules), is_needed(clock)
        outputs = self.run(stage, parcels, clock, keys, _COUNTS, ACCOUNTS, calls_roll=calls_roll)
        return Joined(as_parcels(outputs.main), as_parcels(outputs[_COUNTS]), outputs[ACCOUNTS])


class SettleAuctions(_Join):
    """(bids, wins, clock): makes each bid a won or a lost auction, `win_timeout` after it came."""

    def expand(self, input_or_inputs: tuple[Events, Events, Any]) -> Joined:
        bids, wins, clock = input_or_inputs
        return self.join(_Settle, [bids.parcels, wins.parcels], clock)


class DropRepeatedConversions(_Join):
    """(conversions, clock): lets each `conversion_id` through once."""

    def expand(self, input_or_inputs: tuple[Events, Any]) -> Joined:
        conversions, clock = input_or_inputs
        return self.join(_DropRepeats, [conversions.parcels], clock)


class AttributeConversions(_Join):
    """(auctions, conversions, clock): credits conversions to won and lost auctions alike."""

    def expand(self, input_or_inputs: tuple[Joined, Joined, Any]) -> Joined:
        auctions, conversions, clock = input_or_inputs
        return self.join(_Attribute, [auctions.by_user, conversions.by_user], clock)


@stored("Shard")
@dataclass
class Shard:
    """A join's memory, and how far it has been stepped."""

    join: Any
    time_ms: int = 0


class _JoinStage(Stage):
    def __init__(self, plan: Plan, bounded: bool, calls_roll: bool = False) -> None:
        super().__init__(plan, bounded)
        self.calls_roll = calls_roll

    def step(self, memory: Shard, inbox: Inbox, now_ms: int) -> Iterator[Any]:
        """Sends each of the join's results to the stage and key that it is for."""
        ledger, post, by_user = Ledger(), self.plan.post, []
        for result in memory.join.step(inbox, now_ms, self.rules):
            if isinstance(result, Ledger):
                ledger += result
            elif isinstance(result, StrayWins):
                yield from (TaggedOutput(ACCOUNTS, letter) for letter in _dead_letters(result))
            elif isinstance(result, Auctions | Conversions):
                by_user.append(result)
            else:
                for key, rows in by_campaign(result):
                    yield TaggedOutput(_COUNTS, post.send(key, [rows], now_ms))
        if ledger.counts.any():
            yield TaggedOutput(ACCOUNTS, ledger)
        for block in by_user:
            yield from self._send_by_user(block, memory.time_ms, now_ms)
        memory.time_ms = now_ms

    def _send_by_user(self, block: Any, since_ms: int, now_ms: int) -> Iterator[Parcel]:
        keyed, post = by_hash(block, block.key, self.rules), self.plan.post
        if not self.calls_roll:
            return (post.send(key, [rows], now_ms) for key, rows in keyed)
        answers = {key: Answer(since_ms, now_ms, []) for key in shard_keys(self.rules)}
        for key, rows in keyed:
            answers[key].blocks.append(rows)
        return (post.send(key, [answer], now_ms) for key, answer in answers.items())


class _Settle(_JoinStage, stage_named("settle")):
    def start(self) -> Shard:
        return Shard(Settler())


class _DropRepeats(_JoinStage, stage_named("repeats")):
    def start(self) -> Shard:
        return Shard(ConversionFilter())


class _Attribute(_JoinStage, stage_named("attribute")):
    def start(self) -> Shard:
        return Shard(Attributor())

    def step(self, memory: Shard, inbox: Inbox, now_ms: int) -> Iterator[Any]:
        if self.calls_roll:
            senders = 2 * self.rules.shards
            inbox.blocks, now_ms = take_complete(inbox.blocks, memory.time_ms, senders)
        return super().step(memory, inbox, now_ms)


def _dead_letters(stray: StrayWins) -> Iterator[Rejected]:
    wins = stray.wins
    columns = wins.source.codes.tolist(), wins.position.tolist(), wins.raw.to_pylist()
    for source, position, raw in zip(*columns, strict=True):
        yield Rejected("wins", wins.source.names[source][0], position, raw, stray.reason)

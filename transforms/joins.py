"""The joins: bids with wins by auction, then auctions with conversions by user."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

from apache_beam.pvalue import TaggedOutput

from ..messages.wire.rows import Rejected
from ..models.base.ledger import Ledger
from ..models.base.notes import Notes
from ..models.base.packing import stored
from ..models.base.rules import Rules
from ..models.joins.attribution import AttributionJoin
from ..models.joins.bid_win import Auctions, BidWinJoin, UnmatchedWins
from ..models.joins.dedup import ConversionDeduplicator
from ..models.joins.events import Conversions
from ..models.joins.inbox import Inbox
from .barrier import ShardReport, needs_barrier, take_complete
from .base import GraphConfig, In, Out
from .envelopes import Envelope, Envelopes, as_envelopes
from .events import Events
from .routing import CAMPAIGN_KEYS, CampaignRows, by_campaign, by_hash, shard_keys
from .stage import MAIN, Accounts, Stage, Ticks
from .stage_fn import ACCOUNTS, StageFn

_COUNTS = "counts"


class _Join(Protocol):
    def step(
        self, inbox: Inbox, now_ms: int, rules: Rules
    ) -> Iterable[Auctions | Conversions | CampaignRows | UnmatchedWins | Ledger | Notes]: ...


Join = TypeVar("Join", bound=_Join)


@stored("Shard")
@dataclass
class Shard(Generic[Join]):
    """A join's state, and how far it has been stepped."""

    join: Join
    time_ms: int = 0


class Settled(NamedTuple):
    auctions: Envelopes
    """Won and lost, keyed by the user's shard."""
    counts: Envelopes
    """Of spend and of rival bids, keyed by the campaign's."""
    accounts: Accounts


class Deduplicated(NamedTuple):
    conversions: Envelopes
    """Keyed by the user's shard."""
    accounts: Accounts


class Credited(NamedTuple):
    counts: Envelopes
    """Of exposures and their credits, keyed by the campaign's shard."""
    accounts: Accounts


class _JoinStage(Stage[In, Out, Shard[Join]]):
    def join(
        self, fn: "type[_JoinFn[Join]]", inputs: list[Envelopes], clock: Ticks
    ) -> tuple[Envelopes, Envelopes, Accounts]:
        """What goes on by user, what goes on by campaign, and the accounts."""
        make_fn, keys = partial(fn, barrier=needs_barrier(clock)), shard_keys(self.config.rules)
        outputs = self.apply_fn(make_fn, inputs, clock, keys, _COUNTS, ACCOUNTS)
        return as_envelopes(outputs[MAIN]), as_envelopes(outputs[_COUNTS]), outputs[ACCOUNTS]


class SettleAuctions(_JoinStage[tuple[Events, Events, Ticks], Settled, BidWinJoin]):
    """(bids, wins, clock): makes each bid a won or a lost auction, `win_timeout` after it came."""

    def expand(self, input_or_inputs: tuple[Events, Events, Ticks]) -> Settled:
        bids, wins, clock = input_or_inputs
        return Settled(*self.join(_Settle, [bids.envelopes, wins.envelopes], clock))


class DropRepeatedConversions(
    _JoinStage[tuple[Events, Ticks], Deduplicated, ConversionDeduplicator]
):
    """(conversions, clock): lets each `conversion_id` through once."""

    def expand(self, input_or_inputs: tuple[Events, Ticks]) -> Deduplicated:
        conversions, clock = input_or_inputs
        by_user, _, accounts = self.join(_DropRepeats, [conversions.envelopes], clock)
        return Deduplicated(by_user, accounts)


class AttributeConversions(
    _JoinStage[tuple[Settled, Deduplicated, Ticks], Credited, AttributionJoin]
):
    """(auctions, conversions, clock): credits conversions to won and lost auctions alike."""

    def expand(self, input_or_inputs: tuple[Settled, Deduplicated, Ticks]) -> Credited:
        settled, orders, clock = input_or_inputs
        _, counts, accounts = self.join(_Attribute, [settled.auctions, orders.conversions], clock)
        return Credited(counts, accounts)


class _JoinFn(StageFn[Shard[Join]]):
    progress = "shards joined"

    def __init__(self, config: GraphConfig, bounded: bool, barrier: bool = False) -> None:
        super().__init__(config, bounded)
        self.barrier = barrier

    def step(
        self, state: Shard[Join], inbox: Inbox, now_ms: int
    ) -> Iterator[Envelope | TaggedOutput]:
        """Sends each of the join's results to the stage and key that it is for."""
        ledger, wrap, by_user = Ledger(), self.config.envelopes.wrap, []
        notes = [inbox.take_notes()]
        for result in state.join.step(inbox, now_ms, self.rules):
            if isinstance(result, Ledger):
                ledger += result
            elif isinstance(result, Notes):
                notes.append(result)
            elif isinstance(result, UnmatchedWins):
                yield from (TaggedOutput(ACCOUNTS, letter) for letter in _dead_letters(result))
            elif isinstance(result, Auctions | Conversions):
                by_user.append(result)
            else:
                for key, rows in by_campaign(result):
                    yield TaggedOutput(_COUNTS, wrap(key, [rows], now_ms))
        if ledger.counts.any():
            yield TaggedOutput(ACCOUNTS, ledger)
        if noted := Notes.total(notes):
            yield from self._send_notes(noted, now_ms)
        for block in by_user:
            yield from self._send_by_user(block, state.time_ms, now_ms)
        state.time_ms = now_ms

    def _send_notes(self, notes: Notes, now_ms: int) -> Iterator[Envelope | TaggedOutput]:
        wrap = self.config.envelopes.wrap
        return (TaggedOutput(_COUNTS, wrap(key, [notes], now_ms)) for key in CAMPAIGN_KEYS)

    def _send_by_user(
        self, block: Auctions | Conversions, since_ms: int, now_ms: int
    ) -> Iterator[Envelope]:
        keyed, wrap = by_hash(block, block.key, self.rules), self.config.envelopes.wrap
        if not self.barrier:
            return (wrap(key, [rows], now_ms) for key, rows in keyed)
        reports = {key: ShardReport(since_ms, now_ms, []) for key in shard_keys(self.rules)}
        for key, rows in keyed:
            reports[key].blocks.append(rows)
        return (wrap(key, [report], now_ms) for key, report in reports.items())


class _Settle(_JoinFn[BidWinJoin]):
    name, position = "settle", 0

    def start(self) -> Shard[BidWinJoin]:
        return Shard(BidWinJoin())


class _DropRepeats(_JoinFn[ConversionDeduplicator]):
    name, position = "repeats", 1

    def start(self) -> Shard[ConversionDeduplicator]:
        return Shard(ConversionDeduplicator())

    def _send_notes(self, notes: Notes, now_ms: int) -> Iterator[Envelope | TaggedOutput]:
        """This stage reaches the campaigns only by way of the next."""
        yield self.config.envelopes.wrap("0", [notes], now_ms)


class _Attribute(_JoinFn[AttributionJoin]):
    name, position = "attribute", 2

    def start(self) -> Shard[AttributionJoin]:
        return Shard(AttributionJoin())

    def step(
        self, state: Shard[AttributionJoin], inbox: Inbox, now_ms: int
    ) -> Iterator[Envelope | TaggedOutput]:
        if self.barrier:
            senders = 2 * self.rules.shards
            inbox.records, now_ms = take_complete(inbox.records, state.time_ms, senders)
        return super().step(state, inbox, now_ms)


def _dead_letters(unmatched: UnmatchedWins) -> Iterator[Rejected]:
    wins = unmatched.wins
    columns = wins.source.codes.tolist(), wins.position.tolist(), wins.raw.to_pylist()
    for source, position, raw in zip(*columns, strict=True):
        yield Rejected("wins", wins.source.names[source][0], position, raw, unmatched.reason)

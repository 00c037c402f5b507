"""The joins: bids with wins by auction, then auctions with conversions by user."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple

from apache_beam.pvalue import TaggedOutput

from ..models.base.inbox import Inbox
from ..models.base.packing import stored
from ..models.base.segments import Segment
from ..models.campaign.combining import Summed
from ..models.events.blocks import Conversions
from ..models.events.ledger import Ledger
from ..models.events.letters import Letters
from ..models.events.notes import Notes
from ..models.joins.attribution import AttributionJoin
from ..models.joins.bid_win import BACKLOG, Auctions, BidWinJoin
from ..models.joins.dedup import ConversionDeduplicator
from ..models.joins.resharding import Join, merge
from .barrier import ShardReport, needs_barrier, take_complete
from .events import Events
from .routing import by_campaign, by_cell, by_hash, shard_keys
from .runtime.base import GraphConfig, In, Out
from .runtime.envelopes import Envelope, Envelopes, as_envelopes
from .runtime.stage import MAIN, Accounts, Stage, Ticks
from .runtime.steps import ACCOUNTS, Due, Steps

_COUNTS, _SUMS = "counts", "sums"


@stored("Shard")
@dataclass
class Shard(Generic[Join]):
    """A join's state, and how far it has been stepped."""

    join: Join
    time_ms: int = 0


class Reports(NamedTuple):
    """What a join tells the campaigns."""

    rows: Envelopes
    """Keyed by the campaign's shard."""
    sums: Envelopes
    """Keyed by the cell's, to be added up first."""


class Settled(NamedTuple):
    auctions: Envelopes
    """Won and lost, keyed by the user's shard."""
    reports: Reports
    """Of spend and of rival bids."""
    accounts: Accounts


class Deduplicated(NamedTuple):
    conversions: Envelopes
    """Keyed by the user's shard."""
    accounts: Accounts


class Credited(NamedTuple):
    reports: Reports
    """Of exposures and their credits."""
    accounts: Accounts


class _JoinStage(Stage[In, Out, Shard[Join]]):
    def join(
        self, steps: "type[_JoinSteps[Join]]", inputs: list[Envelopes], clock: Ticks
    ) -> tuple[Envelopes, Reports, Accounts]:
        """What goes on by user, what goes on by campaign, and the accounts."""
        keys, tags = shard_keys(self.config.rules), (_COUNTS, _SUMS, ACCOUNTS)
        outputs = self.apply_steps(steps, inputs, clock, keys, *tags, barrier=needs_barrier(clock))
        reports = Reports(as_envelopes(outputs[_COUNTS]), as_envelopes(outputs[_SUMS]))
        return as_envelopes(outputs[MAIN]), reports, outputs[ACCOUNTS]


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
        return Credited(*self.join(_Attribute, [settled.auctions, orders.conversions], clock)[1:])


class _JoinSteps(Steps[Shard[Join]]):
    kind: type[Join]

    def __init__(self, config: GraphConfig, bounded: bool, barrier: bool = False) -> None:
        super().__init__(config, bounded)
        self.barrier = barrier

    def start(self) -> Shard[Join]:
        return Shard(self.kind())

    def merge(self, parts: Sequence[Shard[Join]]) -> Shard[Join]:
        return Shard(merge([part.join for part in parts]), max(part.time_ms for part in parts))

    def seal(self, due: Due[Shard[Join]]) -> Iterator[Segment]:
        join, now_ms = due.state.join, due.now_ms
        return (one for log in self.kind.LOGS for one in log.seal(join, now_ms, self.rules))

    def step(self, due: Due[Shard[Join]]) -> Iterator[Envelope | TaggedOutput]:
        for until_ms in due.inbox.slices(due.state.time_ms, due.now_ms, self.rules):
            yield from self._send(self._join(due, until_ms), due)
        due.state.time_ms = due.now_ms

    def _join(self, due: Due[Shard[Join]], until_ms: int) -> Iterable[object]:
        return due.state.join.step(due.inbox, until_ms, self.rules, due.archive)

    def _send(
        self, results: Iterable[Any], due: Due[Shard[Join]]
    ) -> Iterator[Envelope | TaggedOutput]:
        """Sends each of the join's results to the stage and key that it is for."""
        ledger, wrap, by_user, now_ms = Ledger(), self.config.envelopes.wrap, [], due.now_ms
        notes = due.inbox.take_all(Notes)
        for result in results:
            if isinstance(result, Ledger):
                ledger += result
            elif isinstance(result, Notes):
                notes.append(result)
            elif isinstance(result, Letters):
                yield from (
                    TaggedOutput(ACCOUNTS, one) for one in self.config.envelopes.post(result)
                )
            elif isinstance(result, Auctions | Conversions):
                by_user.append(result)
            elif isinstance(result, Summed):
                for key, rows in by_cell(result, self.rules):
                    yield TaggedOutput(_SUMS, wrap(key, [rows], now_ms))
            else:
                for key, rows in by_campaign(result):
                    yield TaggedOutput(_COUNTS, wrap(key, [rows], now_ms))
        if ledger.counts.any():
            yield TaggedOutput(ACCOUNTS, ledger)
        if noted := Notes.total(notes):
            yield from self._send_notes(noted, now_ms)
        for block in by_user:
            yield from self._send_by_user(block, due.state.time_ms, now_ms)

    def _send_notes(self, notes: Notes, now_ms: int) -> Iterator[Envelope | TaggedOutput]:
        yield TaggedOutput(_SUMS, self.config.envelopes.wrap("0", [notes], now_ms))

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


class _Settle(_JoinSteps[BidWinJoin]):
    name, label, position = "settle", "_Settle", 0
    takes_slices = True
    kind, logs = BidWinJoin, (*BidWinJoin.LOGS, *BACKLOG)

    def set_aside(self, later: Inbox, due_ms: int) -> Iterator[Segment]:
        for log in BACKLOG:
            yield from (
                Segment(log.name, due_ms, one) for one in later.take(log.kind, due_ms).chunks()
            )


class _DropRepeats(_JoinSteps[ConversionDeduplicator]):
    name, label, position = "repeats", "_DropRepeats", 1
    kind, logs = ConversionDeduplicator, ConversionDeduplicator.LOGS
    steps_at_end = True
    """That names the orders with no id, so that they are known if a seek brings them again."""

    def _join(self, due: Due[Shard[ConversionDeduplicator]], until_ms: int) -> Iterable[object]:
        is_last = self.config.is_whole
        return due.state.join.step(due.inbox, until_ms, self.rules, due.archive, is_last)

    def _send_notes(self, notes: Notes, now_ms: int) -> Iterator[Envelope | TaggedOutput]:
        """This stage reaches the campaigns only by way of the next."""
        yield self.config.envelopes.wrap("0", [notes], now_ms)


class _Attribute(_JoinSteps[AttributionJoin]):
    name, label, position = "attribute", "_Attribute", 2
    takes_slices = True
    kind, logs = AttributionJoin, AttributionJoin.LOGS

    def step(self, due: Due[Shard[AttributionJoin]]) -> Iterator[Envelope | TaggedOutput]:
        if self.barrier:
            inbox, senders = due.inbox, 2 * self.rules.shards
            inbox.records, now_ms = take_complete(inbox.records, due.state.time_ms, senders)
            due = replace(due, now_ms=now_ms)
        return super().step(due)

    def _join(self, due: Due[Shard[AttributionJoin]], until_ms: int) -> Iterable[object]:
        return due.state.join.step(due.inbox, until_ms, self.rules, due.archive, self.config.listed)


JOINS = {stage.name: stage.kind for stage in (_Settle, _DropRepeats, _Attribute)}
"""The stages whose keys are shards."""

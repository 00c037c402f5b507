"""The whole graph, from three streams of events to bid tables."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple, cast

import apache_beam as beam
from apache_beam.pvalue import PCollection

from ..messages.wire.rows import BidRow, LiftSummary, Rejected
from ..models.events.ledger import Ledger
from .clock import Clock
from .events import Events
from .joins import AttributeConversions, DropRepeatedConversions, SettleAuctions
from .learning import PoolByCampaign, UpdatePosteriors
from .runtime.base import Transform
from .runtime.envelopes import DeadLetters
from .runtime.metrics import count_account, count_row
from .runtime.stage import Accounts, Ticks

Streams = tuple[Events, Events, Events]


class Learned(NamedTuple):
    bids: PCollection[BidRow]
    lifts: PCollection[LiftSummary]
    accounts: Accounts

    def rejected(self) -> PCollection[Rejected]:
        return cast(PCollection, self.accounts | "Rejected" >> beam.FlatMap(_rejected))

    def ledger(self) -> PCollection[Ledger]:
        """Changes to the ledger. Add them with `+`, and read the sum's `lines()`."""
        return cast(PCollection, self.accounts | "Ledger" >> beam.Filter(_is, Ledger))


class LearnBids(Transform[Streams | tuple[*Streams, Ticks], Learned]):
    """(bids, wins, conversions), each from `ParseEvents`. A `Clock` of your own may come fourth."""

    def expand(self, input_or_inputs: Streams | tuple[*Streams, Ticks]) -> Learned:
        bids, wins, conversions, *own_clock = input_or_inputs
        events, config = (bids, wins, conversions), self.config
        clock = own_clock[0] if own_clock else events | Clock(config)
        config = config if own_clock else replace(config, is_whole=clock.is_bounded)

        auctions = (bids, wins, clock) | SettleAuctions(config)
        orders = (conversions, clock) | DropRepeatedConversions(config)
        credits = (auctions, orders, clock) | AttributeConversions(config)
        pooled = (auctions, credits, clock) | PoolByCampaign(config)
        updated = (pooled, clock) | UpdatePosteriors(config)

        stages = *events, auctions, orders, credits, pooled, updated
        accounts = [stage.accounts for stage in stages] | "Accounts" >> beam.Flatten()
        _ = accounts | "CountEvents" >> beam.FlatMap(count_account)
        _ = updated.bids | "CountRows" >> beam.FlatMap(count_row)
        return Learned(updated.bids, updated.lifts, accounts)


def _rejected(account: Any) -> Iterator[Rejected]:
    if isinstance(account, DeadLetters):
        yield from starmap(Rejected, account.letters().rows())


def _is(account: Any, kind: type) -> bool:
    # Beam gives a filter's output the type of its input, and only `Any` suits every next step.
    return isinstance(account, kind)

"""The whole graph, from three streams of events to bid tables."""

from typing import Any, NamedTuple

import apache_beam as beam

from ..messages.wire.rows import Rejected
from ..models.base.ledger import Ledger
from .clock import Clock
from .events import Events
from .joins import AttributeConversions, DropRepeatedConversions, SettleAuctions
from .learning import PoolByCampaign, UpdatePosteriors
from .metrics import count_account, count_row
from .wiring import Planned


class Learned(NamedTuple):
    bids: Any
    """Of `BidRow`."""
    lifts: Any
    """Of `LiftSummary`."""
    accounts: Any

    def rejected(self) -> Any:
        """Of `Rejected`."""
        return self.accounts | "Rejected" >> beam.Filter(_is, Rejected)

    def ledger(self) -> Any:
        """Of changes to the ledger. Add them with `+`, and read the sum's `lines()`."""
        return self.accounts | "Ledger" >> beam.Filter(_is, Ledger)


class LearnBids(Planned):
    """(bids, wins, conversions), each from `ParseEvents`. A `Clock` of your own may come fourth."""

    def expand(self, input_or_inputs: tuple[Any, ...]) -> Learned:
        events: tuple[Events, ...] = tuple(input_or_inputs[:3])
        bids, wins, conversions = events
        clock = input_or_inputs[3] if len(input_or_inputs) > 3 else events | Clock(self.plan)

        auctions = (bids, wins, clock) | SettleAuctions(self.plan)
        orders = (conversions, clock) | DropRepeatedConversions(self.plan)
        credits = (auctions, orders, clock) | AttributeConversions(self.plan)
        pooled = (auctions, credits, clock) | PoolByCampaign(self.plan)
        updated = (pooled, clock) | UpdatePosteriors(self.plan)

        stages = *events, auctions, orders, credits, pooled, updated
        accounts = [stage.accounts for stage in stages] | "Accounts" >> beam.Flatten()
        _ = accounts | "CountEvents" >> beam.FlatMap(count_account)
        _ = updated.bids | "CountRows" >> beam.FlatMap(count_row)
        return Learned(updated.bids, updated.lifts, accounts)


def _is(account: Any, kind: type) -> bool:
    return isinstance(account, kind)

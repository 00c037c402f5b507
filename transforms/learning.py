"""The statistics: rounds and priors by campaign, then the MCMC update and bids by context."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

from apache_beam.pvalue import TaggedOutput

from ..models.bidding.tables import refresh
from ..models.campaign.rounds import Campaigns
from ..models.joins.inbox import Inbox
from ..models.lift.evidence import Evidence
from ..models.lift.posterior import Chains
from .joins import Joined
from .routing import CAMPAIGN_KEYS, by_context
from .rows import bid_rows, lift_summaries
from .stage import ACCOUNTS, stage_named
from .wiring import Planned, as_parcels

_BIDS = "bids"
_ROWS_HELD = 30_000
"""A replay's rounds go to each context together, as many as hold this many rows of evidence."""


class Pooled(NamedTuple):
    evidence: Any
    accounts: Any


class Updated(NamedTuple):
    lifts: Any
    """Of `LiftSummary`: the stateful DoFn's main output."""
    bids: Any
    """Of `BidRow`: its side output."""
    accounts: Any


class PoolByCampaign(Planned):
    """(auctions, credits, clock): windows into rounds, weights for delay, compares and pools."""

    def expand(self, input_or_inputs: tuple[Joined, Joined, Any]) -> Pooled:
        auctions, credits, clock = input_or_inputs
        outputs = self.run(_Pool, [auctions.counts, credits.counts], clock, CAMPAIGN_KEYS, ACCOUNTS)
        return Pooled(as_parcels(outputs.main), outputs[ACCOUNTS])


class UpdatePosteriors(Planned):
    """(pooled, clock): runs each context's MCMC update every round, and refreshes its bids."""

    def expand(self, input_or_inputs: tuple[Pooled, Any]) -> Updated:
        pooled, clock = input_or_inputs
        outputs = self.run(_Update, [pooled.evidence], clock, (), _BIDS, ACCOUNTS)
        return Updated(outputs.main, outputs[_BIDS], outputs[ACCOUNTS])


class _Pool(stage_named("pool")):
    progress = "groups of campaigns pooled"

    def start(self) -> Campaigns:
        return Campaigns()

    def step(self, memory: Campaigns, inbox: Inbox, now_ms: int) -> Iterator[Any]:
        rounds = memory.step(inbox, now_ms, self.rules, self.plan.remedies)
        for evidence in _gathered(rounds):
            for key, rows in by_context(evidence):
                yield self.plan.post.send(key, [rows], now_ms)


class _Update(stage_named("update")):
    progress = "contexts updated"

    def start(self) -> Chains:
        return Chains()

    def step(self, memory: Chains, inbox: Inbox, now_ms: int) -> Iterator[Any]:
        evidence = inbox.take(Evidence, now_ms).in_order()
        if len(evidence) == 0:
            return
        rules = self.rules.for_campaign(evidence.label.names[evidence.label.codes[0]][0])
        tables = refresh(evidence, [memory] * len(evidence), rules)
        yield from lift_summaries(tables, rules)
        yield from (TaggedOutput(_BIDS, row) for row in bid_rows(tables, rules))


def _gathered(rounds: Iterator[Evidence]) -> Iterator[Evidence]:
    for _, of_campaign in groupby(rounds, lambda evidence: evidence.label.names[0][0]):
        held: list[Evidence] = []
        for evidence in of_campaign:
            held.append(evidence)
            if len(held) * len(evidence) >= _ROWS_HELD:
                yield Evidence.concat(held)
                held = []
        yield Evidence.concat(held)

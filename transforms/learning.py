"""The statistics: rounds and priors by campaign, then the MCMC update and bids by context."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple, cast

from apache_beam.pvalue import PCollection, TaggedOutput

from ..messages.wire.rows import BidRow, LiftSummary
from ..models.bidding.tables import refresh
from ..models.campaign.rounds import Campaigns
from ..models.joins.inbox import Inbox
from ..models.lift.evidence import Evidence
from ..models.lift.posterior import Chains
from .envelopes import Envelope, Envelopes, as_envelopes
from .joins import Credited, Settled
from .routing import CAMPAIGN_KEYS, by_context
from .rows import bid_rows, lift_summaries
from .stage import MAIN, Accounts, Stage, Ticks
from .stage_fn import ACCOUNTS, StageFn

_BIDS = "bids"
_ROWS_HELD = 30_000
"""A replay's rounds go to each context together, as many as hold this many rows of evidence."""


class Pooled(NamedTuple):
    evidence: Envelopes
    """Keyed by context."""
    accounts: Accounts


class Updated(NamedTuple):
    lifts: PCollection[LiftSummary]
    """The stateful DoFn's main output."""
    bids: PCollection[BidRow]
    """Its side output."""
    accounts: Accounts


class PoolByCampaign(Stage[tuple[Settled, Credited, Ticks], Pooled, Campaigns]):
    """(auctions, credits, clock): windows into rounds, weights for delay, compares and pools."""

    def expand(self, input_or_inputs: tuple[Settled, Credited, Ticks]) -> Pooled:
        auctions, credits, clock = input_or_inputs
        inputs = auctions.counts, credits.counts
        outputs = self.apply_fn(_Pool, inputs, clock, CAMPAIGN_KEYS, ACCOUNTS)
        return Pooled(as_envelopes(outputs[MAIN]), outputs[ACCOUNTS])


class UpdatePosteriors(Stage[tuple[Pooled, Ticks], Updated, Chains]):
    """(pooled, clock): runs each context's MCMC update every round, and refreshes its bids."""

    def expand(self, input_or_inputs: tuple[Pooled, Ticks]) -> Updated:
        pooled, clock = input_or_inputs
        outputs = self.apply_fn(_Update, [pooled.evidence], clock, (), _BIDS, ACCOUNTS)
        return Updated(outputs[MAIN], outputs[_BIDS], outputs[ACCOUNTS])


class _Pool(StageFn[Campaigns]):
    name, position, progress = "pool", 3, "groups of campaigns pooled"

    def start(self) -> Campaigns:
        return Campaigns()

    def step(
        self, state: Campaigns, inbox: Inbox, now_ms: int
    ) -> Iterator[Envelope | TaggedOutput]:
        live = self.config.live or not self.bounded
        state.audit.add_campaigns(self.config.campaigns)
        results = state.step(inbox, now_ms, self.rules, self.config.remedies, live)
        for kind, some in groupby(results, type):
            if kind is not Evidence:
                yield from (TaggedOutput(ACCOUNTS, account) for account in some)
                continue
            for evidence in _gathered(cast(Iterator[Evidence], some)):
                for key, rows in by_context(evidence):
                    yield self.config.envelopes.wrap(key, [rows], now_ms)


class _Update(StageFn[Chains]):
    name, position, progress = "update", 4, "contexts updated"

    def start(self) -> Chains:
        return Chains()

    def step(
        self, state: Chains, inbox: Inbox, now_ms: int
    ) -> Iterator[LiftSummary | TaggedOutput]:
        evidence = inbox.take(Evidence, now_ms).in_order()
        if len(evidence) == 0:
            return
        rules = self.rules.for_campaign(evidence.label.names[evidence.label.codes[0]][0])
        tables = refresh(evidence, [state] * len(evidence), rules)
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

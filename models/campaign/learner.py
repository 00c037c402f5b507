"""The graph's plain twin: the same stages, called in order in one process, for studies."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..base.columns import Block
from ..base.inbox import Inbox
from ..bidding.tables import Tables, refresh
from ..events.admission import Origin, admit
from ..events.blocks import Conversions
from ..events.ledger import Ledger
from ..events.letters import Letters
from ..events.notes import Notes
from ..feeds.findings import Findings
from ..joins.assignments import Assignments
from ..joins.attribution import AttributionJoin
from ..joins.bid_win import Auctions, BidWinJoin
from ..joins.dedup import ConversionDeduplicator
from ..lift.equations import Equations
from ..lift.evidence import SOUND, Evidence
from ..lift.posterior import Chains
from ..returns.response import Forecasts, Markets, forecast
from ..returns.statement import Review, Statement, statement_of
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .account import Account
from .pooling import ContextPools
from .report import RoundReport
from .rounds import Campaigns, Gaps


class Learner:
    """Gives the pipeline's tables. With `shards` at 1, the two also sample the same users."""

    def __init__(
        self, rules: Rules, remedies: Remedies | None = None, assignments: Assignments | None = None
    ) -> None:
        self.rules = rules
        self.ledger = Ledger()
        self.gaps: dict[str, tuple[tuple[str, int, int], ...]] = {}
        self.statements: dict[str, Statement] = {}
        """Each campaign's, from the last step that had `reviews`."""
        self.findings = Findings()
        self._assignments = assignments
        self._unsharded = replace(rules, shards=1)
        self._remedies = remedies or Remedies()
        self._joins = BidWinJoin(), ConversionDeduplicator(), AttributionJoin()
        self._campaigns, self._account, self._pools = Campaigns(), Account(), ContextPools()
        self._chains: dict[tuple[str, ...], Chains] = defaultdict(Chains)
        self._events, self._joined, self._batches = Inbox(), Inbox(), Inbox()
        self._latest: dict[str, Tables] = {}

    def advance(
        self, bids: Any, wins: Any, conversions: Any, until_ms: int, reviews: bool = False
    ) -> Tables | None:
        """Takes event tables, moves the clock on, and gives every campaign's newest rows."""
        for stream, table in ("bids", bids), ("wins", wins), ("conversions", conversions):
            admission = admit(stream, table, Origin.unknown(len(table)), self.rules)
            self._events.records.append(admission.events)
            read = Notes.of({(topic,): len(table) for topic in ("read", "current")}, stream)
            self._batches.records += admission.notes, read
            self.ledger += Ledger.reading(stream, len(table))
            self.ledger += Ledger.deciding(stream, rejected=len(table) - len(admission.events))
        settle, drop_repeats, attribute = self._joins
        rules, listed = self._unsharded, self._assignments
        self._route(settle.step(self._events, until_ms, rules))
        self._route(drop_repeats.step(self._events, until_ms, rules))
        self._route(attribute.step(self._joined, until_ms, rules, assignments=listed))
        settings = self.rules, self._remedies
        told = Inbox(
            self._campaigns.step(
                self._batches, until_ms, *settings, reviews=reviews, assignments=listed
            )
        )
        self.ledger = sum(told.take_all(Ledger), self.ledger)
        (self.findings,) = told.take_all(Findings)
        self.gaps |= {gaps.campaign: gaps.periods for gaps in told.take_all(Gaps)}
        reports = told.take_all(RoundReport)
        times = _times_needed(reports)
        equations = [one for one in told.take_all(Equations) if one.time_ms in times]
        reports = [one for one in reports if one.time_ms in times]
        pooled = Inbox([*reports, *self._account.step(equations, self.rules.seed)])
        results = Inbox(self._pools.step(pooled, *settings))
        for evidence in results.take_all(Evidence):
            self._refresh(evidence)
        markets = {one.label.names[0][0]: one for one in results.take_all(Markets)}
        for review in results.take_all(Review):
            rules, own = self.rules.for_campaign(review.campaign), markets.get(review.campaign)
            tables = self._latest[review.campaign]
            forecasts = forecast(own, tables, slice(-1), rules) if own else Forecasts.empty()
            self.statements[review.campaign] = statement_of(review, forecasts, rules)
        return _joined(list(self._latest.values())) if self._latest else None

    def _route(self, outputs: Iterable[Any]) -> None:
        for output in outputs:
            if isinstance(output, Ledger):
                self.ledger += output
            elif isinstance(output, Auctions | Conversions):
                self._joined.records.append(output)
            elif isinstance(output, Block | Notes) and not isinstance(output, Letters):
                self._batches.records.append(output)

    def _refresh(self, evidence: Evidence) -> None:
        campaign = evidence.label.names[0][0]
        chains = [self._chains[name] for name in evidence.label.names]
        self._latest[campaign] = refresh(evidence, chains, self.rules.for_campaign(campaign))


def _times_needed(reports: list[RoundReport]) -> set[int]:
    """A row builds on none before it, but under a budget, and where a gap holds the last bids."""
    newest = {one.campaign: one for one in reports}
    sound = {
        one.campaign: one
        for one in reports
        if one.profile.feeds[0] == SOUND and one.profile.final[0]
        if newest[one.campaign].profile.feeds[0] != SOUND
    }
    paced = (one for one in reports if one.allowance)
    return {one.time_ms for one in (*newest.values(), *sound.values(), *paced)}


def _joined(tables: list[Tables]) -> Tables:
    if len(tables) == 1:
        return tables[0]
    columns = ([getattr(one, column.name) for one in tables] for column in fields(Tables)[1:])
    # Only a first-price campaign has win curves, so those are left out of the whole.
    evidence = [replace(one.evidence, win_chance=one.evidence.win_chance[:, :0]) for one in tables]
    return Tables(Evidence.concat(evidence), *map(np.concatenate, columns))

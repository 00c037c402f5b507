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
from ..events.notes import Notes
from ..joins.attribution import AttributionJoin
from ..joins.bid_win import Auctions, BidWinJoin
from ..joins.dedup import ConversionDeduplicator
from ..lift.chains import Chains
from ..lift.evidence import SOUND, Evidence
from ..returns.response import Markets, forecast
from ..returns.statement import Review, Statement, statement_of
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .rounds import Campaigns, Gaps


class Learner:
    """Gives the pipeline's tables. With `shards` at 1, the two also sample the same users."""

    def __init__(self, rules: Rules, remedies: Remedies | None = None) -> None:
        self.rules = rules
        self.ledger = Ledger()
        self.gaps: dict[str, tuple[tuple[str, int, int], ...]] = {}
        self.statements: dict[str, Statement] = {}
        """Each campaign's, from the last step that had `reviews`."""
        self._unsharded = replace(rules, shards=1)
        self._remedies = remedies or Remedies()
        self._joins = BidWinJoin(), ConversionDeduplicator(), AttributionJoin()
        self._campaigns = Campaigns()
        self._chains: dict[tuple[str, ...], Chains] = defaultdict(Chains)
        self._events, self._joined, self._batches = Inbox(), Inbox(), Inbox()
        self._latest: dict[str, Tables] = {}

    def advance(
        self, bids: Any, wins: Any, conversions: Any, until_ms: int, reviews: bool = False
    ) -> Tables | None:
        """Takes event tables, moves the clock on, and gives every campaign's newest rows."""
        for stream, table in ("bids", bids), ("wins", wins), ("conversions", conversions):
            events, refused, _, notes = admit(stream, table, Origin.unknown(len(table)), self.rules)
            self._events.records.append(events)
            self._batches.records.append(notes)
            self.ledger += Ledger.reading(stream, len(table))
            self.ledger += Ledger.deciding(stream, rejected=sum(map(len, refused.values())))
        for join, inbox in zip(
            self._joins, (self._events, self._events, self._joined), strict=True
        ):
            self._route(join.step(inbox, until_ms, self._unsharded))
        # A row builds on none before it, but for the last on sound feeds, whose bids a gap holds.
        sound, newest, reviewed = {}, {}, Inbox()
        settings = self.rules, self._remedies
        for result in self._campaigns.step(self._batches, until_ms, *settings, reviews=reviews):
            if isinstance(result, Markets | Review):
                reviewed.records.append(result)
            elif isinstance(result, Gaps):
                self.gaps[result.campaign] = result.periods
            elif isinstance(result, Evidence):
                newest[result.label.names[0][0]] = result
                if result.feeds[0] == SOUND and result.final[0]:
                    sound[result.label.names[0][0]] = result
        for campaign, evidence in newest.items():
            if evidence.feeds[0] != SOUND and campaign in sound:
                self._refresh(sound[campaign])
            self._refresh(evidence)
        for markets, review in zip(*map(reviewed.take_all, (Markets, Review)), strict=True):
            rules = self.rules.for_campaign(review.campaign)
            forecasts = forecast(markets, self._latest[review.campaign], slice(-1), rules)
            self.statements[review.campaign] = statement_of(review, forecasts, rules)
        return _joined(list(self._latest.values())) if self._latest else None

    def _route(self, outputs: Iterable[Any]) -> None:
        for output in outputs:
            if isinstance(output, Ledger):
                self.ledger += output
            elif isinstance(output, Auctions | Conversions):
                self._joined.records.append(output)
            elif isinstance(output, Block | Notes):
                self._batches.records.append(output)

    def _refresh(self, evidence: Evidence) -> None:
        campaign = evidence.label.names[0][0]
        chains = [self._chains[name] for name in evidence.label.names]
        self._latest[campaign] = refresh(evidence, chains, self.rules.for_campaign(campaign))


def _joined(tables: list[Tables]) -> Tables:
    if len(tables) == 1:
        return tables[0]
    columns = ([getattr(one, column.name) for one in tables] for column in fields(Tables)[1:])
    # Only a first-price campaign has win curves, so those are left out of the whole.
    evidence = [replace(one.evidence, win_chance=one.evidence.win_chance[:, :0]) for one in tables]
    return Tables(Evidence.concat(evidence), *map(np.concatenate, columns))

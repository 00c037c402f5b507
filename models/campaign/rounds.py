"""Cuts what the joins report into rounds, and takes each campaign through them in order."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..base.packing import stored
from ..base.periods import ENDLESS
from ..base.remedies import Remedies
from ..base.rules import Rules
from ..base.segments import Archive, Log
from ..base.sorting import rows_by_group
from ..feeds.audit import Audit
from ..feeds.findings import Findings, judge
from ..joins.aggregates import Offers
from ..joins.inbox import Inbox
from ..lift.evidence import Evidence
from ..market.win_curves import Rivals
from ..returns.response import Markets
from ..returns.statement import Review
from .assessment import assess
from .campaign import Batch, Campaign
from .cohort_log import CELLS, CohortCells, attach, detach
from .format_1 import upgraded
from .review import review
from .schedule import Schedule

_KINDS = tuple(Batch.__annotations__.values())
_NOTHING = Batch(*(kind.empty() for kind in _KINDS))
_MAX_IDLE_ROUNDS = 500


@stored("Gaps")
@dataclass(frozen=True)
class Gaps:
    """All of one campaign's, as known at one time."""

    campaign: str
    time_ms: int
    periods: tuple[tuple[str, int, int], ...]
    """Each one's stream, start and end."""


@stored("Campaigns")
@dataclass
class Campaigns:
    """The campaigns of one shard."""

    LOGS: ClassVar[tuple[Log[Any], ...]] = (CELLS,)

    campaigns: list[Campaign] = field(default_factory=list)
    audit: Audit = field(default_factory=Audit)
    """Every shard is told all that was noticed in the input, which bears on all campaigns."""
    cohort_cells: CohortCells = field(default_factory=CohortCells.empty)
    time_ms: int = 0

    @contextmanager
    def opened(self, archive: Archive, now_ms: int, rules: Rules) -> Iterator[None]:
        """A state that is stored keeps its cohorts' cells in a log, except during a step."""
        self.campaigns = [upgraded(one, rules) for one in self.campaigns]
        logged = CELLS.recall(self, archive, rules)
        attach(self.campaigns, logged)
        yield
        CELLS.append(self, detach(self.campaigns, logged, now_ms, rules), now_ms, rules)
        self.time_ms = now_ms

    def change_auctions(self, rules: Rules) -> Iterator[str]:
        """Names the campaigns whose format is no longer that of their prices, and drops those."""
        for campaign in self.campaigns:
            then, campaign.auction = campaign.auction, rules.for_campaign(campaign.name).auction
            if then not in ("", campaign.auction):
                campaign.rivals = Rivals()
                yield campaign.name

    def step(
        self,
        inbox: Inbox,
        now_ms: int,
        rules: Rules,
        remedies: Remedies,
        live: bool = False,
        reviews: bool = True,
    ) -> Iterator[Evidence | Markets | Review | Gaps | Findings]:
        """Closes every round that has ended, and gives a preview of one that is cut short.

        Unless it is `live`, the inbox holds each campaign's last bid, after which no gap opens.
        With `reviews`, a campaign's last evidence is followed by its markets and its review.
        """
        self.audit.add(inbox.take_notes(), now_ms)
        findings = judge(self.audit, rules, now_ms)
        for result in self._rounds(inbox, now_ms, rules, remedies, live, reviews):
            if isinstance(result, Evidence) and findings.found:
                yield replace(result, warnings=result.warnings | findings.warnings)
            else:
                yield result
        yield findings

    def _rounds(
        self, inbox: Inbox, now_ms: int, rules: Rules, remedies: Remedies, live: bool, reviews: bool
    ) -> Iterator[Evidence | Markets | Review | Gaps]:
        closed_ms = now_ms - now_ms % rules.round_ms
        done_ms = max((campaign.time_ms for campaign in self.campaigns), default=0)
        last_bids, campaigns = None if live else _last_bids(inbox, rules), self.campaigns
        alike = last_bids, now_ms if reviews else None, rules, remedies
        if closed_ms > done_ms or closed_ms == now_ms:
            yield from _advance(campaigns, inbox, closed_ms, *alike)
        if now_ms > closed_ms:
            campaigns = deepcopy(campaigns)
            yield from _advance(campaigns, Inbox(inbox.records), now_ms, *alike)
        yield from (Gaps(one.name, now_ms, tuple(one.feeds.gaps(rules))) for one in campaigns)


def _advance(
    campaigns: list[Campaign],
    inbox: Inbox,
    until_ms: int,
    last_bids: dict[str, int] | None,
    review_ms: int | None,
    rules: Rules,
    remedies: Remedies,
) -> Iterator[Evidence | Markets | Review]:
    """`last_bids` is None in a live job, which gives every round its table."""
    arrived = Batch(*(inbox.take(kind, until_ms) for kind in _KINDS))
    batches = _by_campaign(arrived)
    known = {campaign.name: campaign for campaign in campaigns}
    for name in sorted(known.keys() | batches.keys()):
        own, campaign = rules.for_campaign(name), known.get(name)
        own_rows = batches.get(name, _NOTHING).labelled
        batch = Batch._make(own_rows + arrived[len(own_rows) :])
        last_bid_ms = ENDLESS if last_bids is None else last_bids.get(name, -ENDLESS)
        if campaign:
            first = campaign.time_ms // rules.round_ms + 1
        elif len(batch.totals):
            first = int(rules.round_of(batch.totals.arrival.min()))
            orders = batch.order_counts
            batch = batch._replace(order_counts=orders[rules.round_of(orders.arrival) >= first])
        else:
            # Its first auctions are still on their way, on a runner whose timers hold nothing back.
            inbox.records += own_rows
            continue
        schedule = Schedule(None if last_bids is None else rules.history_every, until_ms)
        for number, part in _by_round(batch, first, rules.round_of(until_ms), rules):
            end_ms = min(number * rules.round_ms, until_ms)
            if campaign is None:
                start_ms = (number - 1) * rules.round_ms
                campaign = Campaign.opening(name, start_ms, part.totals, own)
                campaigns.append(campaign)
            since_ms = campaign.time_ms
            campaign.add_round(part, max(end_ms, since_ms), own, remedies, last_bid_ms)
            has_table = schedule.wants_table(campaign, since_ms)
            if not has_table and not schedule.wants_assessment(campaign):
                continue
            assessment = assess(campaign, end_ms % rules.round_ms == 0, own, remedies)
            schedule.note_assessment(campaign)
            if has_table:
                yield schedule.for_table(assessment.evidence)
            if end_ms == review_ms:
                yield from review(campaign, assessment, own, remedies)


def _last_bids(inbox: Inbox, rules: Rules) -> dict[str, int]:
    """By campaign, to within a slot."""
    offers = Offers.concat([record for record in inbox.records if isinstance(record, Offers)])
    campaigns, slot_ends = offers.label.campaigns(), rules.slot_of(offers.arrival) * rules.slot_ms
    last = np.full(len(campaigns.names), -ENDLESS)
    np.maximum.at(last, campaigns.codes, slot_ends - rules.timeout_ms)
    return {name: time for (name,), time in zip(campaigns.names, last.tolist(), strict=True)}


def _by_campaign(arrived: Batch) -> dict[str, Batch]:
    parts: dict[str, list[Any]] = {}
    for position, block in enumerate(arrived.labelled):
        campaigns = block.label.campaigns()
        for code, rows in block.grouped(campaigns.codes):
            parts.setdefault(campaigns.names[code][0], list(_NOTHING))[position] = rows
    return {name: Batch(*blocks) for name, blocks in parts.items()}


def _by_round(batch: Batch, first: int, last: int, rules: Rules) -> Iterator[tuple[int, Batch]]:
    """Every round in which something came or could have changed, and the last.

    A row that missed its round joins the first that is open. If none is, the last is done again.
    """
    numbers = (np.maximum(rules.round_of(block.arrival), first) for block in batch)
    parts = [rows_by_group(np.minimum(rounds, last)) for rounds in numbers]
    busy = sorted(set().union(*parts))
    idle = min(rules.round_of(rules.open_ms), _MAX_IDLE_ROUNDS)
    due = {last}
    for start, stop in zip([first - 1, *busy], [*busy, last + 1], strict=True):
        due.update(range(start + 1, min(stop, start + idle + 1)))
    for number in sorted(due.union(busy)):
        kinds = zip(batch, parts, _NOTHING, strict=True)
        blocks = (block[rows[number]] if number in rows else empty for block, rows, empty in kinds)
        yield number, Batch._make(blocks)

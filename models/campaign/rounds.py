"""Cuts what the joins report into rounds, and takes each campaign through them in order."""

from collections import defaultdict
from collections.abc import Generator, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from ..base.inbox import Inbox
from ..base.packing import stored
from ..base.segments import Archive, Log
from ..base.sorting import rows_by_group
from ..base.warnings import HOLDS
from ..events.ledger import Ledger
from ..events.notes import Notes
from ..feeds.audit import Audit, Topics
from ..feeds.doubts import doubts_in
from ..feeds.findings import Findings, flags_of, standing
from ..joins.aggregates import Offers, WinMatches
from ..joins.assignments import Assignments
from ..lift.equations import Equations
from ..lift.evidence import BROKEN, Profile
from ..market.win_curves import Rivals
from ..rules.periods import ENDLESS
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .assessment import assess
from .campaign import Batch, Campaign, Labelled
from .cohort_log import CELLS, CohortCells, attach, detach
from .doubts import doubts_of
from .report import RoundReport, report
from .review import review
from .schedule import Schedule
from .upgrading import upgraded

_KINDS = tuple(Batch.__annotations__.values())
_NOTHING = Batch(*(kind.empty() for kind in _KINDS))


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
    ghost_wins: int = 0
    """Those that the ledger has been told of. The join counted them as won."""

    def open(self, archive: Archive, rules: Rules) -> CohortCells:
        """A stored state keeps its cohorts' cells in a log. `close` needs what this gives."""
        logged = CELLS.recall(self, archive, rules)
        self.campaigns = [upgraded(one, logged, rules) for one in self.campaigns]
        attach(self.campaigns, logged)
        return logged

    def close(self, logged: CohortCells, now_ms: int, rules: Rules) -> None:
        CELLS.append(self, detach(self.campaigns, logged, now_ms, rules), now_ms, rules)
        self.time_ms = now_ms

    def forget_other_formats(self, rules: Rules) -> list[str]:
        """Drops the prices of the campaigns whose auction format has changed, and names those."""
        changed = []
        for campaign in self.campaigns:
            then, campaign.auction = campaign.auction, rules.for_campaign(campaign.name).auction
            if then not in ("", campaign.auction):
                campaign.rivals = Rivals()
                changed.append(campaign.name)
        return changed

    def step(
        self,
        inbox: Inbox,
        now_ms: int,
        rules: Rules,
        remedies: Remedies,
        live: bool = False,
        reviews: bool = True,
        assignments: Assignments | None = None,
    ) -> Iterator[Equations | RoundReport | Gaps | Findings | Ledger]:
        """Closes every round that has ended, and gives a preview of one that is cut short.

        Unless it is `live`, the inbox holds each campaign's last bid, after which no gap opens.
        With `reviews`, a campaign's last report has its markets and its review.
        """
        self.audit.add(Notes.total(inbox.take_all(Notes)), now_ms, rules, live)
        topics = self.audit.topics()
        of_input = tuple(standing(doubts_in(topics, self.audit.campaigns, rules, live), rules))
        step = _Step(
            rules=rules,
            remedies=remedies,
            assignments=assignments,
            last_bids=None if live else _last_bids(inbox, rules),
            review_ms=now_ms if reviews else None,
            since_ms=_done_ms(self.campaigns),
            topics=topics,
            warnings=flags_of(of_input),
        )
        campaigns = yield from self._rounds(inbox, now_ms, step)
        if more := sum(one.experiments.ghost_wins for one in campaigns) - self.ghost_wins:
            self.ghost_wins += more
            yield Ledger.deciding("bids", won=-more, lost=more)
        yield from (Gaps(one.name, now_ms, tuple(one.feeds.gaps(rules))) for one in campaigns)
        yield Findings(now_ms, (*of_input, *(one for own in campaigns for one in own.doubts)))

    def _rounds(
        self, inbox: Inbox, now_ms: int, step: "_Step"
    ) -> Generator[Equations | RoundReport, None, list[Campaign]]:
        """Gives the campaigns as they stand at `now_ms`."""
        rules, campaigns = step.rules, self.campaigns
        closed_ms = now_ms - now_ms % rules.round_ms
        if closed_ms > _done_ms(campaigns) or closed_ms == now_ms:
            yield from step.advance(campaigns, inbox, closed_ms)
        if now_ms > closed_ms:
            inbox.open()
            campaigns = deepcopy(campaigns)
            yield from step.advance(campaigns, Inbox(inbox.records), now_ms)
        return campaigns


@dataclass(frozen=True)
class _Step:
    rules: Rules
    remedies: Remedies
    assignments: Assignments | None
    last_bids: dict[str, int] | None
    """None in a live job, which gives every round its table."""
    review_ms: int | None
    since_ms: int
    topics: Topics
    warnings: int
    """Those about the input, which bear on every campaign."""

    def advance(
        self, campaigns: list[Campaign], inbox: Inbox, until_ms: int
    ) -> Iterator[Equations | RoundReport]:
        every = None if self.last_bids is None else self.rules.history_every
        schedules: dict[str, Schedule] = defaultdict(lambda: Schedule(every, until_ms))
        earlier_wins = WinMatches.empty()
        for slice_ms in inbox.slices(_done_ms(campaigns), until_ms, self.rules):
            arrived = Batch(*(inbox.take(kind, slice_ms) for kind in _KINDS))
            batches = _by_campaign(arrived, campaigns)
            known = {campaign.name: campaign for campaign in campaigns}
            for done, (name, batch) in enumerate(sorted(batches.items())):
                if name not in known and not len(batch.totals):
                    # Its first auctions are on their way, where timers hold nothing back.
                    inbox.records += batch.labelled
                    continue
                if name not in known:
                    known[name], batch = _opening(name, batch, earlier_wins, self.rules)
                    campaigns.append(known[name])
                own = known[name], schedules[name]
                for share, end_ms, part in _by_round(batch, *own, slice_ms, self.rules):
                    yield from self._end_round(*own, part, end_ms)
                    inbox.note_progress((done + share) / len(batches))
            earlier_wins = WinMatches.concat([earlier_wins, arrived.win_matches])

    def _end_round(
        self, campaign: Campaign, schedule: Schedule, batch: Batch, end_ms: int
    ) -> Iterator[Equations | RoundReport]:
        rules, since_ms = self.rules.for_campaign(campaign.name), campaign.time_ms
        last_bids = self.last_bids
        last_bid_ms = ENDLESS if last_bids is None else last_bids.get(campaign.name, -ENDLESS)
        campaign.add_round(
            batch,
            max(end_ms, since_ms),
            rules,
            self.remedies,
            last_bid_ms,
            self.assignments,
            is_doubted=self._holds(campaign),
        )
        has_table = schedule.wants_table(campaign, since_ms)
        if not (has_table or schedule.wants_assessment(campaign)):
            return
        assessment = assess(campaign, end_ms % rules.round_ms == 0, rules, self.remedies)
        schedule.note_assessment(campaign)
        doubts = doubts_of(campaign, assessment.fit, self.topics, self.since_ms, rules)
        campaign.doubts = tuple(standing(doubts, rules))
        assessment = assessment._replace(profile=self._flagged(assessment.profile, campaign))
        if not (has_table or campaign.pacer):
            return
        is_reviewed = end_ms == self.review_ms
        equations, own = report(campaign, assessment, is_reviewed, rules, self.remedies)
        if has_table:
            own = replace(own, has_table=True, profile=schedule.for_table(own.profile))
        if is_reviewed:
            markets, reviewed = review(campaign, assessment, rules, self.remedies)
            own = replace(own, markets=markets, review=reviewed)
        yield from (equations, own)

    def _holds(self, campaign: Campaign) -> bool:
        """A run on files need not, since it stops if a doubt stands at its end."""
        return self.last_bids is None and bool((self.warnings | flags_of(campaign.doubts)) & HOLDS)

    def _flagged(self, profile: Profile, campaign: Campaign) -> Profile:
        feeds = np.full_like(profile.feeds, BROKEN) if self._holds(campaign) else profile.feeds
        warnings = profile.warnings | self.warnings | flags_of(campaign.doubts)
        return replace(profile, warnings=warnings, feeds=feeds)


def _done_ms(campaigns: list[Campaign]) -> int:
    return max((campaign.time_ms for campaign in campaigns), default=0)


def _opening(
    name: str, batch: Batch, earlier_wins: WinMatches, rules: Rules
) -> tuple[Campaign, Batch]:
    """A campaign at the start of its first round, and its batch.

    Orders from before that round are not its own. Wins that found no bid then may well be.
    """
    first = rules.round_of(int(batch.totals.arrival.min()))
    totals, orders = batch.totals, batch.order_counts
    own, start_ms = rules.for_campaign(name), (first - 1) * rules.round_ms
    campaign = Campaign.opening(
        name, start_ms, totals[rules.round_of(totals.arrival) == first], own
    )
    wins = WinMatches.concat([earlier_wins, batch.win_matches])
    return campaign, batch._replace(
        order_counts=orders[orders.arrival > start_ms], win_matches=wins
    )


def _last_bids(inbox: Inbox, rules: Rules) -> dict[str, int]:
    """By campaign, to within a slot."""
    last: dict[str, int] = {}
    for offers in inbox.peek(Offers):
        campaigns = offers.label.campaigns()
        for code, rows in rows_by_group(campaigns.codes).items():
            end_ms = rules.slot_of(int(offers.arrival[rows].max())) * rules.slot_ms
            (name,) = campaigns.names[code]
            last[name] = max(last.get(name, -ENDLESS), end_ms - rules.timeout_ms)
    return last


def _by_campaign(arrived: Batch, known: list[Campaign]) -> dict[str, Batch]:
    """Each has its own labelled rows, and all of the others."""
    blocks = arrived._asdict().items()
    shared = {kind: block for kind, block in blocks if not isinstance(block, Labelled)}
    parts: dict[str, dict[str, Any]] = {campaign.name: {} for campaign in known}
    for kind, block in zip(Batch._fields, arrived.labelled, strict=False):
        campaigns = block.label.campaigns()
        for code, rows in block.grouped(campaigns.codes):
            parts.setdefault(campaigns.names[code][0], {})[kind] = rows.compacted()
    return {name: _NOTHING._replace(**own, **shared) for name, own in parts.items()}


def _by_round(
    batch: Batch, campaign: Campaign, schedule: Schedule, until_ms: int, rules: Rules
) -> Iterator[tuple[float, int, Batch]]:
    """For each round that is due: the share of them that it completes, its end, and its rows.

    A row that missed its round joins the first that is open. If none is, the last is done again.
    """
    first, last = campaign.time_ms // rules.round_ms + 1, rules.round_of(until_ms)
    numbers = (np.maximum(rules.round_of(block.arrival), first) for block in batch)
    parts = [rows_by_group(np.minimum(rounds, last)) for rounds in numbers]
    due = schedule.rounds_due(sorted(set().union(*parts)), first, until_ms, rules)
    for done, number in enumerate(due, 1):
        kinds = zip(batch, parts, _NOTHING, strict=True)
        blocks = (block[rows[number]] if number in rows else empty for block, rows, empty in kinds)
        yield done / len(due), min(number * rules.round_ms, until_ms), Batch._make(blocks)

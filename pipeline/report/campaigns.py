"""What is said of a campaign as a whole, from the last rows of its contexts."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

from ...messages.wire.rows import BidRow
from ...models.returns.statement import Statement
from ...models.rules.priors import parse_priors
from ...models.rules.rules import UNSEEN
from ..settings.notation import printable
from .folder import Gap, Outcome, Point

SURE = 0.95
"""The probability at which a 90% interval clears zero."""


@dataclass(frozen=True)
class Campaign:
    """A campaign's contexts, the busiest first, and its row for those not seen yet."""

    name: str
    contexts: tuple[BidRow, ...]
    unseen: BidRow | None
    auction: str | None
    max_bid: float | None
    prior_contexts: frozenset[str]
    """Those that `lift_prior` names."""
    statement: Statement | None
    gaps: tuple[Gap, ...]
    margin: float
    currency: str
    forgets: bool
    """Whether `half_life` is set."""
    has_budget: bool
    hides_wins: bool
    """Whether a gap has kept wins from its totals. In one of bids, it is those that found none."""

    @cached_property
    def rows(self) -> tuple[BidRow, ...]:
        return (*self.contexts, self.unseen) if self.unseen else self.contexts

    @property
    def holdout(self) -> float:
        """The share of users that its table holds out."""
        return self.rows[0].holdout

    @cached_property
    def auctions(self) -> int:
        return sum(row.auctions for row in self.contexts)

    @cached_property
    def lift(self) -> float:
        return self.average(lambda row: row.lift)

    @cached_property
    def is_at_most(self) -> bool:
        """Whether the top of each lift's interval is all that is known."""
        return self.is_bound and math.isfinite(self.average(self.high))

    @cached_property
    def headline_lift(self) -> float:
        """The mean lift, or where it is only a bound the top of its interval."""
        return self.average(self.high) if self.is_at_most else self.lift

    @cached_property
    def bid(self) -> float:
        return self.average(lambda row: row.bid)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for row in self.rows for name in row.warnings))

    @cached_property
    def is_bound(self) -> bool:
        """Whether its lifts, and all that follows from them, have no lower bound."""
        return "no_baseline" in self.warnings

    @cached_property
    def decimals(self) -> int:
        """Enough to show three digits of a typical amount, and the same down each column."""
        sizes = [max(abs(row.lift), row.bid) for row in self.rows]
        typical = median([size for size in sizes if 0 < size < math.inf] or [1.0])
        return 0 if typical >= 1000 else min(10, max(2, 2 - math.floor(math.log10(typical))))

    @property
    def paying(self) -> int:
        return sum(row.probability_positive >= SURE for row in self.contexts)

    @property
    def settled(self) -> int:
        return sum(row.status == "settled" for row in self.contexts)

    @property
    def capped(self) -> int:
        return sum(row.bid >= self.max_bid for row in self.contexts) if self.max_bid else 0

    def high(self, row: BidRow | Point) -> float:
        """A lift's upper bound. A row has no blank one, so `max_bid` stands in for infinity."""
        got = self.statement.returns if self.statement else None
        is_young = got and math.isfinite(got.iroas) and math.isnan(got.iroas_high)
        return math.inf if is_young or row.lift_high == self.max_bid else row.lift_high

    def interval(self, row: BidRow) -> str:
        rest = "or more" if math.isinf(self.high(row)) else f"to {self.amount(row.lift_high)}"
        return f"{self.amount(row.lift_low)} {rest}"

    def average(self, value: Callable[[BidRow], float]) -> float:
        """The mean over auctions."""
        if not self.auctions:
            return value(self.rows[-1])
        return sum(value(row) * row.auctions for row in self.contexts) / self.auctions

    def amount(self, value: float) -> str:
        if not math.isfinite(value):
            return "n/a"
        return f"{value:z,.{self.decimals}f}"

    def figure(self, value: float) -> str:
        """An amount of plain currency, with cents only where it is small."""
        if not math.isfinite(value):
            return "n/a"
        return f"{value:z,.{0 if abs(value) >= 100 else 2}f}"

    def money(self, value: float) -> str:
        return f"{self.figure(value)} {self.currency}" if self.currency else self.figure(value)


def campaigns_of(outcome: Outcome) -> list[Campaign]:
    """The run's campaigns, the busiest first."""
    grouped: dict[str, list[BidRow]] = defaultdict(list)
    for row in outcome.rows.values():
        grouped[row.campaign].append(row)
    campaigns = [_campaign(name, rows, outcome) for name, rows in grouped.items()]
    return sorted(campaigns, key=lambda campaign: (-campaign.auctions, campaign.name))


class Warned(NamedTuple):
    """The campaigns that carry one warning, and what it says of this run in particular."""

    campaigns: list[str]
    details: list[str]


def warned(campaigns: Iterable[Campaign], outcome: Outcome) -> dict[str, Warned]:
    found: dict[str, Warned] = defaultdict(lambda: Warned([], []))
    for warning, detail in outcome.findings:
        found[warning].details.append(detail)
    for campaign in campaigns:
        for warning in campaign.warnings:
            found[warning].campaigns.append(campaign.name)
    return dict(found)


def _campaign(name: str, rows: list[BidRow], outcome: Outcome) -> Campaign:
    settings = outcome.settings | outcome.settings.get("campaigns", {}).get(name, {})
    seen = (row for row in rows if row.context != UNSEEN)
    gaps = tuple(gap for gap in outcome.gaps if name in gap.campaigns)
    broken = {gap.stream for gap in gaps}
    unmatched = outcome.ledger.get("wins", {}).get("rejected", 0)
    return Campaign(
        name=name,
        contexts=tuple(sorted(seen, key=lambda row: (-row.auctions, row.context))),
        unseen=outcome.rows.get((name, UNSEEN)),
        auction=settings.get("auction"),
        max_bid=settings.get("max_bid"),
        prior_contexts=frozenset(filter(None, parse_priors(settings.get("lift_prior") or ""))),
        statement=outcome.statements.get(name),
        gaps=gaps,
        margin=settings.get("margin", 1),
        currency=printable(str(settings.get("currency") or "")).upper(),
        forgets=bool(settings.get("half_life")),
        has_budget=bool(settings.get("daily_budget")),
        hides_wins="wins" in broken or ("bids" in broken and unmatched > 0),
    )

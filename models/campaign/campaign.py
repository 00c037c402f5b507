"""A campaign's round: it counts all that came, judges the feeds, and learns from what is sound."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.hashing import hash_names
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import divide, padded
from ..base.warnings import WarningFlag
from ..bidding.pacing import Pacer
from ..feeds.findings import Finding
from ..feeds.monitor import Feeds, Traffic
from ..joins.aggregates import Offers, RivalBids, Totals, WinMatches
from ..joins.assignments import Assignments, ListedOrders, ListedWins
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..joins.order_counts import OrderCounts
from ..lift.evidence import AUCTIONS, CONVERSIONS, SPEND, WINS
from ..outcomes.instruments import Instruments
from ..outcomes.spend import Purchases
from ..outcomes.wins import Wins
from ..returns.receipts import Receipts
from ..returns.traffic import RecentTraffic
from ..rules.periods import ENDLESS, Blackouts, overlaps
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .listed import check_listed, observe_listed
from .observations import Observations
from .sums import Sums

_MIN_AUCTIONS_TO_EXPECT_ORDERS = 1000
_MIN_AUCTIONS_TO_EXPECT_WINS = 200

Labelled = Totals | RivalBids | Exposures | OtherWins | Credits | Offers


class Batch(NamedTuple):
    """What the joins have to tell a campaign."""

    totals: Totals
    rival_bids: RivalBids
    exposures: Exposures
    other_wins: OtherWins
    credits: Credits
    offers: Offers
    win_matches: WinMatches
    order_counts: OrderCounts
    listed_wins: ListedWins
    listed_orders: ListedOrders

    @property
    def labelled(self) -> tuple[Labelled, ...]:
        """The others are the same for every campaign."""
        return tuple(block for block in self if isinstance(block, Labelled))


@stored("CampaignState", renamed={"health": None})
@dataclass
class Campaign(Sums):
    contexts: tuple[str, ...] = ()
    totals: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    overflow: np.ndarray = field(default_factory=lambda: np.zeros(4))
    """The totals of the contexts past `max_contexts`."""
    pacer: Pacer | None = None
    valueless: float = 0.0
    """The recent orders that had no value."""
    doubts: tuple[Finding, ...] = ()
    """Those that its last assessment raised."""
    feeds: Feeds = field(default_factory=Feeds)
    undecided: Observations = field(default_factory=Observations)
    """Recent rows, kept in case a gap is found to have covered them, or not to have."""
    auction: str = ""
    """The format under which `rivals` were read from prices. Format 1 did not keep it."""
    receipts: Receipts = field(default_factory=Receipts)
    traffic: RecentTraffic = field(default_factory=RecentTraffic)

    @staticmethod
    def opening(name: str, time_ms: int, first: Totals, rules: Rules) -> "Campaign":
        offers = first.offers.sum()
        bid = first.offered.sum() / offers if offers else rules.max_bid / 2
        return Campaign(
            name=name,
            time_ms=time_ms,
            start_ms=time_ms,
            opening_bid=min(bid, rules.max_bid),
            instruments=Instruments.starting(rules),
            purchases=Purchases.starting(rules),
            wins=Wins.starting(rules),
            auction=rules.auction,
        )

    @property
    def warnings(self) -> int:
        followed, converted = self.wins.counts[:, 0].sum(), self.totals[:, CONVERSIONS].sum()
        auctions, wins = self.totals[:, [AUCTIONS, WINS]].sum(axis=0).tolist()
        return (
            WarningFlag.NO_WINS * (auctions >= _MIN_AUCTIONS_TO_EXPECT_WINS and not wins)
            | WarningFlag.ODD_VALUES * (self.valueless > 0.5)
            | WarningFlag.NO_CONVERSIONS
            * bool(followed >= _MIN_AUCTIONS_TO_EXPECT_ORDERS and converted == 0)
            | WarningFlag.TOO_MANY_CONTEXTS * bool(self.overflow.any())
            | self.feeds.warnings
        )

    @property
    def orders_after_wins(self) -> float:
        return float(self.orders[:, 1].sum())

    def mean_price(self, rules: Rules) -> float:
        """Of a win, as the revenue that would pay for it."""
        return float(divide(*self.totals[:, [SPEND, WINS]].sum(axis=0))) / rules.margin

    def blackouts(self, rules: Rules) -> Blackouts:
        return self.feeds.blackouts(self.time_ms, rules)

    def add_round(
        self,
        batch: Batch,
        now_ms: int,
        rules: Rules,
        remedies: Remedies,
        last_bid_ms: int = ENDLESS,
        assignments: Assignments | None = None,
        is_doubted: bool = False,
    ) -> None:
        """Adds a round, which ends at `now_ms`. `last_bid_ms` is as for `Feeds.judge`.

        One that `is_doubted` counts in the totals, and teaches nothing.
        """
        span, old = (min(self.time_ms, now_ms - 1), now_ms), self.blackouts(rules)
        if is_doubted:
            self.feeds.doubt(span)
        self._age(now_ms - self.time_ms, rules)
        self._add_contexts([block.label for block in batch.labelled], rules)
        offers, name = batch.offers, hash_names([self.name])[0]
        context = offers.label.places_in(self.contexts)
        traffic = Traffic(offers, context, batch.order_counts, name, batch.credits)
        unseen = self.feeds.judge(traffic, span, last_bid_ms, rules) if remedies.gaps else 0.0
        batch = batch._replace(totals=self.experiments.real_totals(batch.totals))
        self._add_totals(batch, span, unseen, rules)
        self.time_ms = now_ms

        fresh = Observations(batch.rival_bids, batch.exposures, batch.other_wins, batch.credits)
        if assignments:
            fresh += self._listed(batch, assignments, span, rules)
        new = self.blackouts(rules)
        observations = fresh.outside(new)
        if not all(map(np.array_equal, (old.wins, old.orders), (new.wins, new.orders))):
            observations += self.undecided.revised(old, new, now_ms, rules)
        observations = observations.on_time(self.feeds.orders.made_up)
        self.learn(observations, self.contexts, span, new, rules, remedies)
        self.experiments.follow_bids(self.traffic.usual_bids(), span)
        self.undecided = (self.undecided + fresh).undecided(new, now_ms, rules)

    def _listed(
        self, batch: Batch, assignments: Assignments, span: tuple[int, int], rules: Rules
    ) -> Observations:
        """A list is followed from the campaign's first bid until a window after its last."""
        if not self.contexts or span[0] > self.traffic.span_ms[1] + rules.window_ms:
            return Observations()
        wins, orders = batch.listed_wins, batch.listed_orders
        self.experiments.lists_a_win |= bool(len(wins))
        if not assignments.has_times:
            orders = replace(orders, before=orders.placed <= self.start_ms)
        user_ms, label = assignments.user_ms(*span), (self.name, self.contexts[0])
        check_listed(self.experiments.listed, self.name, wins, orders, user_ms, assignments.shares)
        return observe_listed(label, wins, orders, user_ms, span, rules)

    def _age(self, elapsed_ms: int, rules: Rules) -> None:
        self.valueless *= max(0.5 ** (elapsed_ms / max(rules.window_ms, 4 * rules.round_ms)), 1e-3)
        if rules.half_life:
            self.decay(rules.left_after(elapsed_ms))

    def _add_contexts(self, seen: list[Labels], rules: Rules) -> None:
        if (room := rules.max_contexts - len(self.contexts)) <= 0:
            return
        unknown = (labels[labels.places_in(self.contexts) < 0] for labels in seen)
        if new := {context for one in unknown if len(one) for _, context in one.compacted().names}:
            self.contexts += tuple(sorted(new)[:room])
            self.totals = padded(self.totals, len(self.contexts))

    def _count(self, column: int, context: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        sums = sum_by(context + 1, amounts, len(self.contexts) + 1)
        self.overflow[column] += sums[0]
        self.totals[:, column] += sums[1:]
        return sums[1:]

    def _add_totals(
        self,
        batch: Batch,
        span: tuple[int, int],
        unseen: float,
        rules: Rules,
    ) -> None:
        """`unseen` wins have been paid for, though their notices never came."""
        totals, matches, credits = batch.totals, batch.win_matches, batch.credits
        context = totals.label.places_in(self.contexts)
        auctions = self._count(AUCTIONS, context, totals.auctions)
        self._count(WINS, context, totals.wins)
        self._count(SPEND, context, totals.spend / rules.units_per_currency)
        # In a gap of bids, it is their wins that find none, and so go uncounted.
        orphans = matches.unmatched.sum() * overlaps(self.feeds.bids.watch.gaps, span)
        self._count(CONVERSIONS, credits.label.places_in(self.contexts), credits.first)
        blank = credits.is_blank & (credits.before == 0)
        self.valueless += int(blank.sum()) * (rules.default_value is None)
        rows = [context, batch.exposures.label.places_in(self.contexts)]
        self.receipts.add_wins(totals, batch.exposures, rows, len(self.contexts))
        self.receipts.add_credits(credits, rules)
        self.receipts.add_orders(batch.order_counts, rules)
        rows = [context, batch.offers.label.places_in(self.contexts)]
        self.traffic.add(totals, batch.offers, rows, len(self.contexts), rules)

        self.pacer = (self.pacer or Pacer()) if rules.daily_budget else None
        if self.pacer:
            cost = self.pacer.with_unseen(totals.cost.sum(), totals.wins.sum(), unseen + orphans)
            mean_bid = totals.offered.sum() / max(totals.offers.sum(), 1)
            self.pacer.record(auctions, cost, mean_bid, span, rules)

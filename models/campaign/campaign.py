"""All that a campaign has learned, as running sums of bounded size."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ..base.columns import Labels
from ..base.packing import stored
from ..base.remedies import Remedies
from ..base.rules import Rules
from ..base.sorting import sum_by
from ..base.tally import divide, padded
from ..base.warnings import WarningFlag
from ..bidding.pacing import Pacer
from ..joins.aggregates import ZERO_BID, RivalBids, Totals, WinMatches
from ..joins.bid_win import HELD_OUT, WON
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, Neighbours
from ..lift.evidence import AUCTIONS, CONVERSIONS, SPEND, WINS
from ..lift.noise import Guess
from ..market.win_curves import Rivals
from ..outcomes.outcomes import Outcomes
from ..outcomes.propensity import Propensity, discordance
from ..outcomes.value_priors import ValueShapes

_UNMATCHED_SHARE, _MISPRICED_SHARE = 0.05, 0.2
_MIN_AUCTIONS_TO_EXPECT_ORDERS = 1000
_BIDS_PER_ORDER = 1e4
"""Until an order is seen, and with no value stated, one is taken to be worth this many bids."""
_MAX_BIDS_PER_ORDER = 1e8
"""This catches an outlier that comes first, with no others to be compared with."""

Rows = TypeVar("Rows", Exposures, Neighbours, Credits)


class Batch(NamedTuple):
    """What the joins have to tell a campaign."""

    totals: Totals
    rival_bids: RivalBids
    exposures: Exposures
    neighbours: Neighbours
    credits: Credits
    win_matches: WinMatches


@stored("CampaignSums")
@dataclass
class Campaign:
    """Arrays have a row for each of `contexts`. Those of outcomes end in a spare one, for `*`."""

    name: str
    time_ms: int
    opening_bid: float
    outcomes: Outcomes
    contexts: tuple[str, ...] = ()
    totals: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    overflow: np.ndarray = field(default_factory=lambda: np.zeros(4))
    """The totals of the contexts past `max_contexts`."""
    orders: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """How many were credited, how many followed a win, and how many followed several auctions."""
    propensity: Propensity = field(default_factory=Propensity)
    discordance: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    shapes: ValueShapes = field(default_factory=ValueShapes)
    rivals: Rivals = field(default_factory=Rivals)
    holdout: Outcomes | None = None
    """The whole campaign as one context, with the held-out users' auctions as arm 0."""
    confounded: bool = False
    pacer: Pacer | None = None
    health: np.ndarray = field(default_factory=lambda: np.zeros(5))
    """Recent wins matched, unmatched, priced and mispriced, and orders that had no value."""

    @staticmethod
    def opening(name: str, time_ms: int, first: Totals, rules: Rules) -> "Campaign":
        offers = first.offers.sum()
        bid = first.offered.sum() / offers if offers else rules.max_bid / 2
        return Campaign(name, time_ms, min(bid, rules.max_bid), Outcomes.starting(rules))

    @property
    def warnings(self) -> int:
        matched, unmatched, priced, mispriced, valueless = self.health.tolist()
        followed, converted = self.outcomes.counts[..., 0].sum(), self.totals[:, CONVERSIONS].sum()
        return (
            WarningFlag.UNMATCHED_WINS * (unmatched > _UNMATCHED_SHARE * (matched + unmatched))
            | WarningFlag.PRICE_UNIT * (mispriced > _MISPRICED_SHARE * priced)
            | WarningFlag.ODD_VALUES * (valueless > 0.5)
            | WarningFlag.NO_CONVERSIONS
            * bool(followed >= _MIN_AUCTIONS_TO_EXPECT_ORDERS and converted == 0)
            | WarningFlag.TOO_MANY_CONTEXTS * bool(self.overflow.any())
        )

    def guess(self, rules: Rules) -> Guess:
        bid, least = np.array([self.opening_bid, rules.max_bid / 1000]) / rules.price_per_value
        stated = max([rules.default_value or 0, *rules.type_values.values()])
        max_value = max(_MAX_BIDS_PER_ORDER * max(bid, least), stated)
        return Guess(bid, stated or _BIDS_PER_ORDER * bid, max_value)

    def add_round(self, batch: Batch, now_ms: int, rules: Rules, remedies: Remedies) -> None:
        """Adds a round, which ends at `now_ms`."""
        self._decay(now_ms - self.time_ms, rules)
        index = self._index_contexts([block.label for block in batch[:-1]], rules)
        self._add_auctions(batch, index, now_ms, rules)
        self._add_exposures(batch.exposures, index, now_ms, rules, remedies)
        if remedies.interference and len(batch.neighbours):
            self._add_neighbours(batch.neighbours, index, rules)
        self._add_credits(batch.credits, index, rules)
        for outcomes in filter(None, (self.outcomes, self.holdout)):
            outcomes.cohorts.retire(now_ms, rules)
        self.time_ms = now_ms

    def _decay(self, elapsed_ms: int, rules: Rules) -> None:
        self.health *= max(0.5 ** (elapsed_ms / max(rules.window_ms, 4 * rules.round_ms)), 1e-3)
        if rules.half_life:
            factor = rules.left_after(elapsed_ms)
            self.discordance *= factor
            for sums in filter(None, (self.outcomes, self.rivals.tally, self.holdout)):
                sums.decay(factor)

    def _index_contexts(self, seen: list[Labels], rules: Rules) -> dict[str, int]:
        names = {context for labels in seen for _, context in labels.used()}
        room = max(rules.max_contexts - len(self.contexts), 0)
        self.contexts += tuple(sorted(names.difference(self.contexts))[:room])
        self.totals = padded(self.totals, len(self.contexts))
        self.discordance = padded(self.discordance, len(self.contexts) + 1)
        self.outcomes.make_room(len(self.contexts) + 1)
        return {context: row for row, context in enumerate(self.contexts)}

    def _count(self, column: int, context: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        sums = sum_by(context + 1, amounts, len(self.contexts) + 1)
        self.overflow[column] += sums[0]
        self.totals[:, column] += sums[1:]
        return sums[1:]

    def _add_auctions(self, batch: Batch, index: dict[str, int], now_ms: int, rules: Rules) -> None:
        totals, matches = batch.totals, batch.win_matches
        context = _rows_of(totals.label, index)
        auctions = self._count(AUCTIONS, context, totals.auctions)
        self._count(WINS, context, totals.wins)
        self._count(SPEND, context, totals.spend / rules.units_per_currency)
        checks = matches.matched, matches.unmatched, totals.priced, totals.mispriced
        self.health[:4] += [counts.sum() for counts in checks]

        context = _rows_of(batch.rival_bids.label, index)
        self.rivals.add(batch.rival_bids[context >= 0], context[context >= 0])

        self.pacer = (self.pacer or Pacer()) if rules.daily_budget else None
        if self.pacer:
            span = min(self.time_ms, now_ms - 1), now_ms
            self.pacer.record(auctions, totals.cost.sum(), totals.offered.sum(), span, rules)

    def _add_exposures(
        self, new: Exposures, index: dict[str, int], now_ms: int, rules: Rules, remedies: Remedies
    ) -> None:
        context = _rows_of(new.label, index)
        new, context = new[context >= 0], context[context >= 0]
        won, bid_on, added = new.arm == WON, new.arm != HELD_OUT, np.maximum(new.auctions, 0)
        if self.holdout is None and not bid_on.all():
            self.holdout = Outcomes.starting(rules, now_ms - rules.round_ms)
            self.holdout.make_room(1)
        if self.holdout:
            share = np.full(len(new), divide(added @ bid_on, added.sum()))
            self.holdout.add_exposures(_by_holdout(new), 0 * context, won, share, now_ms)

        new, context, won, added = new[bid_on], context[bid_on], won[bid_on], added[bid_on]
        # Random bids are all alike, but for zero.
        step = np.where(new.step == ZERO_BID, ZERO_BID, 0) if rules.random_bids else new.step
        if remedies.within_rounds:
            propensity = self.propensity.fit(context, step, new.activity, added, won, now_ms)
        else:
            step, propensity = 0 * step, np.full(len(new), 0.5)
        self.outcomes.add_exposures(new, context, won, propensity, now_ms)
        compared = added * (propensity > 0)
        self.discordance += discordance(context, step, compared, won, len(index) + 1)

    def _add_neighbours(self, pairs: Neighbours, index: dict[str, int], rules: Rules) -> None:
        contexts = np.array([_rows_of(pairs.label, index), _rows_of(pairs.earlier_label, index)])
        known = (contexts >= 0).all(axis=0)
        pairs, contexts = pairs[known], contexts[:, known]
        won = np.array([pairs.arm, pairs.earlier_arm]) == WON
        self.outcomes.add_neighbours(pairs, contexts, won, rules)
        if self.holdout:
            pairs = replace(_by_holdout(pairs), earlier_arm=np.ones_like(pairs.arm))
            self.holdout.add_neighbours(pairs, 0 * contexts, won, rules)

    def _add_credits(self, credits: Credits, index: dict[str, int], rules: Rules) -> None:
        context, blank = _rows_of(credits.label, index), np.isinf(credits.value)
        self._count(CONVERSIONS, context, credits.first)
        self.health[4] += (blank & (credits.before == 0)).sum() * (rules.default_value is None)
        credits = replace(credits, value=np.where(blank, rules.default_value or 0.0, credits.value))
        credits, context = credits[context >= 0], context[context >= 0]
        kinds = credits.siblings == 0, credits.last_touch != 0, credits.siblings == 1
        self.orders += np.array(kinds, float) @ (credits.counted * (credits.value > 0))
        bid_on, max_value = credits.arm != HELD_OUT, self.guess(rules).max_value
        self.outcomes.add_credits(credits[bid_on], context[bid_on], max_value, rules)
        if self.holdout:
            self.holdout.add_credits(_by_holdout(credits), 0 * context, max_value, rules)


def _by_holdout(rows: Rows) -> Rows:
    """The rows with being bid on as their arm."""
    return replace(rows, arm=(rows.arm != HELD_OUT).astype(np.int8))


def _rows_of(labels: Labels, index: dict[str, int]) -> np.ndarray:
    """Each label's row among the campaign's contexts, or -1 if it is past the limit."""
    return np.array([index.get(context, -1) for _, context in labels.names], int)[labels.codes]

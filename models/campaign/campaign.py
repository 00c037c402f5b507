"""All that a campaign has learned, as running sums of bounded size."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.columns import Labels
from ..base.packing import stored
from ..base.remedies import Remedies
from ..base.rules import Rules
from ..base.sorting import sum_by
from ..base.tally import padded
from ..base.warnings import WarningFlag
from ..bidding.pacing import Pacer
from ..joins.aggregates import RivalBids, Totals, WinMatches
from ..joins.bid_win import HELD_OUT
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, Neighbours
from ..lift.evidence import AUCTIONS, CONVERSIONS, SPEND, WINS
from ..lift.holdout import Holdout
from ..lift.interference import Interference
from ..market.win_curves import Rivals
from ..outcomes.delays import delay_edges
from ..outcomes.outcomes import Outcomes
from ..outcomes.value_priors import ValueShapes

_UNMATCHED_SHARE, _MISPRICED_SHARE = 0.05, 0.2
_MIN_AUCTIONS_TO_EXPECT_ORDERS = 1000
_MAX_BIDS_PER_ORDER = 1e8
"""This catches an outlier that comes first, with no others to be compared with."""


class Batch(NamedTuple):
    """What the joins have to tell a campaign."""

    totals: Totals
    rival_bids: RivalBids
    exposures: Exposures
    neighbours: Neighbours
    credits: Credits
    win_matches: WinMatches


@stored("Campaign", renamed={"overlap": "interference"})
@dataclass
class Campaign:
    """Arrays have a row for each of `contexts`. Those of outcomes end in a spare one, for `*`."""

    name: str
    time_ms: int
    opening_bid: float
    outcomes: Outcomes
    interference: Interference
    contexts: tuple[str, ...] = ()
    totals: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))
    overflow: np.ndarray = field(default_factory=lambda: np.zeros(4))
    """The totals of the contexts past `max_contexts`."""
    last_touch: np.ndarray = field(default_factory=lambda: np.zeros(0))
    shapes: ValueShapes = field(default_factory=ValueShapes)
    rivals: Rivals = field(default_factory=Rivals)
    holdout: Holdout | None = None
    pacer: Pacer | None = None
    health: np.ndarray = field(default_factory=lambda: np.zeros(5))
    """Recent wins matched, unmatched, priced and mispriced, and orders that had no value."""

    @staticmethod
    def opening(
        name: str, time_ms: int, first: Totals, rules: Rules, remedies: Remedies
    ) -> "Campaign":
        offers = first.offers.sum()
        bid = first.offered.sum() / offers if offers else rules.max_bid / 2
        outcomes = Outcomes.starting(delay_edges(rules), remedies.within_rounds)
        interference = Interference.starting(delay_edges(rules))
        return Campaign(name, time_ms, min(bid, rules.max_bid), outcomes, interference)

    @property
    def warnings(self) -> int:
        matched, unmatched, priced, mispriced, valueless = self.health.tolist()
        followed, converted = self.outcomes.arms.plain.sum(), self.totals[:, CONVERSIONS].sum()
        return (
            WarningFlag.UNMATCHED_WINS * (unmatched > _UNMATCHED_SHARE * (matched + unmatched))
            | WarningFlag.PRICE_UNIT * (mispriced > _MISPRICED_SHARE * priced)
            | WarningFlag.ODD_VALUES * (valueless > 0.5)
            | WarningFlag.NO_CONVERSIONS
            * bool(followed >= _MIN_AUCTIONS_TO_EXPECT_ORDERS and converted == 0)
            | WarningFlag.TOO_MANY_CONTEXTS * bool(self.overflow.any())
        )

    def max_order_value(self, rules: Rules) -> float:
        bid = max(self.opening_bid, rules.max_bid / 1000) / rules.price_per_value
        return max(_MAX_BIDS_PER_ORDER * bid, rules.default_value or 0)

    def add_round(self, batch: Batch, now_ms: int, rules: Rules) -> None:
        """Adds a round, which ends at `now_ms`."""
        self._decay(now_ms - self.time_ms, rules)
        index = self._index_contexts([block.label for block in batch[:-1]], rules)
        self._add_auctions(batch, index, now_ms, rules)
        self._add_exposures(batch.exposures, index, now_ms, rules)
        self._add_neighbours(batch.neighbours, index, rules)
        self._add_credits(batch.credits, index, rules)
        self.time_ms = now_ms

    def _decay(self, elapsed_ms: int, rules: Rules) -> None:
        self.health *= max(0.5 ** (elapsed_ms / max(rules.window_ms, 4 * rules.round_ms)), 1e-3)
        if rules.half_life is None:
            return
        factor = 0.5 ** min(elapsed_ms / 1000 / rules.half_life.total_seconds(), 60)
        self.last_touch *= factor
        for sums in self.outcomes, self.interference, self.rivals.tally, self.holdout:
            if sums is not None:
                sums.decay(factor)

    def _index_contexts(self, seen: list[Labels], rules: Rules) -> dict[str, int]:
        names = {context for labels in seen for _, context in labels.used()}
        room = max(rules.max_contexts - len(self.contexts), 0)
        self.contexts += tuple(sorted(names.difference(self.contexts))[:room])
        self.totals = padded(self.totals, len(self.contexts))
        self.last_touch = padded(self.last_touch, len(self.contexts))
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
        self, new: Exposures, index: dict[str, int], now_ms: int, rules: Rules
    ) -> None:
        context, rows, edges = _rows_of(new.label, index), len(index) + 1, delay_edges(rules)
        new, context = new[context >= 0], context[context >= 0]
        bid_on = new.arm != HELD_OUT
        self.outcomes.arms.advance(new[bid_on], context[bid_on], rows, now_ms, edges)
        if self.holdout is None and not bid_on.all():
            self.holdout = Holdout.starting(edges, now_ms - rules.round_ms)
        if self.holdout:
            self.holdout.add_exposures(new, context, rows, now_ms, edges)

    def _add_neighbours(self, pairs: Neighbours, index: dict[str, int], rules: Rules) -> None:
        if len(pairs) == 0:
            return
        later, earlier = _rows_of(pairs.label, index), _rows_of(pairs.earlier_label, index)
        known = (later >= 0) & (earlier >= 0)
        contexts = later[known], earlier[known]
        self.interference.add(pairs[known], contexts, self.outcomes.arms, delay_edges(rules))
        if self.holdout:
            self.holdout.add_neighbours(pairs[known], delay_edges(rules))

    def _add_credits(self, credits: Credits, index: dict[str, int], rules: Rules) -> None:
        context, blank = _rows_of(credits.label, index), np.isinf(credits.value)
        self._count(CONVERSIONS, context, credits.first)
        self.health[4] += blank.sum() * (rules.default_value is None)
        credits = replace(credits, value=np.where(blank, rules.default_value or 0.0, credits.value))
        credits, context = credits[context >= 0], context[context >= 0]
        bid_on = credits.arm != HELD_OUT
        max_value = self.max_order_value(rules)
        self.outcomes.add(credits[bid_on], context[bid_on], delay_edges(rules), max_value)

        # These sums keep no bins, so an outlier must be kept out of them now.
        sane = np.abs(credits.value) <= self.outcomes.orders.ceiling(max_value)
        credits, context = credits[sane], context[sane]
        weight = self.outcomes.arms.weight_of(credits.settled, context, np.ones_like(context))
        self.last_touch += sum_by(context, weight * credits.value * credits.last_touch, len(index))
        if self.holdout:
            self.holdout.add_credits(credits, delay_edges(rules))


def _rows_of(labels: Labels, index: dict[str, int]) -> np.ndarray:
    """Each label's row among the campaign's contexts, or -1 if it is past the limit."""
    return np.array([index.get(context, -1) for _, context in labels.names], int)[labels.codes]

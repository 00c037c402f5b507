"""The running sums behind one comparison of two arms: weighted auctions, spend and wins."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from ..base.columns import Block, Codes, Flags, Floats, Ints
from ..base.packing import stored
from ..base.tally import add_at, padded
from ..joins.bid_win import GROUPS, NO_GROUP
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, Neighbours
from ..joins.strata import UNKNOWN_STRATUM
from ..rules.durations import HOUR_MS
from ..rules.rules import Rules
from .cohorts import Cohorts
from .delays import EARLIER, LATER, delay_bin, delay_edges, usual_spillover
from .orders import Orders
from .refunds import CreditedWeights

_HELD_CREDITS = 2000
_ZONES_MS = 14 * HOUR_MS


@stored("WeightedCredits")
@dataclass(frozen=True)
class _Weighted(Block):
    """Credits, whose flags are times their auctions' weights."""

    context: Ints
    arm: Codes
    group: Codes
    delay: Codes
    value: Floats
    near: Flags
    counted: Floats
    last_touch: Floats
    before: Floats


@stored("Spend")
@dataclass
class Spend:
    """Weighted sums of credits. Those of squares are under squared weights."""

    by_delay: np.ndarray
    """[arm, delay bin, (orders, value), (sum, squares)]"""
    last_touch: np.ndarray = field(default_factory=lambda: np.zeros(0))
    by_group: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, GROUPS, 2)))
    """[context, arm, group, (orders, value)]"""
    squares: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 3)))
    """[context, arm, (orders, their value, all value squared)] of the credits in `by_group`."""
    before: np.ndarray = field(default_factory=lambda: np.zeros((2, GROUPS, 2)))
    """[arm, group, (orders, value)] in the window before the auction."""
    near: np.ndarray = field(default_factory=lambda: np.zeros((2, GROUPS)))
    """[arm, group]: those of these orders that came in its last hours."""

    def add(self, rows: _Weighted) -> None:
        grouped, ordered, group = rows.group != NO_GROUP, rows.value > 0, np.maximum(rows.group, 0)
        squared = rows.counted * np.abs(rows.counted)
        weighted = rows.counted * np.array([ordered, rows.value])
        add_at(self.by_delay[..., 0], (rows.arm, rows.delay), *weighted)
        add_at(self.by_delay[..., 1], (rows.arm, rows.delay), *(weighted**2 * np.sign(squared)))
        add_at(self.last_touch, (rows.context,), rows.last_touch * rows.value)
        columns = grouped * np.array([ordered, rows.value])
        add_at(self.by_group, (rows.context, rows.arm, group), *(rows.counted * columns))
        add_at(self.before, (rows.arm, group), *(rows.before * columns))
        add_at(self.near, (rows.arm, group), rows.before * columns[0] * rows.near)
        powers = ordered, ordered * rows.value, rows.value**2
        add_at(self.squares, (rows.context, rows.arm), *(grouped * squared * np.array(powers)))

    def decay(self, factor: float) -> None:
        self.by_delay *= [factor, factor**2]
        self.squares *= factor**2
        for sums in self.last_touch, self.by_group, self.before, self.near:
            sums *= factor


@stored("Instrumented")
@dataclass
class Outcomes:
    """Arm 1 is the treated one. Auctions and all that follows from them decay by their own age."""

    cohorts: Cohorts
    spend: Spend
    wins: np.ndarray
    """[context, arm, side, lag bin]: the wins of each auction's user, weighted as that auction."""
    orders: Orders = field(default_factory=Orders)
    largest: _Weighted = field(default_factory=_Weighted.empty)
    """These stay out of `spend`, since later orders may yet show them to be outliers."""
    counts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 2)))
    """[context, arm, (auctions, their squared weights)]"""
    by_group: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, GROUPS, 2)))
    """[context, arm, group, (auctions, wins by their effect in the window)], weighted."""
    neighbours: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[context, (in the same context, in any)]: the other auctions of its users."""
    design_effect: float = 1.0
    """Of the count of orders, as last measured, and at least 1."""
    credited: CreditedWeights = field(default_factory=CreditedWeights)

    @staticmethod
    def starting(rules: Rules, start_ms: int = 0) -> "Outcomes":
        bins = len(delay_edges(rules))
        cohorts, spend = Cohorts.starting(bins, 0, start_ms), Spend(np.zeros((2, bins, 2, 2)))
        return Outcomes(cohorts, spend, np.zeros((0, 2, 2, bins)))

    def make_room(self, contexts: int) -> None:
        for owner, names in [
            (self, ("wins", "counts", "by_group", "neighbours")),
            (self.spend, ("last_touch", "by_group", "squares")),
            (self.cohorts, ("retired", "retired_hidden")),
        ]:
            for name in names:
                setattr(owner, name, padded(getattr(owner, name), contexts))

    def add_exposures(
        self,
        new: Exposures,
        context: np.ndarray,
        won: np.ndarray,
        propensity: np.ndarray,
        now_ms: int,
    ) -> None:
        weight, left = self.cohorts.add(new, context, propensity, now_ms)
        auctions = new.auctions * left
        add_at(self.counts, (context, new.arm), auctions, auctions * weight**2)
        add_at(self.wins, (context, new.arm, EARLIER, 0), auctions * weight * won)
        grouped = auctions * weight * (new.group != NO_GROUP)
        add_at(self.by_group, (context, new.arm, np.maximum(new.group, 0)), grouped, grouped * won)

    def add_neighbours(
        self, pairs: Neighbours, contexts: np.ndarray, won: np.ndarray, rules: Rules
    ) -> None:
        """`contexts` and `won` are each of the later auction, and of the earlier."""
        lag = delay_bin(np.abs(pairs.settled - pairs.earlier_settled), delay_edges(rules))
        later = pairs.settled, contexts[0], pairs.stratum, pairs.arm
        earlier = pairs.earlier_settled, contexts[1], pairs.earlier_stratum, pairs.earlier_arm
        spillover = usual_spillover(rules)  # It never changes, so a bot's wins cancel exactly.
        for side, own, other_won in (EARLIER, later, won[1]), (LATER, earlier, won[0]):
            _, context, stratum, arm = own
            weight = self.cohorts.weights(*own) * pairs.weight
            add_at(self.neighbours, (context,), weight * np.equal(*contexts), weight)
            add_at(self.wins, (context, arm, side, lag), weight * other_won)
            grouped = weight * other_won * spillover[side, lag] * (stratum != UNKNOWN_STRATUM)
            add_at(self.by_group[..., 1], (context, arm, np.maximum(pairs.group, 0)), grouped)

    def add_credits(
        self, credits: Credits, context: np.ndarray, max_value: float, rules: Rules
    ) -> None:
        """`max_value` is as for `Orders.ceiling`."""
        weight = self.cohorts.weights(credits.settled, context, credits.stratum, credits.arm)
        dropped = credits.settled <= self.cohorts.start_ms
        self.credited.add(credits, context, weight, ~dropped, rules)
        # The orders of a dropped cohort are all in, so these can only refund or correct them.
        late = np.flatnonzero(dropped & (credits.before == 0))
        weight[late] = self.credited.weights(credits[late], context[late])
        flags = weight * np.array([credits.counted, credits.last_touch, credits.before])
        first = credits.counted * (credits.siblings == 0)
        after = credits.value * (credits.before == 0)
        self.orders.add(2 * context + credits.arm, after, flags[0], first)
        # A refund undoes its order's part of the delay curve, and adds no tail of its own.
        due = np.where(credits.value < 0, credits.placed, credits.arrival)
        delay = delay_bin(due - credits.settled, delay_edges(rules)).astype(np.int8)
        cell = context.astype(np.int32), credits.arm, credits.group, delay
        near = credits.settled - rules.timeout_ms - credits.placed <= _ZONES_MS
        new = _Weighted(credits.arrival, *cell, credits.value, near, *flags)
        rows = _Weighted.concat([self.largest, new])
        size, released = np.abs(rows.value), max(len(rows) - _HELD_CREDITS, 0)
        order = np.argpartition(size, released) if released else np.arange(len(rows))
        self.largest, rows = rows[order[released:]], rows[order[:released]]
        if released:
            self.spend.add(rows[np.abs(rows.value) <= self.orders.ceiling(max_value)])

    def spend_up_to(self, ceiling: float) -> Spend:
        """All spend but that on outliers."""
        spend = deepcopy(self.spend)
        spend.add(self.largest[np.abs(self.largest.value) <= ceiling])
        return spend

    def decay(self, factor: float) -> None:
        for part in self.cohorts, self.spend, self.orders.tally, self.credited:
            part.decay(factor)
        for sums in self.wins, self.counts, self.by_group, self.neighbours:
            sums *= factor
        for weights in self.largest.counted, self.largest.last_touch, self.largest.before:
            weights *= factor

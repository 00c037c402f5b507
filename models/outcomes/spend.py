"""What users spent around their auctions: the left side of each instrument's equations."""

from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from ..base.columns import Block, Codes, Flags, Floats, Ints
from ..base.packing import stored
from ..base.tally import add_at, padded
from ..joins.bid_win import GROUPS, HELD_OUT, LISTED, WON
from ..joins.crediting import Credits
from ..rules.durations import HOUR_MS
from ..rules.rules import Rules
from .delays import AFTER, BEFORE, delay_bin, delay_edges
from .instruments import EQUATIONS, REPEAT, Weighted
from .orders import Orders

ORDERS, VALUE = range(2)
"""The two outcomes: the count of orders, and what they were worth."""

_HELD_CREDITS = 4000
_ZONES_MS = 14 * HOUR_MS
"""No time zone is further from UTC."""


@stored("WeighedCredits")
@dataclass(frozen=True)
class WeighedCredits(Block):
    equation: Codes
    context: Ints
    group: Codes
    window: Codes
    delay: Codes
    value: Floats
    near: Flags
    """Whether it came just before its auction, as it would seem to in the wrong time zone."""
    last_touch: Flags
    weights: Floats
    """[row, arm]. Negative ones take a credit back."""


@stored("SpendSums")
@dataclass
class Spend:
    """Weighted sums of credits. All but `by_equation` are of winning's equations alone."""

    by_delay: np.ndarray
    """[(sum, squares), delay bin, outcome, arm]"""
    by_equation: np.ndarray = field(default_factory=lambda: np.zeros((EQUATIONS, GROUPS, 2, 2, 2)))
    """[equation, group, window, outcome, arm]"""
    by_context: np.ndarray = field(default_factory=lambda: np.zeros((0, GROUPS, 2, 2)))
    """[context, group, outcome, arm]"""
    squares: np.ndarray = field(default_factory=lambda: np.zeros((0, 3, 2)))
    """[context, power of the value, arm], under squared weights."""
    last_touch: np.ndarray = field(default_factory=lambda: np.zeros(0))
    near: np.ndarray = field(default_factory=lambda: np.zeros((GROUPS, 2)))
    """[group, arm]"""

    def add(self, rows: WeighedCredits) -> None:
        for outcome, amount in enumerate([rows.value > 0, rows.value]):
            cell = rows.equation, rows.group, rows.window, outcome
            add_at(self.by_equation, cell, *(amount * rows.weights.T))
        rows = rows[rows.equation < REPEAT]
        add_at(self.near, (rows.group,), *(rows.near * (rows.value > 0) * rows.weights.T))

        rows = rows[rows.window == AFTER]
        ordered, weights = rows.value > 0, rows.weights.T
        squared = weights * np.abs(weights)
        for outcome, amount in enumerate([ordered, rows.value]):
            add_at(self.by_context, (rows.context, rows.group, outcome), *(amount * weights))
            add_at(self.by_delay, (0, rows.delay, outcome), *(amount * weights))
            add_at(self.by_delay, (1, rows.delay, outcome), *(amount**2 * squared))
        for power, amount in enumerate([ordered, ordered * rows.value, rows.value**2]):
            add_at(self.squares, (rows.context, power), *(amount * squared))
        add_at(self.last_touch, (rows.context,), rows.last_touch * rows.value * weights[WON])

    def decay(self, factor: float) -> None:
        for sums in self.by_delay[1], self.squares:
            sums *= factor**2
        for sums in self.by_delay[0], self.by_equation, self.by_context, self.last_touch, self.near:
            sums *= factor


@stored("Purchases")
@dataclass
class Purchases:
    """A campaign's credits. They decay by the age of their auctions."""

    spend: Spend
    orders: Orders = field(default_factory=Orders)
    largest: WeighedCredits = field(default_factory=WeighedCredits.empty)
    """These stay out of `spend`, since later orders may yet show them to be outliers."""

    @staticmethod
    def starting(rules: Rules) -> "Purchases":
        return Purchases(Spend(np.zeros((2, len(delay_edges(rules)), 2, 2))))

    def make_room(self, contexts: int) -> None:
        for name in "by_context", "squares", "last_touch":
            setattr(self.spend, name, padded(getattr(self.spend, name), contexts))

    def add(
        self,
        credits: Credits,
        context: np.ndarray,
        weighted: list[Weighted],
        max_value: float,
        rules: Rules,
    ) -> None:
        """`max_value` is as for `Orders.ceiling`."""
        if not weighted:
            return
        rows, equation, weights = map(np.concatenate, zip(*weighted, strict=True))
        credits, context = credits[rows], context[rows]
        # An order that follows no auction of winning's only helps to tell the outliers.
        is_compared, is_after = equation < REPEAT, credits.before == 0
        value = credits.value * is_after * (is_compared | (credits.arm >= HELD_OUT))
        first = credits.counted * ((credits.siblings == 0) | (credits.arm >= LISTED))
        weight = credits.counted * weights.sum(axis=1) * is_compared
        self.orders.add(2 * context + (weights[:, WON] > 0), value, weight, first)

        # A refund undoes its order's part of the delay curve, and adds no tail of its own.
        due = np.where(credits.value < 0, credits.placed, credits.arrival)
        is_near = credits.settled - rules.timeout_ms - credits.placed <= _ZONES_MS
        new = WeighedCredits(
            arrival=credits.arrival,
            equation=equation.astype(np.int8),
            context=context.astype(np.int32),
            group=credits.group % GROUPS,
            window=np.where(credits.before, BEFORE, AFTER).astype(np.int8),
            delay=delay_bin(due - credits.settled, delay_edges(rules)).astype(np.int8),
            value=credits.value,
            near=is_near & (credits.before != 0),
            last_touch=credits.last_touch != 0,
            weights=weights * (credits.counted + credits.before)[:, None],
        )
        held = WeighedCredits.concat([self.largest, new])
        size, released = np.abs(held.value), max(len(held) - _HELD_CREDITS, 0)
        order = np.argpartition(size, released) if released else np.arange(len(held))
        self.largest, held = held[order[released:]], held[order[:released]]
        if released:
            self.spend.add(held[np.abs(held.value) <= self.orders.ceiling(max_value)])

    def spend_up_to(self, ceiling: float) -> Spend:
        """All spend but that on outliers."""
        spend = deepcopy(self.spend)
        if len(usual := self.largest[np.abs(self.largest.value) <= ceiling]):
            spend.add(usual)
        return spend

    def decay(self, factor: float) -> None:
        self.spend.decay(factor)
        self.orders.tally.decay(factor)
        self.largest.weights[...] *= factor

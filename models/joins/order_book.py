"""Makes orders of the rows that share an id: their repeats, lines, versions and refunds.

An id and a buyer name an order, since two shops may count from the same number. The order is
passed on once. A later row that changes its value is passed on as the difference, and a refund as
itself, each under the order's own buyer and time, so that it reaches the order's auctions.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from ..events.blocks import CORRECTION, NAMED, NO_VALUE, OWN, REFUND, UNNAMED
from ..events.notes import Key
from ..rules.rules import Rules

_ROUNDING = 0.005
"""The share by which the lines or the refunds of an order may miss its total."""


class Row(NamedTuple):
    """One of `Conversions`, and whether an earlier step has dealt with it."""

    number: int
    is_known: bool
    order: int
    arrival: int
    key: int
    time: int
    line: int
    part: int
    version: float
    refunded: float
    has_currency: bool
    amount: float
    value: float

    @property
    def revision(self) -> tuple[float, float]:
        """Of two rows of one line, the one with the greater counts."""
        return self.version, self.refunded


class Entry(NamedTuple):
    """A row to pass on, with this value, and with the buyer, time and campaign of another."""

    row: int
    like: int
    value: float
    role: int


@dataclass
class _Refunds:
    total: float = 0.0
    by_amount: dict[float, set[tuple[int, int]]] = field(default_factory=dict)
    """Each one's time and line."""


@dataclass(eq=False)
class _Order:
    first: Row
    rows: dict[tuple[int, float, float], Row] = field(default_factory=dict)
    refunds: _Refunds = field(default_factory=_Refunds)
    value: float | None = None
    rate: float | None = None
    """That of its first row that names a currency."""


class OrderBook:
    def __init__(self, rules: Rules) -> None:
        self.entries: list[Entry] = []
        self.kept: list[int] = []
        """The new rows that say something which no earlier one did."""
        self.notes: Counter[Key] = Counter()
        self._rules = rules
        self._orders: dict[int, _Order] = {}
        self._sold: dict[float, Row] = {}
        self._stray_refunds: dict[int, _Refunds] = {}
        self._first_entry = 0

    def take(self, rows: Iterable[Row]) -> None:
        """Takes all the rows of one id: the known ones first, and each in order of arrival."""
        self._orders, self._sold, self._stray_refunds = {}, {}, {}
        self._first_entry = len(self.entries)
        # The lines that come within a round make one order, and not several corrections.
        for _, same_round in groupby(rows, self._round_of):
            batch = list(same_round)
            changed = {order: row for row in batch if row.value >= 0 and (order := self._add(row))}
            for order, row in changed.items():
                self._pass_on(order, row)
            for row in batch:
                if row.value == -math.inf:
                    self._cancel(row)
                elif row.value < 0:
                    self._refund(row)

    def _round_of(self, row: Row) -> tuple[bool, int]:
        return row.is_known, self._rules.round_of(row.arrival)

    def _add(self, row: Row) -> _Order | None:
        """The order that this row adds to, unless it is a repeat."""
        order = self._orders.get(row.key)
        if order is None or self._has_lapsed(order.first, row):
            twin = self._sold.get(row.amount)
            if twin and twin.time == row.time:
                return None
            if twin and not row.is_known and not self._has_lapsed(twin, row):
                self.notes["two_buyers",] += 1
            order = self._orders[row.key] = _Order(row)
        row = _in_currency_of(order, row)
        if order.rows.setdefault((row.line, row.version, row.amount), row) is not row:
            return None
        if order.rate is None and row.has_currency and row.amount:
            order.rate = row.value / row.amount
        if row.key:
            self._sold[row.amount] = row
        self.kept += [row.number] * (not row.is_known)
        return order

    def _has_lapsed(self, first: Row, row: Row) -> bool:
        return row.arrival - first.arrival > self._rules.open_ms and row.version <= first.version

    def _pass_on(self, order: _Order, row: Row) -> None:
        before, first = order.value, order.first.number
        order.value, doubts = worth(list(order.rows.values()))
        if row.is_known:
            return
        self.notes.update((doubt,) for doubt in doubts)
        if before is None:
            self.entries.append(Entry(first, first, order.value, OWN))
        elif math.isfinite(change := order.value - before) and abs(change) > 1e-9:
            self.entries.append(Entry(row.number, first, change, CORRECTION))

    def _cancel(self, row: Row) -> None:
        """Takes back what is left of the order, unless several buyers have one of that id."""
        if len(self._orders) != 1:
            return
        (order,) = self._orders.values()
        if not 0 < (left := (order.value or 0) + order.refunds.total) < math.inf:
            return
        order.refunds.total -= left
        if not row.is_known:
            self.kept.append(row.number)
            self.entries.append(Entry(order.first.number, order.first.number, -left, CORRECTION))
        if not order.first.is_known:  # It need not be passed on at all.
            del self.entries[self._first_entry :]

    def _refund(self, row: Row) -> None:
        """One that finds no order is a conversion of its own, as if it had an id of its own."""
        order = self._orders.get(row.key)
        if not row.key and len(self._orders) == 1:
            (order,) = self._orders.values()
        if order and not 0 <= row.time - order.first.time <= self._rules.refund_ms:
            order = None
        row = _in_currency_of(order, row) if order else row
        earlier = order.refunds if order else self._stray_refunds.setdefault(row.key, _Refunds())
        alike = earlier.by_amount.setdefault(row.amount, set())
        paid = order.value if order else None
        left = (paid or 0) * (1 + _ROUNDING) + earlier.total
        # Equal parts are told from a repeat by their times, and by what is left to refund.
        if not row.is_known and ((row.time, row.line) in alike or (alike and -row.value > left)):
            return
        alike.add((row.time, row.line))
        earlier.total += row.value
        if not row.is_known:
            self.kept.append(row.number)
            like, role = (order.first, REFUND) if order else (row, OWN)
            self.entries.append(Entry(row.number, like.number, row.value, role))


def worth(rows: list[Row]) -> tuple[float, list[str]]:
    """An order's value, from its distinct rows in order of arrival, and what was in doubt."""
    stated = [row for row in rows if row.part != NO_VALUE] or rows[:1]
    lines: dict[int, Row] = {}
    for row in stated:
        if row.revision > lines.setdefault(row.line, row).revision:
            lines[row.line] = row
    latest = max(row.version for row in stated)
    named = [row for row in lines.values() if row.part != UNNAMED]
    unnamed = sum(r.value for r in lines.values() if r.part == UNNAMED and r.version == latest)
    are_equal = len({round(row.amount + row.refunded, 6) for row in named}) == 1 < len(named)
    are_totals = are_equal and all(row.part != NAMED for row in named)
    items = sum(row.value for row in (named[:1] if are_totals else named))
    # Beside items, a row that names none may be their total.
    is_total = math.isclose(items, unnamed, rel_tol=_ROUNDING)
    doubts = {
        "rows_differ": any(
            r is not lines[r.line] and r.revision == lines[r.line].revision for r in stated
        ),
        "equal_items": are_totals,
        "stale_line": any(row.version < latest for row in named),
        "total_row": bool(items and unnamed) and not is_total,
    }
    value = unnamed if is_total or unnamed > items else unnamed + items
    return value, [doubt for doubt, holds in doubts.items() if holds]


def _in_currency_of(order: _Order, row: Row) -> Row:
    if order.rate is None or row.has_currency or row.part == NO_VALUE:
        return row
    return row._replace(value=row.amount * order.rate)

"""A billing notice repeats a win, and supplies the price that the win notice lacked."""

from dataclasses import replace

import numpy as np

from ..base.sorting import order_by, spans
from ..events.blocks import Bids, Wins
from ..events.notes import Notes
from ..rules.rules import Rules
from .aggregates import Totals, is_in_another_unit, is_inflated, sum_totals


def bills_among(repeats: Wins) -> Wins:
    """In order of auction."""
    bills = repeats[repeats.won & (repeats.price > 0)]
    return bills[order_by(bills.auction, bills.arrival, bills.price.view(np.uint64))]


def with_prices(wins: Wins, bills: Wins, bids: Bids, rules: Rules) -> Wins:
    """Fills them in from the bills that came before their auction settled. `bids` are sorted."""
    earlier = bills.arrival - rules.repeat_ms, bills.arrival - rules.timeout_ms - 1
    start, stop = spans(bids.auction, bids.arrival, bills.auction, *earlier)
    bills, price = bills[stop == start], wins.price.copy()
    rows = np.flatnonzero(wins.won & ~(price > 0))
    near = wins.arrival[rows] - rules.repeat_ms, wins.arrival[rows] + rules.repeat_ms
    start, stop = spans(bills.auction, bills.arrival, wins.auction[rows], *near)
    price[rows[stop > start]] = bills.price[start[stop > start]]
    return replace(wins, price=price)


def bill_late(unpriced: Bids, bills: Wins, rules: Rules) -> tuple[np.ndarray, list[Totals | Notes]]:
    """Which of these settled wins now have a price, and the changes to their spend."""
    later = unpriced.arrival, unpriced.arrival + rules.timeout_ms + rules.repeat_ms
    start, stop = spans(bills.auction, bills.arrival, unpriced.auction, *later)
    billed, own = stop > start, bills[start[stop > start]]
    bids, won = replace(unpriced[billed], arrival=own.arrival), np.ones(len(own), bool)
    blank = np.full(len(own), np.nan)
    before, after = (sum_totals(bids, won, price, rules) for price in (blank, own.price))
    names = vars(after).keys() - {"arrival", "label", "held_out"}
    sums = {name: vars(after)[name] - vars(before)[name] for name in names}
    return billed, [replace(after, **sums), note_prices(own.price, bids.bid)]


def note_prices(price: np.ndarray, bid: np.ndarray) -> Notes:
    odd = {
        "zero": price == 0,
        "above": is_inflated(price, bid),
        "far": is_in_another_unit(price, bid),
    }
    counts = {("prices", kind): rows.sum() for kind, rows in odd.items()}
    return Notes.of({**counts, ("priced",): (price >= 0).sum()}, "wins")

"""Adds up the shards' sums, so that a campaign's key gets one row a cell, whatever the traffic."""

from dataclasses import replace
from typing import Any, TypeVar, get_args

import numpy as np

from ..base.sorting import distinct, sum_by
from ..joins.aggregates import Offers, RivalBids, Totals, WinMatches
from ..joins.exposures import EXPOSURE_CELL, Exposures
from ..joins.order_counts import OrderCounts
from ..rules.rules import Rules

Summed = Totals | RivalBids | Offers | Exposures | WinMatches | OrderCounts
SUMMED: tuple[type[Summed], ...] = get_args(Summed)

Rows = TypeVar("Rows", bound=Summed)

_CELLS = {
    Totals: ("label", "held_out"),
    RivalBids: ("label", "step", "side"),
    Offers: ("label", "step"),
    Exposures: ("label", *EXPOSURE_CELL),
    WinMatches: (),
    OrderCounts: ("placed", "campaign"),
}
"""With the time, these columns name a cell. All others are sums."""


def combined(rows: Rows, rules: Rules) -> Rows:
    names = _CELLS[type(rows)]
    period = rules.piece_of if isinstance(rows, Offers | OrderCounts) else rules.round_of
    cell = [period(rows.arrival), *(_codes(getattr(rows, name)) for name in names)]
    if isinstance(rows, Exposures):
        return _combined_exposures(rows, cell)  # pyright: ignore
    first, places = distinct(*cell)
    sums = {
        name: sum_by(places, column, len(first)).astype(column.dtype)
        for name, column in vars(rows).items()
        if name not in ("arrival", *names)
    }
    return replace(rows[first], **sums)


def _combined_exposures(rows: Exposures, cell: list[np.ndarray]) -> Exposures:
    """What is taken back stays apart from what is added, since it is weighed otherwise."""
    first, places = distinct(*cell, rows.auctions < 0)
    offset = rows.settled - rows.settled[first][places]
    count, total, squares = (
        sum_by(places, rows.auctions * column, len(first))
        for column in (1, offset, offset**2 + rows.settled_variance)
    )
    mean = total / count
    variance = np.maximum(squares / count - mean**2, 0)
    some = rows[first]
    lots = sum_by(places, rows.lots, len(first))
    return replace(
        some, auctions=count, settled=some.settled + mean, settled_variance=variance, lots=lots
    )


def _codes(column: Any) -> np.ndarray:
    if not isinstance(column, np.ndarray):
        return column.codes
    return np.unique(column, return_inverse=True)[1] if column.itemsize == 8 else column

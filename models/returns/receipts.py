"""What a campaign's money figures need beyond its totals. None of it decays."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import Tally, divide, padded
from ..joins.aggregates import Totals
from ..joins.bid_win import WON
from ..joins.crediting import CORRECTS, Credits
from ..joins.exposures import Exposures
from ..joins.order_counts import OrderCounts
from ..joins.strata import LEVELS
from ..rules.durations import DAY_MS
from ..rules.rules import Rules

_STEP = 0.1
_FIRST_ORDERS, _LONG_SILENCE = 30, 3


@stored("Receipts")
@dataclass
class Receipts:
    unpriced: float = 0.0
    """The bids of the wins whose price is unknown, in `price_unit`."""
    identified: float = 0.0
    """The wins that had a user to follow."""
    bot_wins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[context]: those wins, less the ones that were followed."""
    by_frequency: np.ndarray = field(default_factory=lambda: np.zeros(LEVELS))
    """The ones that were followed."""
    last_touch: Tally = field(default_factory=lambda: Tally.of_width(1))
    """What it claims, by the log of the value, since outliers are known only later."""
    credits: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Those with a value, and those of them that only add to an earlier order's."""
    first_orders: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """The ends of the slots in which the first few arrived."""

    def add_wins(
        self, totals: Totals, exposures: Exposures, rows: list[np.ndarray], contexts: int
    ) -> None:
        """`rows` give each block's contexts, or -1 for one that is past the limit."""
        self.unpriced += float(totals.unpriced.sum())
        self.identified += float(totals.identified.sum())
        followed = exposures.auctions * (exposures.arm == WON)
        self.by_frequency += sum_by(exposures.frequency, followed, LEVELS)
        wins = np.append(totals.identified, -followed)
        added = sum_by(np.concatenate(rows) + 1, wins, contexts + 1)[1:]
        self.bot_wins = padded(self.bot_wins, contexts) + added

    def add_credits(self, credits: Credits, rules: Rules) -> None:
        value = credits.with_default_value(rules).value
        valued = credits.counted * (value > 0)
        self.credits += [valued.sum(), valued[credits.siblings == CORRECTS].sum()]
        rows = np.flatnonzero(credits.last_touch * value)
        step = np.floor(np.log(np.abs(value[rows])) / _STEP).astype(np.int32)
        self.last_touch.add(0 * step, step, (credits.last_touch * value)[rows])

    def add_orders(self, counts: OrderCounts, rules: Rules) -> None:
        if len(self.first_orders) < _FIRST_ORDERS:
            ends = rules.slot_of(counts.arrival) * rules.slot_ms
            new = ends.repeat(counts.orders.clip(0, _FIRST_ORDERS).astype(int))
            self.first_orders = np.sort(np.append(self.first_orders, new))[:_FIRST_ORDERS]

    def silent_days(self, first_bid_ms: int) -> float:
        """Those before the first order, if the next ones then came too fast for that to be chance.

        No gap is found there, since a gap is measured against what came before it.
        """
        if len(self.first_orders) < _FIRST_ORDERS or not first_bid_ms:
            return 0.0
        silence, filled = np.diff([first_bid_ms, *self.first_orders[[0, -1]]]).tolist()
        return silence / DAY_MS if silence > max(DAY_MS, _LONG_SILENCE * filled) else 0.0

    def claimed(self, ceiling: float) -> float:
        """By last touch, of the orders that are no outliers."""
        return float(self.last_touch.sums[np.exp(self.last_touch.step * _STEP) <= ceiling].sum())

    @property
    def orders_per_credit(self) -> float:
        return 1 - float(divide(self.credits[1], self.credits[0]))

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

_STEP = 0.1


@stored("Receipts")
@dataclass
class Receipts:
    unpriced: float = 0.0
    """The bids of the wins whose price is unknown, in `price_unit`."""
    bot_wins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[context]: the wins that had a user to follow, less those that were followed."""
    last_touch: Tally = field(default_factory=lambda: Tally.of_width(1))
    """What it claims, by the log of the value, since outliers are known only later."""
    credits: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Those with a value, and those of them that only add to an earlier order's."""

    def add_wins(
        self, totals: Totals, exposures: Exposures, rows: list[np.ndarray], contexts: int
    ) -> None:
        """`rows` give each block's contexts, or -1 for one that is past the limit."""
        self.unpriced += float(totals.unpriced.sum())
        wins = np.append(totals.identified, -exposures.auctions * (exposures.arm == WON))
        added = sum_by(np.concatenate(rows) + 1, wins, contexts + 1)[1:]
        self.bot_wins = padded(self.bot_wins, contexts) + added

    def add_credits(self, credits: Credits, default_value: float) -> None:
        value = np.where(np.isinf(credits.value), default_value, credits.value)
        valued = credits.counted * (value > 0)
        self.credits += [valued.sum(), valued[credits.siblings == CORRECTS].sum()]
        rows = np.flatnonzero(credits.last_touch * value)
        step = np.floor(np.log(np.abs(value[rows])) / _STEP).astype(np.int32)
        self.last_touch.add(0 * step, step, (credits.last_touch * value)[rows])

    def claimed(self, ceiling: float) -> float:
        """By last touch, of the orders that are no outliers."""
        return float(self.last_touch.sums[np.exp(self.last_touch.step * _STEP) <= ceiling].sum())

    @property
    def orders_per_credit(self) -> float:
        return 1 - float(divide(self.credits[1], self.credits[0]))

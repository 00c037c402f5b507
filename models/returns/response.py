"""What a day would bring as all of a campaign's bids are scaled.

Only the campaign's stage knows the traffic and the prices, and only a context's own knows its bid.
So the first sends `Markets` to the second, whose `Forecasts` are added up where they are written.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.columns import Block, Floats, Ints, Labels
from ..base.packing import stored
from ..base.rules import Rules
from ..bidding.tables import Tables
from ..joins.aggregates import STEP
from ..lift.evidence import WINS
from ..market.win_curves import STEPS, price_grid

MULTIPLIERS = np.arange(1, 21) / 10
AS_RECOMMENDED = int(np.searchsorted(MULTIPLIERS, 1))
STRIDE = 4
"""A curve that is sent for this alone has only every so many steps."""


@stored("Markets")
@dataclass(frozen=True)
class Markets(Block):
    """A row for each of a campaign's contexts, in the order of its evidence. `*` has none."""

    label: Labels
    auctions: Floats
    """In a day."""
    recent_bid: Floats
    win_chance: Floats
    """As in `Evidence`, at every `STRIDE`. It has no columns where the evidence has the curve."""
    grid_top: Ints
    range_seen: Floats
    """[row, 2] of log prices."""


@stored("Forecasts")
@dataclass(frozen=True)
class Forecasts(Block):
    """A day in each context: at each multiple of its bid, and last at its recent bid."""

    label: Labels
    past_wins: Floats
    recent_bid: Floats
    lift: Floats
    """[row, (mean, variance)], in plain currency before the margin."""
    wins: Floats
    spend: Floats
    extrapolated: Floats
    """Those of the wins that lie outside the range of prices seen."""


class Curves(NamedTuple):
    """[row, point]"""

    prices: np.ndarray
    chance: np.ndarray

    def at(self, values: np.ndarray, log_bids: np.ndarray) -> np.ndarray:
        """Interpolates `values`, which stand on these prices, at `log_bids` [row, any]."""
        points = self.chance.shape[1]
        place = (log_bids - np.log(self.prices[:, -1:])) / (STEP * (STEPS // points)) + points - 1
        place = np.clip(place + 1e-6, 0, points - 1)
        below = np.minimum(place.astype(int), points - 2)
        low, high = (np.take_along_axis(values, below + up, axis=1) for up in (0, 1))
        return (low + (place - below) * (high - low)) * (log_bids > -np.inf)

    def second_prices(self) -> np.ndarray:
        """The mean payment for an auction, at each price as the bid."""
        middle = self.prices * np.exp(-STEP * (STEPS // self.chance.shape[1]) / 2)
        return np.cumsum(np.diff(self.chance, prepend=0) * middle, axis=1)


def forecast(markets: Markets, tables: Tables, rows: slice, rules: Rules) -> Forecasts:
    """`rows` are those of `tables` for the same contexts and round."""
    bids = np.minimum(np.outer(tables.bid[rows], MULTIPLIERS), rules.max_bid)
    bids = np.c_[bids, markets.recent_bid]
    log_bids = np.log(bids, out=np.full(bids.shape, -np.inf), where=bids > 0)
    prices, chance = price_grid(markets.grid_top), tables.evidence.win_chance[rows]
    if markets.win_chance.shape[1]:
        prices, chance = prices[:, STRIDE - 1 :: STRIDE], markets.win_chance
    curves = Curves(prices, chance.astype(float))

    won, (low, high) = curves.at(curves.chance, log_bids), markets.range_seen.T[..., None]
    first_price = rules.auction == "first_price"
    paid = won * bids if first_price else curves.at(curves.second_prices(), log_bids)
    inside = curves.at(curves.chance, np.minimum(log_bids, high)) * (log_bids >= low)
    lift = (np.c_[tables.lift[rows], tables.lift_sd[rows]] / rules.price_per_value) ** [1, 2]
    a_day = np.array([won, paid / rules.units_per_currency, won - inside])
    heading = (
        markets.arrival,
        markets.label,
        tables.evidence.totals[rows, WINS],
        markets.recent_bid,
        lift,
    )
    return Forecasts(*heading, *a_day * markets.auctions[:, None])

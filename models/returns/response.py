"""What a day would bring as all of a campaign's bids are scaled.

Only the campaign's stage knows the traffic and the prices, and only a context's own knows its bid.
So the first sends `Markets` to the second, whose `Forecasts` are added up where they are written.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.columns import Block, Floats, Ints
from ..base.labels import Labels
from ..base.packing import stored
from ..bidding.tables import Tables
from ..joins.aggregates import STEP
from ..market.win_curves import STEPS, price_grid
from ..rules.rules import Rules

MULTIPLIERS = np.arange(1, 21) / 10
AS_RECOMMENDED = int(np.searchsorted(MULTIPLIERS, 1))
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
STRIDE = 4
"""A curve on which no bid depends is sent with only every so many steps."""


@stored("DayMarkets")
@dataclass(frozen=True)
class Markets(Block):
    """A row for each of a campaign's contexts, in the order of its evidence. `*` has none."""

    label: Labels
    past_wins: Floats
    """All but those of bots."""
    share: Floats
    """Its part in the campaign's comparison."""
    auctions: Floats
    """In a day."""
    recent_bid: Floats
    recent_spread: Floats
    win_chance: Floats
    """As in `Evidence`, or at every `STRIDE`. With no columns, the evidence's curve serves."""
    grid_top: Ints
    range_seen: Floats
    """[row, (lowest, highest price)]"""


@stored("DayForecasts")
@dataclass(frozen=True)
class Forecasts(Block):
    """A day in each context. The last three are [row, multiplier of its bid]."""

    label: Labels
    past_wins: Floats
    share: Floats
    recent_bid: Floats
    recent_wins: Floats
    recent_spend: Floats
    lift: Floats
    """[row, draw], in plain currency before the margin."""
    wins: Floats
    spend: Floats
    extrapolated: Floats
    """Those of the wins that lie outside the range of prices seen."""


class Curves(NamedTuple):
    """[row, point]"""

    prices: np.ndarray
    chance: np.ndarray

    def at(self, values: np.ndarray, bids: np.ndarray) -> np.ndarray:
        """Interpolates `values`, which stand on these prices, at `bids` [row, any]."""
        points, over_top = self.chance.shape[1], np.maximum(bids / self.prices[:, -1:], 1e-300)
        place = np.log(over_top) / (STEP * (STEPS // points)) + points - 1
        place = np.clip(place + 1e-6, 0, points - 1)
        below = np.minimum(place.astype(int), points - 2)
        low, high = (np.take_along_axis(values, below + up, axis=1) for up in (0, 1))
        return (low + (place - below) * (high - low)) * (bids > 0)

    def second_prices(self) -> np.ndarray:
        """The mean payment for an auction, at each price as the bid."""
        middle = self.prices * np.exp(-STEP * (STEPS // self.chance.shape[1]) / 2)
        return np.cumsum(np.diff(self.chance, prepend=0) * middle, axis=1)


def forecast(markets: Markets, tables: Tables, rows: slice | np.ndarray, rules: Rules) -> Forecasts:
    """`rows` are those of `tables` for the same contexts and round."""
    prices, chance = price_grid(markets.grid_top), tables.evidence.win_chance[rows]
    if points := markets.win_chance.shape[1]:
        prices, chance = prices[:, STEPS // points - 1 :: STEPS // points], markets.win_chance
    curves, auctions = Curves(prices, chance.astype(float)), markets.auctions[:, None]
    payments = None if rules.auction == "first_price" else curves.second_prices()

    def wins_at(bids: np.ndarray) -> np.ndarray:
        return auctions * curves.at(curves.chance, bids)

    def wins_and_spend_at(bids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wins = wins_at(bids)
        paid = wins * bids if payments is None else auctions * curves.at(payments, bids)
        return wins, paid / rules.units_per_currency

    # Recent bids are taken as lognormal, since one bid at their mean would do better than they did.
    spread, weights = markets.recent_spread[:, None], _WEIGHTS / _WEIGHTS.sum()
    recent = markets.recent_bid[:, None] * np.exp(spread * _NODES - spread**2 / 2)
    bids = np.minimum(np.outer(tables.bid[rows], MULTIPLIERS), rules.max_bid)
    recent_wins, recent_spend = wins_and_spend_at(recent)
    wins, spend = wins_and_spend_at(bids)
    low, high = markets.range_seen[:, :1], markets.range_seen[:, 1:]
    return Forecasts(
        arrival=markets.arrival,
        label=markets.label,
        past_wins=markets.past_wins,
        share=markets.share,
        recent_bid=markets.recent_bid,
        recent_wins=recent_wins @ weights,
        recent_spend=recent_spend @ weights,
        lift=tables.draws[rows].astype(np.float32),
        wins=wins,
        spend=spend,
        extrapolated=wins - wins_at(np.minimum(bids, high)) * (bids >= low),
    )

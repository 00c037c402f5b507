"""The description of a market of users: who they are, how they buy and how they are priced."""

from dataclasses import dataclass
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from .delays import CRITEO, Delays
from .prices import Histogram


class Segment(NamedTuple):
    """The users of one context. Rates are purchases within one attribution window."""

    name: str
    background: float
    effect: float
    median_price: float


@dataclass(frozen=True, kw_only=True)
class Audience:
    """Prices and bids are CPM. A pair is a range, from which each context draws its own figure.

    Attributes:
        auctions: In an average round.
        auctions_per_user: Over all rounds. At 1 nobody returns; above, users come at random.
        segments: Fixed contexts, in place of `contexts` random ones.
        background: Purchases a user makes in one window with no ad. They fall evenly in calendar
            time, so lost auctions see other delays than won ones.
        background_growth: Background buying at the end, over that at the start.
        effect: Purchases that one impression brings within the window.
        histogram: Rival prices, in place of a Gumbel around `median_price`.
        price_spread: The standard deviation of users' own levels of log price, under Gumbel prices.
        appetite: How much log background buying rises with one such standard deviation.
        opening: The lowest and highest opening bids, over the median price.
        opening_bids: How many different ones lie in that range.
        traffic_swing: How far traffic rises above and falls below its mean each day.
        budget_share: The daily budget, over what the best bids would spend without one.
    """

    rounds: int = 36
    auctions: int = 5000
    round: timedelta = timedelta(hours=6)
    window: timedelta = timedelta(days=7)
    auctions_per_user: float = 1
    contexts: int = 10
    segments: tuple[Segment, ...] = ()
    background: tuple[float, float] = (0.03, 0.07)
    background_growth: float = 1
    effect: tuple[float, float] = (0.02, 0.06)
    delays: Delays = CRITEO
    order_value: float = 0.2
    median_price: float = 6
    rival_scale: float = 0.5
    histogram: Histogram | None = None
    price_spread: float = 0
    appetite: float = 0
    tells_min_to_win: bool = False
    opening: tuple[float, float] = (0.5, 2.5)
    opening_bids: int = 32
    holdout: float = 0
    traffic_swing: float = 0
    budget_share: float | None = None

    def __post_init__(self) -> None:
        if self.histogram and self.price_spread:
            raise ValueError("price_spread needs Gumbel prices, so it cannot go with a histogram.")

    def draw_segments(self, rng: np.random.Generator, count: int | None) -> tuple[Segment, ...]:
        """The fixed segments, or random ones where there are none or a `count` is asked for."""
        if self.segments and count is None:
            return self.segments
        count = count or self.contexts
        return tuple(
            Segment(
                name=f"segment_{number:0{len(str(count))}}",
                background=rng.uniform(*self.background),
                effect=rng.uniform(*self.effect),
                median_price=self.median_price * rng.uniform(0.8, 1.2),
            )
            for number in range(1, count + 1)
        )

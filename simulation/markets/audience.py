"""The description of a shop: its users, their habits, our rivals and our own bidder."""

from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Literal, NamedTuple

import numpy as np

from .delays import CRITEO, Delays
from .layouts import Layout, alike
from .prices import Histogram


class Segment(NamedTuple):
    """One context. Rates are purchases within one attribution window, and `traffic` is relative."""

    name: str
    background: float
    effect: float
    median_price: float
    traffic: float = 1


@dataclass(frozen=True, kw_only=True)
class Audience:
    """Prices and bids are CPM. A pair is a range, from which each context draws its own figure.

    A spread is a standard deviation. Each user has a lasting score, which is standard normal.

    Attributes:
        auctions: In an average round, for all campaigns together.
        auctions_per_user: Over all rounds. At 1 nobody returns; above, users come at random.
        activity_spread: Of users' log rates of auctions.
        roaming: Each auction draws its context. Otherwise a user lives in one.
        segments: Fixed contexts, in place of `contexts` random ones that `layout` draws.
        background: Purchases a user makes in one window with no ad. They fall evenly in calendar
            time, so lost auctions see other delays than won ones.
        background_growth: Background buying at the end, over that at the start.
        activity_elasticity: Background buying grows with this power of a user's activity.
        buying_score_slope: Log background buying rises by this much with each unit of score.
        basket_spread: Of users' own levels of log order value.
        carts: Those a user fills in one window. Each stays full two days, and a third are bought.
        effect: Purchases that one impression brings within the window.
        wear_out: Each win of the same user and campaign in the last 24 hours multiplies the effect.
        campaigns: Each campaign's multiple of the effect. An auction goes to one, at random.
        rival_scale: The Gumbel scale of the log rival bid. At 0 a context has one fixed price.
        histogram: Rival prices, in place of a Gumbel around `median_price`.
        price_spread: Of users' own levels of log price, apart from score, under Gumbel prices.
        appetite: How much log background buying rises with one such standard deviation.
        rival_score_slope: The log rival bid rises by this much with each unit of score.
        cart_premium: The log rival bid rises by this much while the user has a full cart.
        traffic_swing: How far traffic rises above and falls below its mean each day.
        buying_swing: The same for background buying.
        price_swing: The same for the log rival bid. All three move by rounds.
        peak_hour: When all three peak, in UTC.
        opening: The lowest and highest opening bids, over the median price.
        opening_bids: How many different ones lie in that range.
        bid_score_slope: Our log bid rises by this much with each unit of score.
        bid_noise: The spread of a random term in our log bid.
        frequency_cap: The most wins that a campaign gives a user in a calendar day.
        exclusion: How long after a user's purchase we bid zero on them.
        budget_share: The daily budget, over what the best bids would spend without one.
        random_bids: The setting of that name, in the market's rules.
        loss_notices: Whether an exchange that `tells_min_to_win` does so for lost auctions too.
        earlier_orders: How long before the first bid the orders begin, in whole rounds.
        logged_bids: All, the impressions alone, or with those the wins that held-out users would
            have had at the opening bids.
        logged_orders: All, those of users who are ever won, or those after a user's first win.
    """

    rounds: int = 36
    auctions: int = 5000
    round: timedelta = timedelta(hours=6)
    window: timedelta = timedelta(days=7)
    auctions_per_user: float = 1
    activity_spread: float = 0
    roaming: bool = False
    contexts: int = 10
    layout: Layout = alike
    segments: tuple[Segment, ...] = ()

    background: tuple[float, float] = (0.03, 0.07)
    background_growth: float = 1
    activity_elasticity: float = 0
    buying_score_slope: float = 0
    order_value: float = 0.2
    basket_spread: float = 0
    carts: float = 0
    effect: tuple[float, float] = (0.02, 0.06)
    delays: Delays = CRITEO
    wear_out: float = 1
    campaigns: tuple[float, ...] = (1,)

    median_price: float = 6
    rival_scale: float = 0.5
    histogram: Histogram | None = None
    price_spread: float = 0
    appetite: float = 0
    rival_score_slope: float = 0
    cart_premium: float = 0.7

    traffic_swing: float = 0
    buying_swing: float = 0
    price_swing: float = 0
    peak_hour: float = 16

    opening: tuple[float, float] = (0.5, 2.5)
    opening_bids: int = 32
    bid_score_slope: float = 0
    bid_noise: float = 0
    frequency_cap: int | None = None
    exclusion: timedelta | None = None
    holdout: float = 0
    budget_share: float | None = None
    random_bids: bool = True

    tells_min_to_win: bool = False
    loss_notices: bool = True
    logs_zero_bids: bool = True
    earlier_orders: timedelta = timedelta(0)
    logged_bids: Literal["all", "impressions", "ghost_wins"] = "all"
    logged_orders: Literal["all", "ever_won", "after_first_win"] = "all"

    def __post_init__(self) -> None:
        if self.histogram and self.price_spread:
            raise ValueError("price_spread needs Gumbel prices, so it cannot go with a histogram.")
        if not 0 <= self.wear_out <= 1:
            raise ValueError(f"wear_out must lie between 0 and 1, not {self.wear_out}.")
        if min(self.campaigns, default=-1) < 0:
            raise ValueError(
                "campaigns needs at least one multiple of the effect, and none below 0."
            )
        if self.logged_bids not in ("all", "impressions", "ghost_wins"):
            raise ValueError("logged_bids must be all, impressions or ghost_wins.")
        if self.logged_orders not in ("all", "ever_won", "after_first_win"):
            raise ValueError("logged_orders must be all, ever_won or after_first_win.")

    def with_order_value(self, order_value: float) -> "Audience":
        """The same lifts and background spend in orders of another size. Smaller are less noisy."""
        more = self.order_value / order_value
        return replace(
            self,
            order_value=order_value,
            background=(more * self.background[0], more * self.background[1]),
            effect=(more * self.effect[0], more * self.effect[1]),
        )

    def draw_segments(self, rng: np.random.Generator, count: int | None) -> tuple[Segment, ...]:
        """The fixed segments, or random ones where there are none or a `count` is asked for."""
        if self.segments and count is None:
            return self.segments
        return tuple(
            Segment(
                name=name,
                background=rng.uniform(*self.background),
                effect=multiple * rng.uniform(*self.effect),
                median_price=self.median_price * rng.uniform(0.8, 1.2),
                traffic=traffic,
            )
            for name, multiple, traffic in zip(
                *self.layout(rng, count or self.contexts), strict=True
            )
        )

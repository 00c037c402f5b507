"""The description of a bidder's market: its users, its rivals and the bidder's own targeting."""

from dataclasses import dataclass
from datetime import timedelta

from .lifts import DrawLifts, independent_lifts


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Lifts, prices and spend are CPM. A user's score is standard normal, and stays with them.

    Attributes:
        auctions: In an average round.
        lift: The mean over contexts of the spend that one impression brings, all within the window.
        order_value: The mean, in plain currency. Smaller orders are more frequent, so less noisy.
        auctions_per_user: The mean, over all rounds.
        activity_spread: The standard deviation of users' log rates of auctions.
        background: What the average user spends in one window with no ad.
        activity_elasticity: Background buying grows with this power of a user's activity.
        appetite: Log background buying rises by this much with each unit of score.
        loyalty_spread: The standard deviation of the rest of a user's log background buying.
        basket_spread: The standard deviation of users' own levels of log order value.
        rival_scale: The Gumbel scale of the log rival bid. At 0 a context has one fixed price.
        rival_score_slope: The log rival bid rises by this much with each unit of score.
        price_spread: The standard deviation of users' own levels of log price, apart from score.
        traffic_swing: How far traffic rises above and falls below its mean each day, as a share.
        buying_swing: The same for background buying.
        price_swing: The same for the log rival bid. All three peak together, and move by rounds.
        opening: The lowest and highest opening bids, over the median price.
        bid_score_slope: Our log bid rises by this much with each unit of score.
        bid_noise: The standard deviation of a random term in our log bid.
        frequency_cap: The most wins that a user gets in a calendar day.
        exclusion: How long after a user's purchase we bid zero on them.
        random_bids: The setting of that name, in the market's rules.
    """

    rounds: int = 60
    auctions: int = 10_000
    round: timedelta = timedelta(hours=4)
    window: timedelta = timedelta(days=3)
    contexts: int = 10
    lifts: DrawLifts = independent_lifts
    lift: float = 7.5
    order_value: float = 0.15

    auctions_per_user: float = 10
    activity_spread: float = 1.2
    background: float = 22.5
    activity_elasticity: float = 0.4
    appetite: float = 0.5
    loyalty_spread: float = 0
    basket_spread: float = 0

    median_price: float = 6
    rival_scale: float = 0.5
    rival_score_slope: float = 0
    price_spread: float = 0
    tells_min_to_win: bool = False
    loss_notices: bool = True

    traffic_swing: float = 0
    buying_swing: float = 0
    price_swing: float = 0

    opening: tuple[float, float] = (0.7, 1.4)
    opening_bids: int = 32
    bid_score_slope: float = 0
    bid_noise: float = 0
    frequency_cap: int | None = None
    exclusion: timedelta | None = None
    logs_zero_bids: bool = True
    random_bids: bool = False

"""The built-in markets, by name.

Only `sparse` has the conversion rates of real display advertising. The others convert far more
often, at a smaller value, so that a bias of a few percent shows within seconds of simulation.
"""

import math
from dataclasses import replace
from datetime import timedelta
from functools import partial

from ...models.rules.durations import DAY_MS, HOUR_MS
from ..plugins import find
from .audience import Audience, Segment
from .delays import CONSIDERED, CRITEO, truncated
from .layouts import CitiesBySites, varied
from .market import MakeMarket, Market, Setup
from .paper import PaperMarket
from .prices import floor_price_histogram
from .users import UserMarket

_SPARSE = Audience(
    rounds=50,
    auctions=20_000,
    round=timedelta(hours=12),
    auctions_per_user=3,
    background=(0.0002, 0.0005),
    effect=(0, 0.0005),
    order_value=40,
)

_DEMO = Audience(
    rounds=28,
    auctions=16_000,
    round=timedelta(hours=12),
    window=timedelta(days=3),
    auctions_per_user=2,
    segments=(
        Segment("new_visitors", background=0.008, effect=0.024, median_price=6),
        Segment("lapsed_customers", background=0.02, effect=0.048, median_price=9),
        Segment("cart_abandoners", background=0.08, effect=0.036, median_price=12),
        Segment("loyal_customers", background=0.08, effect=0, median_price=5),
    ),
    background=(0.008, 0.08),
    effect=(0, 0.048),
    order_value=0.5,
    median_price=8,
)

# Nine days of logs and a week's window leave a third of the conversions still to come.
_DELAYED = Audience(delays=CONSIDERED)

# The rival bids' scale sets how much of winning is down to the user: here plain lift is 55% high.
_INTERFERENCE = Audience(
    auctions_per_user=12, price_spread=0.3, rival_scale=0.82, opening=(0.9, 1.1)
)

# Where plain lift is 30% low, lost users outbuy held-out ones by about seven standard errors.
_HOLDOUT = Audience(
    rounds=20,
    auctions=12_000,
    round=timedelta(days=1),
    background=(0.15, 0.35),
    effect=(0.1, 0.3),
    order_value=0.04,
    price_spread=0.3,
    holdout=0.1,
)

# Lifts are learned to about 5%, so that the profit lost is the win curve's doing. The logs' bids
# are under 1% apart: a floor cannot be placed more finely than the bids that were tried.
_SHADING = Audience(
    rounds=40,
    window=timedelta(hours=6),
    effect=(0.12, 0.36),
    order_value=0.07,
    median_price=7,
    rival_scale=0.6,
    opening=(0.1, 3),
    opening_bids=512,
)

_BUDGET = Audience(
    rounds=96,
    auctions=3000,
    round=timedelta(hours=1),
    window=timedelta(hours=6),
    effect=(0.04, 0.2),
    order_value=0.1,
    traffic_swing=0.7,
    budget_share=0.4,
)

# As real bidders meet them: unequal users who roam, of whom the busy buy more. A win is worth
# 7.5 CPM, to which 600,000 auctions give a standard error of about 5 to 8%.
BIDDER = Audience(
    rounds=60,
    auctions=10_000,
    round=timedelta(hours=4),
    window=timedelta(days=3),
    auctions_per_user=10,
    activity_spread=1.2,
    roaming=True,
    layout=varied,
    background=(0.15, 0.15),
    activity_elasticity=0.4,
    buying_score_slope=0.5,
    order_value=0.15,
    effect=(0.05, 0.05),
    delays=truncated(CRITEO, 3 * DAY_MS),
    peak_hour=18,
    opening=(0.7, 1.4),
    random_bids=False,
)

_EXCLUSION = timedelta(days=2)
_CAPPED = replace(BIDDER, frequency_cap=2)
_REALISTIC = replace(
    _CAPPED,
    bid_score_slope=0.5,
    exclusion=_EXCLUSION,
    price_spread=0.3,
    traffic_swing=0.5,
    buying_swing=0.6,
    price_swing=0.25,
)

TARGETED = {
    "scored": replace(BIDDER, bid_score_slope=0.5),
    "excluded": replace(BIDDER, exclusion=_EXCLUSION),
    "capped": _CAPPED,
    "capped_unlogged": replace(_CAPPED, logs_zero_bids=False),
    "realistic": _REALISTIC,
    "realistic_unlogged": replace(_REALISTIC, logs_zero_bids=False),
}

# A window of whole days would hold the whole cycle of buying, wherever it began.
_THIN = replace(
    BIDDER.with_order_value(0.4),
    rounds=192,
    auctions=3125,
    round=timedelta(hours=1),
    window=timedelta(hours=3),
    delays=truncated(CRITEO, 3 * HOUR_MS),
    contexts=400,
    effect=(0, 0),
    buying_swing=0.6,
    price_swing=0.3,
)

# Users spend 70 CPM in a window unprompted, and differ in that by loyalty as well as by score.
_LOYAL = replace(
    BIDDER.with_order_value(0.075),
    background=(0.07 / 0.075, 0.07 / 0.075),
    buying_score_slope=math.hypot(0.5, 1),
    basket_spread=0.6,
    price_spread=0.6,
    rival_scale=0.05,
)

# A context's own lift has a standard error of 6.5 CPM. With the usual orders that is 10.
_PARTS = replace(BIDDER.with_order_value(0.045), contexts=600, layout=CitiesBySites())

# Each lift is learned to a few percent, so that the profit lost is the win curve's doing.
_SHARED_SCORE = replace(
    BIDDER.with_order_value(0.05),
    rounds=40,
    auctions=15_000,
    round=timedelta(hours=6),
    window=timedelta(hours=6),
    delays=truncated(CRITEO, 6 * HOUR_MS),
    background=(0.04, 0.04),
    buying_score_slope=0,
    median_price=3,
    rival_score_slope=0.3,
    opening=(0.85, 1.18),
    bid_score_slope=0.5,
)
_MIN_TO_WIN = replace(_SHARED_SCORE, tells_min_to_win=True)

_FIXED_PRICE = replace(
    BIDDER.with_order_value(0.2),
    rival_scale=0,
    opening=(0.5, 2),
    opening_bids=512,
    random_bids=True,
)


def _floors(setup: Setup, tells_min_to_win: bool = False) -> Market:
    """Prices come from a histogram, and lifts keep their proportion to its median."""
    histogram = setup.prices or floor_price_histogram()
    audience = replace(
        _SHADING,
        histogram=histogram,
        median_price=histogram.median,
        order_value=_SHADING.order_value * histogram.median / _SHADING.median_price,
        tells_min_to_win=tells_min_to_win,
    )
    return UserMarket(audience, setup)


AUDIENCES = {
    "sparse": _SPARSE,
    "demo": _DEMO,
    "delayed": _DELAYED,
    "delayed_dozen": replace(_DELAYED, auctions_per_user=12),
    "delayed_rising": replace(_DELAYED, background_growth=3),
    "delayed_no_effect": replace(_DELAYED, effect=(0, 0)),
    "overlap": _INTERFERENCE,
    "confounded": replace(_HOLDOUT, appetite=0.45),
    "unconfounded": _HOLDOUT,
    "gumbel": _SHADING,
    "budget": _BUDGET,
    **TARGETED,
    **{f"{name}_no_effect": replace(one, effect=(0, 0)) for name, one in TARGETED.items()},
    "thin": _THIN,
    "loyal": replace(_LOYAL, effect=(0, 0)),
    "loyal_effect": _LOYAL,
    "parts": _PARTS,
    "parts_unrelated": replace(_PARTS, layout=CitiesBySites(shuffled=True)),
    "parts_noisy": _PARTS.with_order_value(0.15),
    "retargeted": replace(BIDDER, rival_score_slope=0.3),
    "retargeted_sound": replace(BIDDER, price_spread=0.3),
    "fixed_price": _FIXED_PRICE,
    "shared_score": _SHARED_SCORE,
    "shared_score_min_to_win": _MIN_TO_WIN,
    "shared_score_min_to_win_on_wins": replace(_MIN_TO_WIN, loss_notices=False),
    "shared_score_random": replace(_SHARED_SCORE, bid_score_slope=0, bid_noise=0.5),
}

MARKETS: dict[str, MakeMarket] = {
    "paper": PaperMarket,
    "floors": _floors,
    "floors_min_to_win": partial(_floors, tells_min_to_win=True),
    **{name: partial(UserMarket, audience) for name, audience in AUDIENCES.items()},
}


def make_market(name: str, setup: Setup) -> Market:
    """A built-in market, or one of your own, named as `module:name`."""
    return find("market", name, MARKETS)(setup)

"""The built-in markets, by name.

Only `sparse` has the conversion rates of real display advertising. The others convert far more
often, at a smaller value, so that a bias of a few percent shows within seconds of simulation.
"""

from dataclasses import replace
from datetime import timedelta
from functools import partial

from ..plugins import find
from .audience import Audience, Segment
from .bidders.catalog import SCENARIOS
from .bidders.market import BidderMarket
from .delays import CONSIDERED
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


MARKETS: dict[str, MakeMarket] = {
    "paper": PaperMarket,
    "sparse": partial(UserMarket, _SPARSE),
    "demo": partial(UserMarket, _DEMO),
    "delayed": partial(UserMarket, _DELAYED),
    "delayed_dozen": partial(UserMarket, replace(_DELAYED, auctions_per_user=12)),
    "delayed_rising": partial(UserMarket, replace(_DELAYED, background_growth=3)),
    "delayed_no_effect": partial(UserMarket, replace(_DELAYED, effect=(0, 0))),
    "overlap": partial(UserMarket, _INTERFERENCE),
    "confounded": partial(UserMarket, replace(_HOLDOUT, appetite=0.45)),
    "unconfounded": partial(UserMarket, _HOLDOUT),
    "floors": _floors,
    "floors_min_to_win": partial(_floors, tells_min_to_win=True),
    "gumbel": partial(UserMarket, _SHADING),
    "budget": partial(UserMarket, _BUDGET),
    **{name: partial(BidderMarket, scenario) for name, scenario in SCENARIOS.items()},
}


def make_market(name: str, setup: Setup) -> Market:
    """A built-in market, or one of your own, named as `module:name`."""
    return find("market", name, MARKETS)(setup)

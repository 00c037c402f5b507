"""The built-in scenarios, by name.

Each has 600,000 auctions, and orders small and frequent enough that one epoch gives the campaign's
mean lift a standard error of about 5 to 8% of 7.5 CPM, or less where that is said.
"""

from dataclasses import replace
from datetime import timedelta

from .lifts import additive_lifts, shuffled_lifts
from .scenario import Scenario

_EXCLUSION = timedelta(days=2)
_CAPPED = Scenario(frequency_cap=2)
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
    "scored": Scenario(bid_score_slope=0.5),
    "excluded": Scenario(exclusion=_EXCLUSION),
    "capped": _CAPPED,
    "capped_unlogged": replace(_CAPPED, logs_zero_bids=False),
    "realistic": _REALISTIC,
    "realistic_unlogged": replace(_REALISTIC, logs_zero_bids=False),
}

# A window of whole days would hold the whole cycle of buying, wherever it began.
_THIN = Scenario(
    rounds=192,
    auctions=3125,
    round=timedelta(hours=1),
    window=timedelta(hours=3),
    contexts=400,
    lift=0,
    order_value=0.4,
    buying_swing=0.6,
    price_swing=0.3,
)

_LOYAL = Scenario(
    order_value=0.075,
    background=70,
    loyalty_spread=1,
    basket_spread=0.6,
    price_spread=0.6,
    rival_scale=0.05,
)

# A context's own lift has a standard error of 6.5 CPM. With the usual orders that is 10.
_PARTS = Scenario(contexts=600, lifts=additive_lifts, order_value=0.045)

# Each lift is learned to a few percent, so that the profit lost is the win curve's doing.
_SHARED_SCORE = Scenario(
    rounds=40,
    auctions=15_000,
    round=timedelta(hours=6),
    window=timedelta(hours=6),
    order_value=0.05,
    background=2,
    appetite=0,
    median_price=3,
    rival_score_slope=0.3,
    opening=(0.85, 1.18),
    bid_score_slope=0.5,
)
_MIN_TO_WIN = replace(_SHARED_SCORE, tells_min_to_win=True)

SCENARIOS = {
    **TARGETED,
    **{f"{name}_no_effect": replace(scenario, lift=0) for name, scenario in TARGETED.items()},
    "thin": _THIN,
    "loyal": replace(_LOYAL, lift=0),
    "loyal_effect": _LOYAL,
    "parts": _PARTS,
    "parts_unrelated": replace(_PARTS, lifts=shuffled_lifts),
    "parts_noisy": replace(_PARTS, order_value=0.15),
    "retargeted": Scenario(rival_score_slope=0.3),
    "retargeted_sound": Scenario(price_spread=0.3),
    "fixed_price": Scenario(
        order_value=0.2, rival_scale=0, opening=(0.5, 2), opening_bids=512, random_bids=True
    ),
    "shared_score": _SHARED_SCORE,
    "shared_score_min_to_win": _MIN_TO_WIN,
    "shared_score_min_to_win_on_wins": replace(_MIN_TO_WIN, loss_notices=False),
    "shared_score_random": replace(_SHARED_SCORE, bid_score_slope=0, bid_noise=0.5),
}

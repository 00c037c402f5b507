"""Signs that the logs are read wrongly: in another unit, or by another clock."""

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import EARLIER
from ..outcomes.outcomes import Outcomes
from .checks import RAISE_AT
from .clusters import cluster_variance, group_errors
from .design import BOTH_ARMS, Design
from .moments import Moments

_PLAUSIBLE_RETURN = 25.0
_MIN_ORDERS, _EARLY_SHARE = 10, 0.05


def is_implausible(moments: Moments, price: float, orders: float) -> bool:
    """The lift is surely far above the mean `price` of a win, or all spend after one far below."""
    least_lift = moments.mean - 2 * moments.mean_variance**0.5
    spend = divide(moments.orders.value[:, WON].sum(), moments.exposure[:, WON].sum(), np.inf)
    too_dear = price > _PLAUSIBLE_RETURN * spend * (1 + RAISE_AT / max(orders, 1) ** 0.5)
    too_cheap = least_lift > _PLAUSIBLE_RETURN * price
    return bool(price > 0 and orders >= _MIN_ORDERS and (too_dear or too_cheap))


def orders_come_early(outcomes: Outcomes, moments: Moments, design: Design, named: bool) -> bool:
    """More orders come just before wins than losses, beyond what earlier wins could have caused.

    Where orders have `named` their auctions, any that comes before its own is too early.
    """
    near, weights = moments.spend.near, outcomes.by_group[..., 0].sum(axis=0)
    after = moments.spend.by_group[..., 0].sum(axis=(0, 2))
    # A credit weighs about as much as its auction.
    orders = divide(near.sum() * outcomes.counts[..., 0].sum(), weights.sum())
    if orders < _MIN_ORDERS or named or not design.signs[LOST]:
        return bool(orders >= _MIN_ORDERS and named and near.sum() > _EARLY_SHARE * after.sum())
    gap, caused = divide(np.array([near.sum(axis=1), after]), weights.sum(axis=1)) @ BOTH_ARMS
    earlier_wins = max(moments.wins.excess[EARLIER].sum() - 1, 0)
    due = design.share @ moments.wins.due * moments.wins.mean_factor
    allowed = (earlier_wins + _EARLY_SHARE) * abs(divide(caused, due))
    return bool(
        gap - allowed > RAISE_AT * cluster_variance(group_errors(near, weights, BOTH_ARMS)) ** 0.5
    )

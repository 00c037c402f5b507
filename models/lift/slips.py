"""Signs that the logs are cut short, or read wrongly: in another unit, or by another clock."""

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import AFTER, BEFORE, EARLIER
from ..outcomes.instruments import DRAWN, WINNING
from ..outcomes.spend import ORDERS, Spend
from ..outcomes.wins import Wins
from .equations import Rows
from .noise import Arms, cluster_variance, group_errors

_CLEAR = 3.6
"""Standard errors. It is the 0.1% level of Student's t for 32 groups, since every round tests."""
_SURE = 4.5
"""The same for a test that stops a run: about 1 in 20,000."""
_PLAUSIBLE_RETURN, _POSSIBLE_RETURN = 25.0, 50.0
_MIN_ORDERS, _STRAY_SHARE = 10, 0.05
_NEVER_LEVEL, _MAX_LOSSES_PER_WIN = 0.002, 20


def losers_never_buy(orders: np.ndarray, arms: Arms, auctions: np.ndarray) -> bool:
    """Next to every order followed a win, which chance would hardly bring about.

    `orders` are as `Sums.orders`, and `auctions` are plain counts [context, arm]. Only an order
    that follows a single auction had that auction's chance to follow no win.
    """
    every, after_win, after_several = orders.sum(axis=0)[:3]
    won = (arms.spend / arms.value * auctions)[:, WON].clip(0)
    losses = np.minimum(divide(auctions[:, LOST], auctions[:, WON]), _MAX_LOSSES_PER_WIN)
    single, odds = every - after_several, divide(won @ losses, won.sum())
    surprise = single * divide(won @ np.log1p(losses), won.sum())
    if every - after_win <= _STRAY_SHARE / 5 * single * odds:
        return bool(np.exp(-surprise) < _NEVER_LEVEL)
    # Orders that were kept for following a win by over a window show only after the first one.
    (first, first_after_win), (later, later_after_win) = orders[:, :2]
    expected = first * (1 - divide(later_after_win, later, 1))
    is_missing = first - first_after_win <= _STRAY_SHARE / 5 * expected
    return bool(is_missing and np.exp(-expected) < _NEVER_LEVEL**2)


def bids_follow_users(spend: Spend, wins: Wins) -> bool:
    """Bids that are said to be random go with what their users had bought before."""
    orders, weights = spend.by_equation[DRAWN, :, BEFORE, ORDERS], wins.weights[DRAWN]
    contrast = divide(np.array([-1, 1]), weights.sum(axis=0))
    error = cluster_variance(group_errors(orders, weights, contrast)) ** 0.5
    return bool(abs(orders.sum(axis=0) @ contrast) > _CLEAR * error > 0)


def is_implausible(rows: Rows, spend: float, price: float, orders: float) -> bool:
    """The lift is far above the mean `price` of a win, or all `spend` after one far below."""
    too_dear = price > _PLAUSIBLE_RETURN * spend * (1 + _CLEAR / max(orders, 1) ** 0.5)
    too_cheap = _least_return(rows, price) > _PLAUSIBLE_RETURN
    return bool(price > 0 and orders >= _MIN_ORDERS and (too_dear or too_cheap))


def is_in_another_unit(rows: Rows, price: float, orders: float) -> bool:
    """No campaign pays so well. One that pays as badly may be real, and only loses its bids."""
    return orders >= _MIN_ORDERS and _least_return(rows, price) > _POSSIBLE_RETURN


def _least_return(rows: Rows, price: float) -> float:
    lift, error = rows.plain_lift()
    return float(divide(lift - 2 * error, price))


def orders_come_early(spend: Spend, wins: Wins, rows: Rows, compares: bool, named: bool) -> bool:
    """More orders come just before wins than losses, beyond what earlier wins could have caused.

    Where orders have `named` their auctions, any that comes before its own is too early.
    """
    near, weights = spend.near, wins.weights[WINNING].sum(axis=0)
    # A credit weighs about as much as its auction.
    orders = divide(near.sum() * wins.counts[:, 0].sum(), weights.sum())
    if orders < _MIN_ORDERS or named or not compares:
        after = spend.by_context[:, :, ORDERS].sum()
        return bool(orders >= _MIN_ORDERS and named and near.sum() > _STRAY_SHARE * after)
    contrast = divide(np.array([-1, 1]), weights.sum(axis=0))
    caused = divide(rows.spend[WINNING, AFTER, ORDERS].sum() / rows.order_value, rows.denominator)
    earlier_wins = max(wins.by_lag[WINNING, :, EARLIER, 1:].sum(axis=(0, 1, 2)) @ contrast, 0)
    allowed = (earlier_wins + _STRAY_SHARE) * abs(caused)
    error = cluster_variance(group_errors(near, weights, contrast)) ** 0.5
    return bool(near.sum(axis=0) @ contrast - allowed > _SURE * error)

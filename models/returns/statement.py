"""All that is said of a campaign in money. Amounts are plain currency, but for bids."""

from dataclasses import dataclass

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..rules.rules import Rules
from .planning import INTERVAL, Trial
from .response import AS_RECOMMENDED, MULTIPLIERS, Forecasts

_EXTRAPOLATED_SHARE = 0.1


@stored("Checks")
@dataclass(frozen=True)
class Checks:
    """What bears on trust in the figures. NaN is for what is not known yet."""

    imbalance: float
    """In standard errors."""
    holdout_check: str
    orders: float
    matched_orders: float
    matured: float
    """The share of its window that the mean win has lived through."""
    effect_due: float
    """The share of the wins' effect that has had time to arrive."""
    unpriced_spend: float
    bot_wins: float
    unfollowed_wins: float
    """Those with no user, or in a time that `exclude` names."""
    silent_days: float
    """Those at the start with bids and no orders, if that looks like a late export."""


@stored("Review")
@dataclass(frozen=True)
class Review:
    """What a campaign's own stage can tell. A normal is a mean and a variance, or NaN."""

    campaign: str
    time_ms: int
    spend: float
    wins: float
    orders: tuple[float, float]
    revenue: tuple[float, float]
    last_touch: float
    has_baseline: bool
    wins_per_day: float
    displaced: float
    """The later wins that one more win prevents, as under a frequency cap."""
    checks: Checks
    trial: Trial


@dataclass(frozen=True)
class Returns:
    """A row of campaigns.csv, after the campaign's name."""

    spend: float
    wins: int
    incremental_orders: float
    incremental_orders_low: float
    incremental_orders_high: float
    incremental_revenue: float
    incremental_revenue_low: float
    incremental_revenue_high: float
    incremental_profit: float
    incremental_profit_low: float
    incremental_profit_high: float
    iroas: float
    iroas_low: float
    iroas_high: float
    cost_per_incremental_order: float
    last_touch_revenue: float


@dataclass(frozen=True)
class Response:
    """A row of response.csv, after the campaign's name."""

    multiplier: float
    wins_per_day: float
    spend_per_day: float
    incremental_revenue_per_day: float
    incremental_revenue_per_day_low: float
    incremental_revenue_per_day_high: float
    marginal_iroas: float
    beyond_prices_seen: bool


@dataclass(frozen=True)
class Change:
    """What moving one context from its recent bid to the recommended one would add in a day."""

    context: str
    recent_bid: float
    spend_per_day: float
    profit_per_day: float


@dataclass(frozen=True)
class Statement:
    campaign: str
    returns: Returns
    response: tuple[Response, ...]
    changes: tuple[Change, ...]
    checks: Checks
    trial: Trial


def statement_of(review: Review, forecasts: Forecasts, rules: Rules) -> Statement:
    """`forecasts` are those of the review's round, in any order, and `rules` its campaign's."""
    response, changes = (), ()
    if review.trial.auctions_per_day > 0 and len(forecasts):
        # More wins leave fewer auctions open under a cap, and fewer leave more.
        more = divide(forecasts.wins.sum(axis=0), review.wins_per_day, 1)
        traffic = 1 / (1 + review.displaced * (more - 1))
        response = _response(review, forecasts, traffic)
        changes = _changes(forecasts, traffic[AS_RECOMMENDED], rules)
    returns = _returns(review, rules)
    return Statement(review.campaign, returns, response, changes, review.checks, review.trial)


def _returns(review: Review, rules: Rules) -> Returns:
    orders, revenue = (_interval(*normal, review) for normal in (review.orders, review.revenue))
    spend = review.spend
    ranged = {
        "incremental_orders": orders,
        "incremental_revenue": revenue,
        "incremental_profit": rules.margin * revenue - spend,
        "iroas": divide(revenue, spend, np.nan),
    }
    return Returns(
        spend=spend,
        wins=round(review.wins),
        **{
            name + end: value
            for name, values in ranged.items()
            for end, value in zip(("", "_low", "_high"), values.tolist(), strict=True)
        },
        cost_per_incremental_order=float(divide(spend, orders[0], np.nan)),
        last_touch_revenue=review.last_touch,
    )


def _response(review: Review, forecasts: Forecasts, traffic: np.ndarray) -> tuple[Response, ...]:
    wins, spend, extrapolated = (
        column * traffic for column in (forecasts.wins, forecasts.spend, forecasts.extrapolated)
    )
    lift, variance = forecasts.lift.T
    # What the contexts' own variances leave of the campaign's is an error that they all share.
    shared = divide(review.revenue[1] - forecasts.past_wins**2 @ variance, review.wins**2)
    variances = variance @ wins**2 + np.fmax(shared, 0) * wins.sum(axis=0) ** 2
    revenue, spend, wins = lift @ wins, spend.sum(axis=0), wins.sum(axis=0)
    if np.isnan(review.revenue[0]):
        revenue = np.full_like(revenue, np.nan)
    slope = np.gradient(spend)
    marginal = divide(np.gradient(revenue), slope * (slope > 1e-6 * spend.max()), np.nan)
    beyond = extrapolated.sum(axis=0) > _EXTRAPOLATED_SHARE * wins
    columns = MULTIPLIERS, wins, spend, *_interval(revenue, variances, review), marginal, beyond
    return tuple(map(Response, *(column.tolist() for column in columns)))


def _changes(forecasts: Forecasts, traffic: float, rules: Rules) -> tuple[Change, ...]:
    wins = traffic * (forecasts.wins[:, AS_RECOMMENDED] - forecasts.recent_wins)
    spend = traffic * (forecasts.spend[:, AS_RECOMMENDED] - forecasts.recent_spend)
    profit = rules.margin * forecasts.lift[:, 0] * wins - spend
    contexts = [context for _, context in forecasts.label.rows()]
    changes = map(Change, contexts, forecasts.recent_bid.tolist(), spend.tolist(), profit.tolist())
    return tuple(sorted(changes, key=lambda one: (-one.profit_per_day, one.context)))


def _interval(mean: np.ndarray | float, variance: np.ndarray | float, review: Review) -> np.ndarray:
    """The mean and both ends. With no baseline, the data put no floor above zero under it."""
    reach = INTERVAL * np.sqrt(variance)
    low = mean - reach if review.has_baseline else np.minimum(mean - reach, 0)
    return np.array([mean, low, mean + reach])

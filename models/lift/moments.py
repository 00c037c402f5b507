"""Each context's lift by plain moments. It is enough to pool by, to check, and to pace."""

from dataclasses import dataclass

import numpy as np

from ..outcomes.orders import OrderSummary
from ..outcomes.outcomes import Rates
from ..outcomes.pooling import Pooled, pool
from ..outcomes.value_delays import ValueDelay

_LEVEL_ORDERS, _GUESS_ORDERS = 5, 5
"""How many orders the campaign's mean value, and the opening bid, are worth as priors."""


@dataclass(frozen=True)
class MomentEstimates:
    lift: np.ndarray
    variance: np.ndarray
    """Infinite where an arm has no auctions."""
    means: np.ndarray
    """[context, arm]: the mean outcome, steadied by the priors."""
    value_spread: np.ndarray
    """[arm]: an order value's variance over its squared mean."""
    rest: np.ndarray
    """[context, arm, (mean, variance)] of what refunds and timing add to rate times value."""
    pooled: Pooled

    @property
    def shrunk(self) -> np.ndarray:
        own = self.pooled.variance / (self.pooled.variance + self.variance)
        return self.pooled.mean + own * (self.lift - self.pooled.mean)

    def mean_by(self, weights: np.ndarray) -> tuple[float, float]:
        """The mean lift and its variance, over the contexts that have both arms."""
        known = np.isfinite(self.variance)
        share = weights[known] / (weights[known].sum() + 1e-300)
        return float(share @ self.lift[known]), float(share**2 @ self.variance[known])


def estimate_moments(
    summary: OrderSummary,
    rates: Rates,
    exposure: np.ndarray,
    scale: np.ndarray,
    delay: ValueDelay,
    signs: np.ndarray,
    opening_bid: float,
    value_guess: float,
) -> MomentEstimates:
    """`signs` are each arm's part in the lift: -1 and 1, or 0 for an arm that is absent."""
    valued, value, squares = summary.valued / scale, summary.value / scale, summary.squares / scale
    overall = value.sum() / valued.sum() if valued.sum() > 0 else value_guess
    arm_value = (value.sum(axis=0) + overall) / (valued.sum(axis=0) + 1)
    level = ((value / arm_value).sum(axis=1) + _LEVEL_ORDERS) / (valued.sum(axis=1) + _LEVEL_ORDERS)
    usual_value = level[:, None] * arm_value
    second_moment = ((squares / usual_value**2).sum(axis=0) + 2 * 3) / (valued.sum(axis=0) + 3)
    value_spread = np.maximum(second_moment - 1, 1e-3)

    # Variances come from what is usual for the context, not from the arm's own sample. Otherwise
    # a context that happened to have no orders would look the surest of all.
    known = exposure > 1e-9
    safe = np.where(known, exposure, 1.0)
    noise = scale * value_spread / safe + 1 / np.where(known, rates.exposure, 1.0)
    of_orders = rates.prior_mean * usual_value**2 * noise
    of_refunds = scale * summary.rest_squares / safe**2
    # The variance of the delay curves already holds this context's part in them.
    part = summary.orders / (summary.orders.sum(axis=0) + 1e-300) / (1 + value_spread)
    of_delay = delay.noise * (of_orders * (1 - part) + of_refunds)
    rest = np.stack([summary.rest / safe + delay.shift, of_refunds + of_delay], axis=-1)
    variance = np.where(known, of_orders + rest[..., 1], np.inf)

    unknown_value = (summary.orders - summary.valued) * usual_value
    lift = ((summary.value + unknown_value) / safe + rest[..., 0]) @ signs
    lift_variance = variance[:, signs != 0].sum(axis=1)
    lift = np.where(np.isfinite(lift_variance), lift, 0)

    pooled = _pool_lifts(lift, lift_variance, opening_bid, valued.sum())
    return MomentEstimates(
        lift, lift_variance, rates.prior_mean * usual_value, value_spread, rest, pooled
    )


def _pool_lifts(
    lift: np.ndarray, variance: np.ndarray, opening_bid: float, orders: float
) -> Pooled:
    """The opening bid is the advertiser's own guess at the lift. Orders soon outweigh it."""
    precision, size = (1 / variance).sum(), opening_bid
    if precision > 0:
        size = np.hypot((lift / variance).sum() / precision, precision**-0.5)
    guessed = _GUESS_ORDERS / (_GUESS_ORDERS + orders)
    prior_sd = max(opening_bid, (1 - guessed) * size) / guessed
    spread = (guessed * opening_bid + (1 - guessed) * size) / 2
    return pool(lift, variance, opening_bid, prior_sd, spread)

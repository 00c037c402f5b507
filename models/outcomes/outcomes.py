"""What users spent after won and lost auctions, and what that says of each context's rate."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import padded
from ..joins.crediting import Credits
from .delays import Delays, delay_bin, fit_delays, ignore_delays
from .orders import Orders, OrderSummary
from .pooling import pool
from .propensity import WeightedArms


@dataclass(frozen=True)
class Rates:
    """[context, arm]. Counts are effective: they vary as plain Poisson counts would."""

    orders: np.ndarray
    exposure: np.ndarray
    prior_mean: np.ndarray
    prior_orders: np.ndarray

    @property
    def posterior(self) -> np.ndarray:
        """[context, arm, (shape, rate)] of a gamma."""
        prior_exposure = self.prior_orders / self.prior_mean
        return np.stack([self.orders + self.prior_orders, self.exposure + prior_exposure], axis=-1)


@stored("Outcomes")
@dataclass
class Outcomes:
    arms: WeightedArms
    arrived: np.ndarray
    """[arm, delay bin]: weighted orders."""
    by_delay: np.ndarray
    """[context, arm, delay bin, (value net of refunds, its square)], weighted."""
    orders: Orders = field(default_factory=Orders)
    repeats: np.ndarray = field(default_factory=lambda: np.zeros((2, 2)))
    """[(orders, pairs of orders for one auction), arm], unweighted."""

    @staticmethod
    def starting(edges: np.ndarray, within_rounds: bool) -> "Outcomes":
        arms = WeightedArms.starting(edges, within_rounds)
        return Outcomes(arms, np.zeros((2, len(edges))), np.zeros((*arms.at_risk.shape, 2)))

    def add(
        self, credits: Credits, context: np.ndarray, edges: np.ndarray, max_value: float
    ) -> None:
        """`max_value` is as for `Orders.ceiling`."""
        weight = self.arms.weight_of(credits.settled, context, credits.arm) * credits.counted
        self.orders.add(2 * context + credits.arm, credits.value, weight, credits.first)
        arm, ordered = credits.arm.astype(int), credits.counted * (credits.value > 0)
        delay = delay_bin(credits.arrival - credits.settled, edges)
        np.add.at(self.arrived, (arm, delay), weight * (ordered != 0))
        value = credits.value * (np.abs(credits.value) <= self.orders.ceiling(max_value))
        self.by_delay = padded(self.by_delay, len(self.arms.at_risk))
        np.add.at(self.by_delay, (context, arm, delay), np.c_[weight * value, weight * value**2])
        self.repeats += [sum_by(arm, column, 2) for column in (ordered, ordered * credits.earlier)]

    def decay(self, factor: float) -> None:
        self.arms.decay(factor)
        self.orders.tally.decay(factor)
        for sums in self.arrived, self.by_delay, self.repeats:
            sums *= factor

    @property
    def dispersion(self) -> np.ndarray:
        """[arm]: the variance of an auction's number of orders, over its mean.

        It is 1 for rare buyers, more for repeat buyers, and 0 where each auction has one outcome.
        """
        orders, pairs = np.maximum(self.repeats, 0)
        auctions = np.maximum(self.arms.plain.sum(axis=0), 1)
        variance = np.maximum(orders + 2 * pairs - orders**2 / auctions, 0)
        return (variance + 1) / (orders + 1)

    @property
    def scale(self) -> np.ndarray:
        """[arm]: as `WeightedArms.scale`, for the whole campaign."""
        weight = self.arms.at_risk[..., 0] + 1e-12
        return (weight * self.arms.scale).sum(axis=0) / weight.sum(axis=0)

    def delays(
        self, summary: OrderSummary, edges: np.ndarray, weigh: bool, rng: np.random.Generator
    ) -> Delays:
        if not weigh:
            return ignore_delays(self.arms.at_risk)
        return fit_delays(self.arms.at_risk, self.arrived, summary.orders, self.scale, edges, rng)

    def rates(
        self, orders: np.ndarray, exposure: np.ndarray, scale: np.ndarray, guess: float
    ) -> Rates:
        """From weighted orders and exposure. `guess` is the rate before any order has been seen.

        An arm's prior is worth one order. Its mean is the context's rate over both arms, drawn
        towards the campaign's, times the campaign's ratio for that arm.
        """
        arm_orders, arm_exposure = (
            orders.sum(axis=0) / self.scale,
            exposure.sum(axis=0) / self.scale,
        )
        if arm_orders.sum() > 0 and arm_exposure.sum() > 0:
            rate = arm_orders.sum() / arm_exposure.sum()
        else:
            rate = 1 / (arm_exposure.sum() + 1 / guess)
        ratio = (arm_orders + 1) / (rate * arm_exposure + 1)

        orders, exposure = (sums / (scale * self.dispersion) for sums in (orders, exposure))
        observed, expected = orders.sum(axis=1), rate * exposure @ ratio
        with np.errstate(divide="ignore", over="ignore"):
            between = pool(observed / (expected + 1e-300), 1 / expected, 1.0, 1.0, 0.5).between
        prior_count = np.clip(1 / between, 0.5, 20)
        relative = (observed + prior_count) / (expected + prior_count)
        one_order = np.broadcast_to(1 / np.minimum(self.dispersion, 1), orders.shape)
        return Rates(orders, exposure, rate * relative[:, None] * ratio, one_order)

"""A campaign's outcomes, weighted for delay and scaled to effective counts."""

from dataclasses import dataclass

import numpy as np

from ..base.remedies import Remedies
from ..base.rules import Rules
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import Delays, delay_edges
from ..outcomes.orders import OrderSummary
from ..outcomes.outcomes import Outcomes, Rates
from ..outcomes.value_delays import value_delay
from ..outcomes.value_priors import ValuePriors, ValueShapes
from .interference import ExcessWins, Interference, Spillover
from .moments import MomentEstimates, estimate_moments

_BIDS_PER_ORDER = 1e4
"""Until an order is seen, and with no `default_value`, one is taken to be worth this many bids."""


@dataclass(frozen=True)
class Estimates:
    """Arrays are [context, arm], and end in a row with no data, for contexts not seen yet."""

    orders: OrderSummary
    delays: Delays
    spillover: Spillover
    excess: ExcessWins
    scale: np.ndarray
    """Weighted counts over this are effective ones."""
    rates: Rates
    values: np.ndarray
    """The bins of `orders`, in effective counts."""
    value_priors: ValuePriors
    signs: np.ndarray
    """[arm]: its part in the lift. With no lost auction at all, that arm has none."""
    moments: MomentEstimates

    @property
    def lack_baseline(self) -> bool:
        """Lost auctions are absent, or have no order where five were due at the won ones' rate."""
        orders, exposure = self.rates.orders, self.rates.exposure
        won_rate = orders[:, WON] / (exposure[:, WON] + 1e-9)
        due = won_rate @ np.minimum(exposure[:, LOST], 20 * exposure[:, WON])
        never_buy = orders[:, LOST].sum() == 0 and due >= 5 * self.rates.prior_orders[0, WON]
        return bool(never_buy or self.signs[LOST] == 0)

    @property
    def plain_value(self) -> np.ndarray:
        """[context, arm, (mean, variance of that mean)] of order values, with no model."""
        valued = np.maximum(self.orders.valued, 1e-300)
        mean = self.orders.value / valued
        spread = np.maximum(
            self.orders.squares / valued - mean**2, self.moments.value_spread * mean**2
        )
        return np.stack([mean, spread / np.maximum(self.values[..., 0].sum(axis=2), 1)], axis=-1)


def estimate(
    outcomes: Outcomes,
    interference: Interference,
    shapes: ValueShapes,
    opening_bid: float,
    max_value: float,
    rules: Rules,
    remedies: Remedies,
    seed: int,
) -> Estimates:
    """`opening_bid` is in `price_unit`, and `max_value` as for `Orders.ceiling`."""
    edges, rng = delay_edges(rules), np.random.default_rng(seed)
    opening_bid /= rules.price_per_value
    value_guess = rules.default_value or opening_bid * _BIDS_PER_ORDER

    orders = outcomes.orders.summarise(len(outcomes.arms.at_risk), max_value)
    delays = outcomes.delays(orders, edges, remedies.delay_weights, rng)
    spillover = Spillover.of(_effect_shares(orders, delays), edges, rules)
    excess = (
        interference.excess(spillover, outcomes.arms) if remedies.interference else ExcessWins()
    )
    # Auctions of one user that share an arm have correlated outcomes too.
    scale = outcomes.arms.scale * max(1 + excess.same_context, 1)

    rates = outcomes.rates(orders.orders, delays.exposure, scale, opening_bid / value_guess)
    values = orders.bins.copy()
    values[..., 0] /= (scale * np.maximum(outcomes.dispersion, 1))[..., None]
    priors = shapes.priors(values, rules.components, value_guess, rng)
    signs = np.array([0.0 if outcomes.arms.plain[:, LOST].sum() < 0.5 else -1.0, 1.0])
    one_order = scale / rates.prior_mean
    delay = value_delay(outcomes.by_delay, outcomes.arms.at_risk, delays, orders, one_order)
    guesses = opening_bid, value_guess
    moments = estimate_moments(orders, rates, delays.exposure, scale, delay, signs, *guesses)
    return Estimates(
        orders, delays, spillover, excess, scale, rates, values, priors, signs, moments
    )


def _effect_shares(orders: OrderSummary, delays: Delays) -> np.ndarray:
    """When an ad's effect arrives: the won arm's curve less the lost arm's."""
    rate = orders.orders.sum(axis=0) / (delays.exposure.sum(axis=0) + 1e-9) + 1e-300
    lost, won = rate[:, None] * delays.shares
    effect = np.maximum(won - lost, 0) + 0.01 * won
    return effect / effect.sum()

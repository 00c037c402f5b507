"""From a posterior to bids."""

from statistics import NormalDist

import numpy as np

from ..base.warnings import WarningFlag
from ..joins.bid_win import WON
from ..lift.evidence import Evidence, Profile
from ..lift.posterior import Posterior
from ..market.gumbel import MEDIAN, gumbel_cdf
from ..rules.rules import Rules
from .holdout import held_up
from .shading import shade

CHOICES = 32

_HORIZON = 0.3
"""The auctions over which what is learned will pay, as a share of those so far."""
_BONUS_RANGE, _WIDTH = (-0.25, 3.0), 1 / 8
"""In standard deviations of the lift: the bonus's limits, and the choices' spread."""
_FADE = 8
"""How fast the typical density of prices gives way to the real one, as a context starts to win."""
_QUANTILES = (np.arange(CHOICES) + 0.5) / CHOICES
_NORMAL = np.array([NormalDist().inv_cdf(quantile) for quantile in _QUANTILES])
# Few choices are jittered, and those far: at a floor price, any step down costs much the same.
_JITTER = np.zeros(CHOICES)
_JITTER[[3, 8, 13, 18, 23, 28]] = 1.6, -3.3, 0.7, -0.7, 3.3, -1.6


def choose_bids(
    posterior: Posterior, evidence: Evidence, rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    """The best bid on present knowledge, and the choices that `policy` spreads about it."""
    values = np.column_stack([posterior.lift, _values_to_bid(posterior, evidence, rules)])
    bids = values = np.maximum(values, 0) * rules.price_per_value * evidence.pace[:, None]
    if rules.auction == "first_price":
        bids = shade(values, evidence.win_chance, evidence.grid_top)
    best, choices = bids[:, 0], bids[:, 1:]
    anchor = (evidence.anchor * evidence.pace)[:, None]
    best = np.minimum(held_up(best[:, None], anchor, evidence.hold)[:, 0], evidence.ceiling)
    if rules.policy == "explore":
        choices = _bids_that_measure(posterior, evidence) * evidence.pace[:, None]
    else:
        # A first price that is spread past its value could only lose money.
        varied = choices * np.exp(evidence.spread[:, None] * _JITTER)
        choices = held_up(np.minimum(varied, values[:, 1:]), anchor, evidence.hold)
    if rules.policy in ("informed", "thompson"):
        # With no baseline, only losing some auctions can tell more.
        has_none = evidence.warnings & WarningFlag.NO_BASELINE.value != 0
        choices = np.where(has_none[:, None], best[:, None] * _QUANTILES, choices)
    return best, np.sort(np.minimum(choices, evidence.ceiling[:, None]))


def typical_price(evidence: Profile) -> np.ndarray:
    """The median of the highest rival bid."""
    location, scale = evidence.rival.T
    return np.exp(location + MEDIAN * scale)


def _values_to_bid(posterior: Posterior, evidence: Evidence, rules: Rules) -> np.ndarray:
    lift = posterior.lift[:, None]
    if rules.policy == "mean":
        return np.repeat(lift, CHOICES, axis=1)
    if rules.policy == "thompson":
        return np.quantile(posterior.draws, _QUANTILES, axis=1).T
    bonus = _bonus(posterior, evidence, rules)
    return lift + bonus[:, None] + posterior.own_sd[:, None] * _WIDTH * _NORMAL


def _bonus(posterior: Posterior, evidence: Evidence, rules: Rules) -> np.ndarray:
    """What a win teaches, less what a loss does, in profit over the auctions to come.

    An error in the value costs half its square times the density of prices. An auction that is won
    with chance p adds p (1 - p) to the comparison, and so a zero bid adds nothing.
    """
    values = posterior.lift[:, None] + posterior.own_sd[:, None] * np.array([-1.7, 0, 1.7])
    low, chance, high = _chance_of_winning(values, evidence, rules).T
    density = (high - low) / (values[:, 2] - values[:, 0] + 1e-300)
    # Near a bid of zero there are no prices, yet a context that stops winning never learns again.
    typical = 1 / (
        2 * np.maximum(typical_price(evidence) / rules.price_per_value, posterior.own_sd)
    )
    density = np.maximum(density, typical * (1 - chance) ** _FADE)
    to_come = _HORIZON * (evidence.followed.sum(axis=1) + 4) / (evidence.compared + 1)
    bonus = to_come * density * posterior.own_sd**2 * (1 - 2 * chance) / 2
    return np.clip(bonus, *np.outer(_BONUS_RANGE, posterior.own_sd))


def _chance_of_winning(values: np.ndarray, evidence: Evidence, rules: Rules) -> np.ndarray:
    """At the best bid for each of `values` [row, any], under the Gumbel."""
    bids = np.maximum(values * rules.price_per_value * evidence.pace[:, None], 1e-300)
    location, scale = evidence.rival.T[..., None]
    if rules.auction == "first_price":
        # Against a Gumbel, the best first price is roughly this.
        bids = bids / (1 + scale)
    return gumbel_cdf((np.log(bids) - location) / scale)


def _bids_that_measure(posterior: Posterior, evidence: Evidence) -> np.ndarray:
    """Pure exploration: bids that win the share of auctions which narrows the lift soonest."""
    spread = np.sqrt(evidence.noise_shares * np.maximum(evidence.followed, 1))
    share = np.clip(spread[:, WON] / (spread.sum(axis=1) + 1e-300), 0.2, 0.8)
    shares = share[:, None] + 0.3 * (_QUANTILES - 0.5)
    location, scale = evidence.rival.T
    return np.exp(location[:, None] - scale[:, None] * np.log(-np.log(shares)))

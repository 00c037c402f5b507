"""From a posterior to bids."""

from statistics import NormalDist

import numpy as np

from ..base.rules import Rules
from ..joins.bid_win import LOST, WON
from ..lift.evidence import Evidence
from ..lift.posterior import DRAWS, Posterior
from ..market.gumbel import MEDIAN, gumbel_cdf
from .shading import shade

CHOICES = 32

_PRIOR_AUCTIONS = 5
"""An arm with no auctions still has its prior, so its first auction does not teach everything."""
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
    if rules.policy == "explore":
        choices = _bids_that_measure(posterior, evidence) * evidence.pace[:, None]
    else:
        # A first price that is spread past its value could only lose money.
        varied = choices * np.exp(evidence.spread[:, None] * _JITTER)
        choices = np.minimum(varied, values[:, 1:])
    return np.minimum(best, rules.max_bid), np.sort(np.minimum(choices, rules.max_bid))


def typical_price(evidence: Evidence) -> np.ndarray:
    """The median of the highest rival bid."""
    location, scale = evidence.rival.T
    return np.exp(location + MEDIAN * scale)


def _values_to_bid(posterior: Posterior, evidence: Evidence, rules: Rules) -> np.ndarray:
    lift = posterior.lift[:, None]
    if rules.policy == "mean":
        return np.repeat(lift, CHOICES, axis=1)
    if rules.policy == "thompson":
        values = posterior.draws[:, (_QUANTILES * DRAWS).astype(int)]
    else:
        bonus = _worth_of_a_win(posterior, evidence, rules)
        values = lift + bonus[:, None] + posterior.sd[:, None] / 8 * _NORMAL
    # With no lost auction the lift is only an upper bound, and only losing some will tell more.
    return np.where(evidence.signs[:, LOST, None] == 0, lift * _QUANTILES, values)


def _worth_of_a_win(posterior: Posterior, evidence: Evidence, rules: Rules) -> np.ndarray:
    """What a win teaches, less what a loss does, in profit over as many auctions again.

    An error in the value costs half its square times the density of prices, and one more auction
    in an arm takes variance / count off the square.
    """
    counts = evidence.followed + _PRIOR_AUCTIONS
    taught = posterior.variances / counts
    gain = counts.sum(axis=1) * (taught[:, WON] - taught[:, LOST]) / 2
    density = _density_of_prices(posterior, evidence, rules)
    # Near a bid of zero there are no prices, yet a context that stops winning never learns again.
    typical = 1 / (2 * np.maximum(typical_price(evidence) / rules.price_per_value, posterior.sd))
    # Losses come by themselves at any bid, so buying more of them is worth less.
    worth = gain * np.where(gain > 0, np.maximum(density, typical), density / 2)
    return np.clip(worth, -posterior.sd / 2, 2 * posterior.sd)


def _density_of_prices(posterior: Posterior, evidence: Evidence, rules: Rules) -> np.ndarray:
    """How fast the chance of winning grows with the value, over the values that are plausible."""
    values = posterior.lift[:, None] + posterior.sd[:, None] * _NORMAL[[1, -2]]
    worth = np.maximum(values * rules.price_per_value * evidence.pace[:, None], 1e-300)
    location, scale = evidence.rival.T[..., None]
    if rules.auction == "first_price":
        # Against a Gumbel, the best first price is roughly this.
        worth = worth / (1 + scale)
    chance = gumbel_cdf((np.log(worth) - location) / scale)
    return (chance[:, 1] - chance[:, 0]) / (values[:, 1] - values[:, 0] + 1e-300)


def _bids_that_measure(posterior: Posterior, evidence: Evidence) -> np.ndarray:
    """Pure exploration: bids that win the share of auctions which narrows the lift soonest."""
    spread = np.sqrt(posterior.variances * np.maximum(evidence.followed, 1))
    share = np.clip(spread[:, WON] / (spread.sum(axis=1) + 1e-300), 0.2, 0.8)
    shares = share[:, None] + 0.3 * (_QUANTILES - 0.5)
    location, scale = evidence.rival.T
    return np.exp(location[:, None] - scale[:, None] * np.log(-np.log(shares)))

"""The instrumental-variable ratio of docs/method.md, "Lift", by plain moments.

Each context's chain takes its denominator and effective counts from here. The ratios themselves are
never published: the campaign learns the chains' prior from them, and checks them.
"""

from typing import NamedTuple

import numpy as np

from ..base.rules import Rules
from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import fit_arm
from ..outcomes.orders import OrderSummary
from ..outcomes.outcomes import Outcomes, Spend
from .clusters import cluster_variance, group_errors
from .denominator import Denominator, fit_denominator
from .design import Design
from .noise import Guess, Noise, design_effects, expected_noise, kish_scale

_PRIOR_ORDERS = 10.0


class Moments(NamedTuple):
    """Arrays are [context] or [context, arm], in plain currency."""

    orders: OrderSummary
    spend: Spend
    arm_curves: np.ndarray
    """[arm, delay bin]"""
    exposure: np.ndarray
    """Weighted auctions, each counted as the share of background buying that is due."""
    noise: Noise
    wins: Denominator
    denominator: np.ndarray
    offset: np.ndarray
    """What the wins that are not in `denominator` add to the ratio, at the campaign's mean lift."""
    lift: np.ndarray
    variance: np.ndarray
    """Infinite where the context has no comparison."""
    mean: float
    """The campaign's mean lift, with each context weighted by how much it is compared."""
    errors: np.ndarray
    """[group]: of that mean."""
    mean_variance: float
    shared_variance: float
    """The part of that which comes from users who span contexts."""


def estimate_moments(outcomes: Outcomes, design: Design, guess: Guess, rules: Rules) -> Moments:
    signs, at_risk, watched, share = design.signs, design.at_risk, design.watched, design.share
    orders = outcomes.orders.summarise(len(at_risk), guess.max_value)
    spend = outcomes.spend_up_to(orders.ceiling)
    wins = fit_denominator(outcomes, spend, design, rules)

    # Both arms are aged by the background's curve, so that background cancels whatever its pace.
    by_arm = zip(spend.by_delay[:, :, 0], watched.sum(axis=0), strict=True)
    curves = np.array([fit_arm(*arm, rules) for arm in by_arm])
    exposure = watched @ curves[LOST if signs[LOST] else WON]
    due = wins.due / divide(exposure[:, WON], at_risk[:, WON, 0], 1)
    difference = divide(orders.value + orders.refunds, exposure) @ signs
    mean = float(share @ (difference / due)) / wins.mean_factor

    # The measured wins are not pooled, since chance in them is in the spend too, and cancels.
    denominator, offset = due * wins.own_factor, mean * (wins.measured / wins.own_factor - 1)
    lift = difference / denominator - offset

    scales = kish_scale(outcomes, design) * design_effects(outcomes, spend, wins, design)[..., None]
    noise = expected_noise(orders, exposure, scales, guess)
    variance = design.total(noise.variances.sum(axis=0)) / denominator**2
    errors = group_errors(spend.by_group[..., 1], outcomes.by_group[..., 0], signs)
    errors = share @ (errors / wins.due[:, None] - mean * wins.errors) / wins.mean_factor
    independent = float(share[share > 0] ** 2 @ variance[share > 0])
    overall = _campaign_variance(errors, independent, outcomes, spend, design)
    sums = orders, spend, curves, exposure, noise, wins, denominator, offset
    return Moments(*sums, lift, variance, mean, errors, overall, max(overall - independent, 0))


def _campaign_variance(
    errors: np.ndarray, independent: float, outcomes: Outcomes, spend: Spend, design: Design
) -> float:
    """The groups' spread, once they hold enough orders. Those that format 1 stored are in none."""
    grouped = divide(outcomes.by_group[..., 0].sum(), design.at_risk[..., 0].sum())
    orders = divide(spend.by_group[..., 0].sum() ** 2, spend.squares[..., 0].sum())
    measured = grouped * cluster_variance(errors)
    return float((orders * measured + _PRIOR_ORDERS * independent) / (orders + _PRIOR_ORDERS))

"""The instrumental-variable ratio of docs/method.md, "Lift", by plain moments.

Each context's chain takes its denominator and effective counts from here. The ratios themselves are
never published: the campaign learns the chains' prior from them, and checks them.
"""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..outcomes.delays import fit_arm
from ..outcomes.orders import OrderSummary
from ..outcomes.outcomes import Outcomes, Spend
from ..rules.rules import Rules
from .clusters import cluster_variance, group_errors
from .denominator import Denominator, fit_denominator
from .design import Design
from .noise import Guess, Noise, design_effects, expected_noise, kish_scale

_PRIOR_ORDERS = 10.0


class Ratios(NamedTuple):
    """The lifts in some outcome, as `Moments` has them for spend."""

    lift: np.ndarray
    variance: np.ndarray
    mean: float
    errors: np.ndarray
    context_errors: np.ndarray


class Grouping(NamedTuple):
    """How far the groups' spread can be trusted."""

    share: float
    """Of the auctions. Those that format 1 stored are in no group."""
    orders: float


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
    context_errors: np.ndarray
    """[context, group]: of `lift`."""
    grouping: Grouping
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
    scales = kish_scale(outcomes, design) * design_effects(outcomes, spend, wins, design)[..., None]
    noise = expected_noise(orders, exposure, scales, guess)

    outcome = orders.value + orders.refunds, noise.variances.sum(axis=0), spend.by_group[..., 1]
    ratios = _ratios(*outcome, exposure, outcomes, wins, design)
    denominator = _due(exposure, wins, design) * wins.own_factor
    grouping = Grouping(
        float(divide(outcomes.by_group[..., 0].sum(), at_risk[..., 0].sum())),
        float(divide(spend.by_group[..., 0].sum() ** 2, spend.squares[..., 0].sum())),
    )
    independent = _independent_variance(ratios, share)
    overall = _blended(ratios.errors, independent, grouping)
    sums = orders, spend, curves, exposure, noise, wins, denominator, _offset(ratios.mean, wins)
    return Moments(*sums, *ratios, grouping, overall, max(overall - independent, 0))


def lift_in_orders(outcomes: Outcomes, moments: Moments, design: Design) -> Ratios:
    """The same ratio, with the count of orders as the outcome."""
    variances = moments.noise.variances[0] / moments.noise.value**2
    outcome = moments.orders.orders, variances, moments.spend.by_group[..., 0]
    return _ratios(*outcome, moments.exposure, outcomes, moments.wins, design)


def variance_of_sum(ratios: Ratios | Moments, weights: np.ndarray, grouping: Grouping) -> float:
    """Of the contexts' lifts times `weights`. Their errors go together, since users span them."""
    independent = _independent_variance(ratios, weights)
    return _blended(weights @ ratios.context_errors, independent, grouping)


def _ratios(
    totals: np.ndarray,
    variances: np.ndarray,
    by_group: np.ndarray,
    exposure: np.ndarray,
    outcomes: Outcomes,
    wins: Denominator,
    design: Design,
) -> Ratios:
    """The first four are by context and arm. `variances` are of the arms' means."""
    due = _due(exposure, wins, design)
    difference = divide(totals, exposure) @ design.signs / due
    mean = float(design.share @ difference) / wins.mean_factor
    lift = difference / wins.own_factor - _offset(mean, wins)
    variance = design.total(variances) / (due * wins.own_factor) ** 2

    errors = group_errors(by_group, outcomes.by_group[..., 0], design.signs) / wins.due[:, None]
    errors -= mean * wins.errors
    mean_errors = design.share @ errors / wins.mean_factor
    errors -= np.outer(wins.measured - wins.own_factor, mean_errors)
    return Ratios(lift, variance, mean, mean_errors, errors / wins.own_factor[:, None])


def _due(exposure: np.ndarray, wins: Denominator, design: Design) -> np.ndarray:
    """The share of the effect that is due, over that of background buying."""
    return wins.due / divide(exposure[:, WON], design.at_risk[:, WON, 0], 1)


def _offset(mean: float, wins: Denominator) -> np.ndarray:
    # The measured wins are not pooled, since chance in them is in the spend too, and cancels.
    return mean * (wins.measured / wins.own_factor - 1)


def _independent_variance(ratios: Ratios | Moments, weights: np.ndarray) -> float:
    return float(weights[weights != 0] ** 2 @ ratios.variance[weights != 0])


def _blended(errors: np.ndarray, independent: float, grouping: Grouping) -> float:
    """The groups' spread, once they hold enough orders."""
    measured, orders = grouping.share * cluster_variance(errors), grouping.orders
    return float((orders * measured + _PRIOR_ORDERS * independent) / (orders + _PRIOR_ORDERS))

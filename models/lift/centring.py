"""Centres a campaign's weighted sums into its `Rows`, under a delay curve for its effect."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import DISCOUNTS, GROUPS, LOST, WON
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER, BEFORE, EARLIER, bin_widths, responses
from ..outcomes.instruments import DISCOUNT, EQUATIONS, REPEAT, WINNING
from ..outcomes.orders import OrderSummary
from ..outcomes.spend import ORDERS, VALUE, Spend
from ..outcomes.wins import FOREIGN, Wins
from ..rules.rules import Rules
from .bounds import as_tested_alone, as_upper_bound
from .equations import Rows
from .noise import Arms, cluster_variance, group_errors
from .timing import MIN_FACTOR, Ages

_VISIBLE_TOLERANCE = 1.15
"""Earlier spend that falls short by more than this shows a bidder who skips recent buyers."""


class Sums(NamedTuple):
    """What a campaign's rows are made of, but for the delay curve of its effect."""

    spend: Spend
    orders: OrderSummary
    wins: Wins
    arms: Arms
    contrast: np.ndarray
    ages: list[Ages]
    """Each equation's."""


def contrast_of(wins: Wins, compares: bool, usable: np.ndarray) -> np.ndarray:
    """[equation, arm]: weighted sums times this are sums of Z, centred on their mean.

    It is zero but for the `usable` equations. Unless it `compares`, winning has only the sums after
    a win, which give an upper bound.
    """
    weights = wins.weights.sum(axis=1).clip(0)
    # A discount that varies by less than a step shows only the misfit of its propensity.
    auctions, squares, _ = wins.sizes[DISCOUNT]
    weights[DISCOUNT] *= squares * DISCOUNTS**2 > auctions
    contrast = divide([-2, 2] * weights[:, ::-1], weights.sum(axis=1, keepdims=True))
    contrast *= usable[:, None]
    if not compares:
        contrast[WINNING] = 0, 1
    return contrast * (weights > 0)


def rows_of(sums: Sums, response: np.ndarray, rules: Rules) -> Rows:
    spend, orders, wins, arms, contrast, ages = sums
    weights, contrasts = wins.weights[:, None, None], contrast[:, None, None]
    size = wins.weights.sum(axis=1)[:, WON] * contrast[:, WON]
    value = float(divide(orders.value.sum(), orders.orders.sum(), arms.value[-1, WON]))
    by_group = np.moveaxis(spend.by_equation, 1, 3) * np.array([value, 1])[:, None, None]
    totals = np.einsum("ewoga,ea->ewo", by_group, contrast) + _by_contexts(sums, size, value)

    timed, usual = (
        _timed(wins, ages, one, rules) for one in (response, responses(rules).mean(axis=0))
    )
    others = (one[WINNING, :, :FOREIGN, LOST].sum(axis=(0, 2)) for one in (timed, usual))
    reach = divide(*others, otherwise=1)
    timed[:, :, FOREIGN] = usual[:, :, FOREIGN]
    lived = np.array([one.lived(rules) for one in ages])
    history = divide(wins.sizes[:, 2], wins.weights.sum(axis=(1, 2)))
    visible = _visible_share(sums, timed, totals, lived[0], history)
    skipped = (1 - visible) * np.einsum("eca,ea->ec", timed[:, BEFORE, :FOREIGN], contrast)
    timed[:, BEFORE] *= visible
    # Sums that took the usual curve are scaled to what the same wins add by their lags.
    rescale = divide(timed.sum(axis=-1), wins.by_group.sum(axis=(1, -1)))
    counted = np.einsum("ewca,ea->ewc", timed[:, :, :FOREIGN], contrast)
    errors = group_errors(np.moveaxis(wins.by_group, 1, 3), weights, contrasts) * rescale[..., None]
    foreign = np.einsum("kewfa,ea,ew->ewkf", wins.by_campaign, contrast, rescale[..., FOREIGN])
    shares = wins.by_campaign[:, WINNING, AFTER].sum(axis=(1, 3)).clip(0)
    shares = divide(shares, shares.sum())
    hidden = _hidden_noise(wins, timed)
    noise = cluster_variance(errors[:, :, FOREIGN]) + hidden[:, :, FOREIGN]
    noise[size < GROUPS] = np.inf  # So few auctions leave groups empty.
    foreign, hidden = _shared_out(foreign, shares, noise), hidden[:, :, :FOREIGN]
    hidden[:, BEFORE] += skipped**2
    # The earlier wins that a gap has hidden may be as uneven between the arms as later ones are.
    unknown = (1 - ages[0].paired[EARLIER]) @ bin_widths(rules)
    hidden[:, BEFORE] += (
        2 * unknown * (counted[:, AFTER].sum(axis=1) - size)[:, None]
    ) ** 2 / LEVELS
    noise = cluster_variance(errors[WINNING, AFTER, :FOREIGN].sum(axis=0))
    mix = contrast[WINNING, WON] @ wins.by_lag[WINNING, :FOREIGN, EARLIER, 0, WON]
    own = divide(mix, mix.sum()) * size[WINNING].sum() * (response[EARLIER, 0] @ ages[0].seen)

    mean_square = divide(orders.squares.sum(), orders.orders.sum(), 2 * value**2)
    assumed = wins.sizes[:, 1].clip(0) * (size > 0) * arms.mean_rate * mean_square
    rows = Rows(
        spend=totals,
        spend_errors=group_errors(by_group, weights, contrasts),
        wins=counted,
        win_errors=errors,
        win_noise=hidden,
        added=_added(own, counted[WINNING, AFTER].sum(0), noise + hidden[WINNING, AFTER].sum(0)),
        campaigns=wins.campaigns,
        foreign_wins=foreign.astype(np.float32) * (contrast[:, LOST, None, None, None] != 0),
        foreign_shares=shares,
        reach=reach,
        bias=_bias_sizes(wins, size, contrast)[:, None] * np.c_[lived, visible * history],
        assumed_noise=np.c_[assumed, assumed],
        orders=_orders_shown(spend),
        background=_background(spend, wins, arms.mean_rate * value) / max(lived[0], 1 / GROUPS),
        order_value=value,
    )
    if contrast[WINNING, LOST].any():
        return rows
    rows = as_upper_bound(rows, own, spend.last_touch.sum())
    return as_tested_alone(rows) if contrast[:, LOST].any() else rows


def _orders_shown(spend: Spend) -> np.ndarray:
    """[equation, window]: as many independent orders would fill the groups as evenly."""
    counts = spend.by_equation[:, :, :, ORDERS].sum(axis=-1)
    total, spread = counts.sum(axis=1), GROUPS * counts.var(axis=1)
    return divide(total**2, spread + 1e-9 * total**2)


def _timed(wins: Wins, ages: list[Ages], response: np.ndarray, rules: Rules) -> np.ndarray:
    """[equation, window, column, arm]: wins, each by the share of its effect in the window."""
    shares = {id(one): one.shares(response, rules) for one in ages[REPEAT - 1 :]}
    return np.einsum("ecsla,ewsl->ewca", wins.by_lag, np.array([shares[id(one)] for one in ages]))


def _hidden_noise(wins: Wins, timed: np.ndarray) -> np.ndarray:
    """A group's error is measured from the mean of all, so one that holds a whole row has none."""
    weights = wins.weights.sum(axis=2)
    total = weights.sum(axis=1)
    concentration = (divide(weights, total[:, None]) ** 2).sum(axis=1) - 1 / GROUPS
    mean = divide(timed.sum(axis=-1), total[:, None, None])
    return (concentration * wins.sizes[:, 1]).clip(0)[:, None, None] * mean**2


def _shared_out(wins: np.ndarray, shares: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """`wins` are [equation, window, campaign, frequency], and `noise` that of each row's total.

    Among many campaigns most entries are noise, which would make the system all but singular. So a
    row's total goes by the usual `shares`, but for the entries that clearly depart from those.
    """
    total = wins.sum(axis=(2, 3), keepdims=True)
    clear = _clear_part(wins - total * shares, noise[..., None, None])
    return clear + (total - clear.sum(axis=(2, 3), keepdims=True)) * shares


def _clear_part(estimates: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Nothing of an estimate within 1.4 standard errors of zero, and nearly all of one past 3."""
    return estimates * np.maximum(1 - (2 * divide(noise, estimates**2)) ** 2, 0)


def _added(own: np.ndarray, wins: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A divisor must not be noisy, and one very busy user's other wins are nothing but noise."""
    added = own + _clear_part(wins - own, noise)
    return added + own * max(MIN_FACTOR - float(divide(added.sum(), own.sum())), 0)


def _by_contexts(sums: Sums, size: np.ndarray, value: float) -> np.ndarray:
    """[equation, window, outcome]: what the contexts' own models add to the plain sums of Z Y.

    Orders count at their context's mean value, and Y is centred on its context's expected spend.
    """
    arms, contrast, added = sums.arms, sums.contrast, np.zeros((EQUATIONS, 2, 2))
    expected = arms.rate * np.array([np.full_like(arms.value, value), arms.value])
    priced = sums.ages[DISCOUNT].at_risk[..., 0] @ contrast[DISCOUNT]
    added[DISCOUNT, AFTER] = -expected[..., WON] @ priced

    overall = divide(size[WINNING] @ contrast[WINNING], size[WINNING].sum())
    modelled = (sums.orders.orders * arms.value - sums.orders.value).sum(axis=0) @ overall
    expected -= np.average(expected, 1, arms.weights.sum(axis=1) + 1e-30, keepdims=True)
    expected *= contrast[WINNING, LOST].any()
    total = [0, modelled] - expected.mean(axis=2) @ arms.weights @ overall
    # Earlier spend is taken to differ between contexts as that after a lost auction does.
    after, before = sums.spend.by_equation[WINNING, :, :, :, LOST].sum(axis=(0, 1))
    earlier = -divide(before, after) * (expected[..., LOST] @ arms.weights @ overall)
    shares = divide(size[WINNING], size[WINNING].sum())
    added[WINNING] = np.multiply.outer(shares, np.array([total, earlier]))
    return added


def _visible_share(
    sums: Sums, timed: np.ndarray, totals: np.ndarray, lived: float, history: np.ndarray
) -> float:
    """The share of users' earlier spend that shows, since a bidder may skip recent buyers."""
    spend, wins, contrast = sums.spend, sums.wins, sums.contrast
    after, before = spend.by_equation[WINNING, :, :, VALUE, LOST].sum(axis=(0, 1))
    wins_after, wins_before = timed[WINNING, :, :FOREIGN, LOST].sum(axis=(0, 2))
    excess = np.einsum("eca,ea->", timed[WINNING, AFTER, :FOREIGN], contrast[WINNING])
    lift = divide(totals[WINNING, AFTER, VALUE].sum(), excess)
    lift = np.clip(lift, 0, max(divide(after, wins_after), 0))
    known = np.average(history[WINNING], weights=wins.weights[WINNING].sum(axis=(1, 2)) + 1e-30)
    expected = divide(after - lift * wins_after, lived) * known + lift * wins_before
    return float(np.clip(_VISIBLE_TOLERANCE * divide(before, expected), 0, 1))


def _bias_sizes(wins: Wins, size: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """[equation]: its sum of Z Y, were won users to outspend lost ones by 1 for no win's sake.

    For the discount, spend is taken to be linear in a normal score of the price.
    """
    sizes = size * np.isin(np.arange(EQUATIONS), [*range(LEVELS), REPEAT])
    lost, won = wins.counts[:, 0].sum(axis=0).clip(0) + 1
    chance = won / (won + lost)
    threshold = NormalDist().inv_cdf(chance)
    mills = NormalDist().pdf(threshold) / chance
    among_wins, between_arms = (1 - threshold * mills - mills**2) ** 0.5, mills / (1 - chance)
    auctions, squares = wins.sizes[DISCOUNT, :2].clip(0) * (contrast[DISCOUNT, WON] > 0)
    sizes[DISCOUNT] = (auctions * squares) ** 0.5 * among_wins / between_arms
    return sizes


def _background(spend: Spend, wins: Wins, otherwise: float) -> float:
    """The mean spend of the least active users, where the least of it comes of other wins."""
    weights = wins.weights[WINNING].sum(axis=(1, 2))
    level = int(np.argmax(weights > 0))
    mean = divide(spend.by_equation[level, :, AFTER, VALUE].sum(), weights[level])
    return float(mean if mean > 0 else otherwise)

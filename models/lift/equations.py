"""A campaign's rows of the account's linear system: docs/method.md, "The system".

Each of its equations has a row for the window after the auction, and one for the window before:

    sum of Z Y = (sum of Z X) @ effects + bias + noise
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..joins.bid_win import GROUPS, LOST, WON
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER, BEFORE, EARLIER, responses
from ..outcomes.instruments import DISCOUNT, EQUATIONS
from ..outcomes.orders import OrderSummary
from ..outcomes.spend import ORDERS, VALUE, Spend
from ..outcomes.wins import FOREIGN, Wins
from ..rules.rules import Rules
from .noise import PRIOR_ORDERS, Arms, cluster_variance, group_errors
from .timing import MIN_FACTOR, Ages

WINNING = slice(LEVELS)
"""Its equations, one for each frequency."""
_VISIBLE_TOLERANCE = 1.15
"""Earlier spend that falls short by more than this shows a bidder who skips recent buyers."""


@stored("Rows")
@dataclass(frozen=True)
class Rows:
    """Sums over the instruments, with the axes [equation, window] first."""

    spend: np.ndarray
    """[..., outcome]. Orders count at their mean value, so that one prior serves both."""
    spend_errors: np.ndarray
    """[..., outcome, group]"""
    wins: np.ndarray
    """[..., frequency]"""
    win_errors: np.ndarray
    """[..., column, group]"""
    win_noise: np.ndarray
    """[..., frequency]: the variance in `wins` that few busy users hide from the groups' errors."""
    added: np.ndarray
    """[frequency]: the wins that winning adds in all its rows, as far as they are clear."""
    campaigns: tuple[str, ...]
    foreign_wins: np.ndarray
    """[..., one of `campaigns`, frequency]"""
    foreign_shares: np.ndarray
    """[one of `campaigns`, frequency]: its part in all the foreign wins of this one's users."""
    reach: np.ndarray
    """[window]: its wins' effect by its own delay curve, over that by the usual one."""
    bias: np.ndarray
    """What a bias of 1 in the spend of a whole window adds to the row."""
    assumed_noise: np.ndarray
    """The row's variance if orders came at random, at the campaign's rate."""
    orders: np.ndarray
    """The orders that its groups' errors rest on."""
    background: float
    """The spend in a window, which is the scale of a bias."""
    order_value: float

    @property
    def marginal(self) -> np.ndarray:
        """[frequency]: what each effect counts for in one more win, net of its toll on others."""
        return self.added / self.added.sum() if self.added.any() else np.eye(LEVELS)[0]

    @property
    def denominator(self) -> float:
        return float(self.added.sum())

    def plain_lift(self) -> tuple[float, float]:
        """The ratio of won against lost, as if rivals knew nothing, and its standard error."""
        lift = float(divide(self.spend[WINNING, AFTER, VALUE].sum(), self.denominator))
        error = self.residual(WINNING, AFTER, lift)[1] ** 0.5
        return lift, float(divide(error, self.denominator, np.inf))

    def residual(self, equations: slice, window: int, lift: float) -> tuple[float, float]:
        """What one `lift` for all its wins leaves of the sum of some rows, and its variance."""
        rows = equations, window
        residual = self.spend[rows][:, VALUE].sum() - lift * self.wins[rows].sum()
        errors = self.spend_errors[rows][:, VALUE] - lift * self.win_errors[rows][:, :FOREIGN].sum(
            1
        )
        measured, assumed = cluster_variance(errors.sum(axis=0)), self.assumed_noise[rows].sum()
        return float(residual), float(moderated(measured, assumed, self.orders[rows].sum()))

    def bias_seen(self) -> tuple[float, float]:
        """The bias in a window's spend that shows beyond doubt, roughly, and how roughly."""
        spend, wins = self.spend[WINNING, :, VALUE].sum(axis=0), self.wins[WINNING].sum(axis=(0, 2))
        # Earlier orders alone would take their own window's wins for a bias.
        without_bias = self.bias[WINNING].sum(axis=0)[::-1] * [1, -1]
        lift = float(divide(spend @ without_bias, wins @ without_bias, self.plain_lift()[0]))
        sizes = []
        for rows in (WINNING, BEFORE), (slice(DISCOUNT, DISCOUNT + 1), AFTER):
            residual, variance = self.residual(*rows, lift)
            sizes.append(
                float(divide(residual * (residual**2 > 9 * variance), self.bias[rows].sum()))
            )
        lasting, in_prices = sizes
        return lasting, float(np.hypot(lasting / 8, 2 * max(abs(in_prices) - abs(lasting), 0)))


class Sums(NamedTuple):
    """What a campaign's rows are made of, but for the delay curve of its effect."""

    spend: Spend
    orders: OrderSummary
    wins: Wins
    arms: Arms
    contrast: np.ndarray
    ages: list[Ages]
    """Each equation's."""


def moderated(measured: np.ndarray, assumed: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """A variance from the groups of users, once they hold enough orders to show it."""
    return (orders * measured + PRIOR_ORDERS * assumed) / (orders + PRIOR_ORDERS)


def contrast_of(wins: Wins, signs: np.ndarray) -> np.ndarray:
    """[equation, arm]: weighted sums times this are sums of Z, centred on their mean.

    With no lost arm there are only the sums after a win, which give an upper bound.
    """
    weights = wins.weights.sum(axis=1).clip(0)
    if not signs[LOST]:
        return np.outer(np.arange(EQUATIONS) < LEVELS, signs) * (weights > 0)
    return signs * divide(2 * weights[:, ::-1], weights.sum(axis=1, keepdims=True)) * (weights > 0)


def rows_of(sums: Sums, response: np.ndarray, rules: Rules) -> Rows:
    spend, orders, wins, arms, contrast, ages = sums
    weights = wins.weights[:, None, None]
    by_group = np.moveaxis(spend.by_equation, 1, 3)
    value = float(divide(orders.value.sum(), orders.orders.sum(), arms.value[-1, WON]))
    in_money = np.array([value, 1])
    totals = np.einsum("ewoga,ea,o->ewo", by_group, contrast, in_money)
    size = wins.weights.sum(axis=1)[:, WON] * contrast[:, WON]
    totals[:LEVELS, AFTER, VALUE] += divide(size[:LEVELS], size[:LEVELS].sum()) * _by_contexts(
        orders, arms, contrast
    )

    # Sums by the usual delay curve are scaled to what the learned one gives for the same wins.
    timed = _timed(wins, ages, response)
    usual = _timed(wins, ages, responses(rules).mean(axis=0))
    timed[:, :, FOREIGN] = usual[:, :, FOREIGN]
    reach = divide(*(one[:LEVELS, :, :FOREIGN, LOST].sum(axis=(0, 2)) for one in (timed, usual)), 1)
    rescale = divide(timed.sum(axis=-1), wins.by_group.sum(axis=(1, -1)))
    lived = np.array([one.lived(rules) for one in ages])
    history = divide(wins.sizes[:, 2], wins.weights.sum(axis=(1, 2)))
    visible = _visible_share(spend, wins, timed, totals, contrast, lived[0], history)
    rescale[:, BEFORE] *= visible
    timed[:, BEFORE] *= visible
    win_errors = group_errors(np.moveaxis(wins.by_group, 1, 3), weights, contrast[:, None, None])
    foreign = np.einsum("kewfa,ea,ew->ewkf", wins.by_campaign, contrast, rescale[..., FOREIGN])
    shares = wins.by_campaign[:, :LEVELS, AFTER].sum(axis=(1, 3)).clip(0)

    watched = np.c_[lived, visible * history]
    rate = arms.mean_rate
    mean_square = divide(orders.squares.sum(), orders.orders.sum(), 2 * value**2)
    counts = by_group[:, :, ORDERS].sum(axis=-1)
    spread = ((counts - counts.mean(axis=-1, keepdims=True)) ** 2).sum(axis=-1)
    counted = np.einsum("ewca,ea->ewc", timed[:, :, :FOREIGN], contrast)
    win_errors *= rescale[..., None]
    own = size[:LEVELS] * (response[EARLIER, 0] @ ages[0].seen)
    win_noise = _hidden_noise(wins, timed)
    noise = cluster_variance(win_errors[WINNING, AFTER, :FOREIGN].sum(axis=0))
    return Rows(
        spend=totals,
        spend_errors=group_errors(by_group, weights, contrast[:, None, None]) * in_money[:, None],
        wins=counted,
        win_errors=win_errors,
        win_noise=win_noise,
        added=_added(own, counted[WINNING, AFTER].sum(0), noise + win_noise[WINNING, AFTER].sum(0)),
        campaigns=wins.campaigns,
        foreign_wins=foreign.astype(np.float32) * contrast[:, LOST].any(),
        foreign_shares=divide(shares, shares.sum()),
        reach=reach,
        bias=_bias_sizes(wins, size, contrast)[:, None] * watched,
        assumed_noise=np.outer(wins.sizes[:, 1].clip(0) * (size > 0), [1, 1]) * rate * mean_square,
        orders=counts.sum(axis=-1) ** 2 / (spread + 1e-9 * counts.sum(axis=-1) ** 2 + 1e-300),
        background=_background(spend, wins, rate * value) / max(lived[0], 1 / GROUPS),
        order_value=value,
    )


def _timed(wins: Wins, ages: list[Ages], response: np.ndarray) -> np.ndarray:
    """[equation, window, column, arm]: wins, each by the share of its effect in the window."""
    shares = {id(one): one.shares(response) for one in ages[LEVELS - 1 :]}
    return np.einsum("ecsla,ewsl->ewca", wins.by_lag, np.array([shares[id(one)] for one in ages]))


def _hidden_noise(wins: Wins, timed: np.ndarray) -> np.ndarray:
    """A group's error is measured from the mean of all, so one that holds a whole row has none."""
    weights = wins.weights.sum(axis=2)
    total = weights.sum(axis=1)
    concentration = (divide(weights, total[:, None]) ** 2).sum(axis=1) - 1 / GROUPS
    mean = divide(timed[:, :, :FOREIGN].sum(axis=-1), total[:, None, None])
    return (concentration * wins.sizes[:, 1]).clip(0)[:, None, None] * mean**2


def _added(own: np.ndarray, wins: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A divisor must not be noisy, and one very busy user's other wins are nothing but noise."""
    others = wins - own
    added = own + others * np.maximum(1 - 2 * divide(noise, others**2), 0)
    return added + own * max(MIN_FACTOR - float(divide(added.sum(), own.sum())), 0)


def _by_contexts(orders: OrderSummary, arms: Arms, contrast: np.ndarray) -> float:
    """What the contexts' own models add to the plain sum of Z Y.

    Orders count at their context's mean value, and Y is centred on its context's expected spend.
    """
    modelled = orders.orders * arms.value - orders.value
    if not contrast[:, LOST].any():
        return float(modelled[:, WON].sum())
    expected = (arms.rate * arms.value).mean(axis=1)
    expected -= np.average(expected, weights=arms.weights.sum(axis=1) + 1e-30)
    return float(np.diff(modelled - arms.weights * expected[:, None]).sum())


def _visible_share(
    spend: Spend,
    wins: Wins,
    timed: np.ndarray,
    totals: np.ndarray,
    contrast: np.ndarray,
    lived: float,
    history: np.ndarray,
) -> float:
    """The share of users' earlier spend that shows, since a bidder may skip recent buyers."""
    after, before = spend.by_equation[:LEVELS, :, :, VALUE, LOST].sum(axis=(0, 1))
    wins_after, wins_before = timed[:LEVELS, :, :FOREIGN, LOST].sum(axis=(0, 2))
    excess = np.einsum("eca,ea->", timed[:LEVELS, AFTER, :FOREIGN], contrast[:LEVELS])
    lift = divide(totals[:LEVELS, AFTER, VALUE].sum(), excess)
    lift = np.clip(lift, 0, max(divide(after, wins_after), 0))
    known = np.average(history[:LEVELS], weights=wins.weights[:LEVELS].sum(axis=(1, 2)) + 1e-30)
    expected = divide(after - lift * wins_after, lived) * known + lift * wins_before
    return float(np.clip(_VISIBLE_TOLERANCE * divide(before, expected), 0, 1))


def _bias_sizes(wins: Wins, size: np.ndarray, contrast: np.ndarray) -> np.ndarray:
    """[equation]: its sum of Z Y, were won users to outspend lost ones by 1 for no win's sake.

    For the discount, spend is taken to be linear in a normal score of the price.
    """
    sizes = size * (np.arange(EQUATIONS) < LEVELS)
    lost, won = wins.counts[:, 0].sum(axis=0).clip(0) + 1
    chance = won / (won + lost)
    threshold = NormalDist().inv_cdf(chance)
    mills = NormalDist().pdf(threshold) / chance
    among_wins, between_arms = (1 - threshold * mills - mills**2) ** 0.5, mills / (1 - chance)
    auctions, squares = wins.sizes[DISCOUNT, :2].clip(0) * (contrast[DISCOUNT, WON] > 0)
    sizes[DISCOUNT] = (auctions * squares) ** 0.5 * among_wins / between_arms
    return sizes


def _background(spend: Spend, wins: Wins, otherwise: float) -> float:
    """The mean spend at the lowest frequency, where the least of it comes of other wins."""
    weights = wins.weights[:LEVELS].sum(axis=(1, 2))
    level = int(np.argmax(weights > 0))
    mean = divide(spend.by_equation[level, :, AFTER, VALUE].sum(), weights[level])
    return float(mean if mean > 0 else otherwise)

"""A campaign's rows of the account's linear system: docs/method.md, "The system".

Each of its equations has a row for the window after the auction, and one for the window before:

    sum of Z Y = (sum of Z X) @ effects + bias + noise
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER, BEFORE
from ..outcomes.instruments import DISCOUNT, EXPERIMENTS, WINNING
from ..outcomes.spend import VALUE
from ..outcomes.wins import FOREIGN
from .noise import PRIOR_ORDERS, cluster_variance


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

    def unbiased_error(self, lift: float, equations: Sequence[int] = EXPERIMENTS) -> float:
        """The standard error of the lift by the experiments alone."""
        precision = 0.0
        for equation in equations:
            variance = self.residual(slice(equation, equation + 1), AFTER, lift)[1]
            precision += float(divide(self.wins[equation, AFTER].sum() ** 2, variance))
        return float(divide(1.0, precision, np.inf)) ** 0.5

    def residual(self, equations: slice, window: int, lift: float) -> tuple[float, float]:
        """What one `lift` for all its wins leaves of the sum of some rows, and its variance."""
        rows = equations, window
        residual = self.spend[rows][:, VALUE].sum() - lift * self.wins[rows].sum()
        errors = self.spend_errors[rows][:, VALUE] - lift * self.win_errors[rows][:, :FOREIGN].sum(
            1
        )
        measured, assumed = cluster_variance(errors.sum(axis=0)), self.assumed_noise[rows].sum()
        variance = moderated(measured, assumed, self.orders[rows].sum())
        return float(residual), float(variance + lift**2 * self.win_noise[rows].sum())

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


@stored("Equations")
@dataclass(frozen=True)
class Equations:
    """All that the account's stage is told of a campaign after a round."""

    campaign: str
    time_ms: int
    final: bool
    reviewed: bool
    """Whether its money figures are wanted."""
    rows: Rows
    wins: np.ndarray
    """[frequency]: all that it has followed."""
    centre: float
    centre_sd: float
    """With `centre`, the prior on its wins' mean effect."""
    early_effect: float
    """As `Timing.early_effect`."""
    reach: float
    """The share of its effect that lies in the orders of other campaigns."""
    may_be_biased: bool

    @property
    def shares(self) -> np.ndarray:
        return divide(self.wins, self.wins.sum())


def moderated(measured: np.ndarray, assumed: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """A variance from the groups of users, once they hold enough orders to show it."""
    return (orders * measured + PRIOR_ORDERS * assumed) / (orders + PRIOR_ORDERS)

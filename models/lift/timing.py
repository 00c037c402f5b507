"""How much of each win's effect has had time to arrive in an auction's windows."""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.strata import LEVELS
from ..outcomes.cohorts import ORDERS, Cohorts
from ..outcomes.delays import (
    BEFORE,
    EARLIER,
    WINDOW_BINS,
    bin_widths,
    delay_edges,
    fit_curve,
    mean_by_delay,
    response_of,
    responses,
    spillover,
)
from ..outcomes.spend import VALUE, Spend
from ..rules.periods import Blackouts
from ..rules.rules import Rules

_MIN_LIVED = 0.01
"""A young campaign, or one whose feeds broke, never divides by less of its auctions than this."""
_EARLY = 1 / 32
MIN_FACTOR = 0.2
"""Whatever later wins it prevents, a win is taken to add this share of one."""


class Ages(NamedTuple):
    """[context, arm, delay bin]: the weighted auctions of one instrument."""

    at_risk: np.ndarray
    """Those that have lived through the bin."""
    hidden: np.ndarray
    """As `Cohorts.hidden`."""

    @staticmethod
    def of(cohorts: Cohorts, blackouts: Blackouts, now_ms: int, rules: Rules) -> "Ages":
        at_risk = cohorts.at_risk(now_ms, delay_edges(rules))
        return Ages(at_risk, cohorts.hidden(blackouts, now_ms, rules))

    @property
    def watched(self) -> np.ndarray:
        """Those of `at_risk` whose orders would have been seen."""
        return np.maximum(self.at_risk - self.hidden[:, :, ORDERS], 0)

    @property
    def seen(self) -> np.ndarray:
        """[delay bin]: the share of all auctions that are `watched`."""
        return divide(self.watched.sum(axis=(0, 1)), self.at_risk[..., 0].sum(), 1)

    @property
    def paired(self) -> np.ndarray:
        """[side, lag bin]: the share of all auctions whose users' wins at that lag are known."""
        at_risk, hidden = self.at_risk.sum(axis=(0, 1)), self.hidden.sum(axis=(0, 1))[:ORDERS]
        known = np.array([at_risk[0] + 0 * at_risk, at_risk]) - hidden
        return np.maximum(divide(known, at_risk[0], 1), _MIN_LIVED)

    @property
    def has_whole_window(self) -> bool:
        """Whether any auction has been watched to near the end of its window."""
        return bool(self.seen[WINDOW_BINS - 1] >= _MIN_LIVED)

    def lived(self, rules: Rules) -> float:
        """The share of its window for which the mean auction has been watched."""
        return float(self.seen @ bin_widths(rules))

    def shares(self, response: np.ndarray, rules: Rules) -> np.ndarray:
        """[window, side, lag bin]: what a win that was paired adds to each window so far.

        `response` is one of `responses`, or a mixture of them.
        """
        before, last, widths = spillover(response)[BEFORE], WINDOW_BINS - 1, bin_widths(rules)
        # A win over a window ago is never paired, yet its effect may lie in the earlier window. The
        # wins of the last bin stand in for those.
        before[EARLIER, last] += (1 - before[EARLIER]) @ widths / widths[last] * self.seen[last]
        return np.array([response @ self.seen, before]) / self.paired


class Timing(NamedTuple):
    response: np.ndarray
    """[side, lag bin, delay bin]: as `responses`, for the effect's own delay curve."""
    due: np.ndarray
    """[context]: the share of the difference between the arms that has had time to arrive."""
    mean_due: float
    relative_variance: float
    """Of that, over its square."""
    early_effect: float
    """What a win has surely caused in its first hours, where a bias has had no time to count."""


def fit_timing(
    spend: Spend,
    excess: np.ndarray,
    ages: Ages,
    signs: np.ndarray,
    design_effect: float,
    bias: tuple[float, float],
    rules: Rules,
) -> Timing:
    """`excess` [column, side, lag bin] is a won auction's wins less a lost one's.

    `bias` is the mean and standard deviation of a part that comes evenly through the window.
    """
    excess = excess[:LEVELS].sum(axis=0) / ages.paired
    shapes = np.tensordot(responses(rules), excess, ([1, 2], [0, 1]))
    if shapes.sum(axis=1).min() < MIN_FACTOR:
        shapes = responses(rules)[:, EARLIER, 0]
    means, variances = mean_by_delay(spend.by_delay[:, :, VALUE].T, ages.watched.sum(axis=0))
    variance = max(design_effect, 1) * variances[signs != 0].sum(axis=0)
    known, unknown = np.outer(bias, bin_widths(rules))
    curve = fit_curve(signs @ means - known, variance, shapes, unknown)

    due, due_variance = curve.due(ages.seen)
    due, smooth = max(float(due), _MIN_LIVED), curve.odds @ shapes
    by_context = divide(ages.watched.sum(axis=1), ages.at_risk[..., :1].sum(axis=1), 1)
    # Where the difference departs from the Weibulls, so does the auction's own effect.
    own = curve.odds @ responses(rules)[:, EARLIER, 0]
    departed = np.cumsum(own + curve.mean - smooth / smooth.sum()).clip(0, 1)
    own = np.diff(np.maximum.accumulate(departed), prepend=0) + 1e-9 * own
    early = delay_edges(rules) <= _EARLY * rules.window_ms
    at_least = (signs @ means)[early].sum() - 2 * variance[early].sum() ** 0.5
    return Timing(
        response=response_of(own / own.sum(), rules),
        due=np.maximum(by_context @ curve.mean, _MIN_LIVED),
        mean_due=due,
        relative_variance=float(due_variance) / due**2,
        early_effect=max(float(at_least / max(excess[:, early].sum(), 1)), 0),
    )

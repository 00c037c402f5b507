"""What all of a campaign's wins have brought about: the formula of docs/method.md, "Money".

Shrunk lifts would sum to too little where a bidder knows the better contexts, and wins them more.
Plain ratios would sum to too much where bids follow the table, since lucky contexts are then won
more. So the plain ratios count by how contexts were won before their luck could tell.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide, padded
from ..joins.bid_win import LOST, WON
from ..lift.checks import Bias
from ..lift.design import Design
from ..lift.moments import Moments, Ratios, variance_of_sum
from ..outcomes.delays import delay_edges
from ..outcomes.outcomes import Outcomes
from ..rules.rules import Rules

_KEPT, _MAX_LEVERAGE = 3, 5.0


@stored("EarlyWins")
@dataclass
class EarlyWins:
    """Noted whenever the auctions have doubled. The oldest is of the first eighth to quarter."""

    auctions: float = 0.0
    kept: list[np.ndarray] = field(default_factory=list)
    """Each is [context, (wins, their weights)]."""

    def note(self, auctions: float, outcomes: Outcomes, now_ms: int, rules: Rules) -> None:
        if auctions > 2 * self.auctions:
            weights = outcomes.cohorts.at_risk(now_ms, delay_edges(rules))[:, WON, 0]
            wins = np.c_[outcomes.counts[:, WON, 0], weights]
            self.auctions, self.kept = auctions, [*self.kept, wins.clip(0)][-_KEPT:]

    def leverage(self, contexts: int) -> np.ndarray:
        """[context]: its wins for each unit of comparison, over the campaign's."""
        wins, weights = padded(self.kept[0] if self.kept else np.zeros((0, 2)), contexts).T
        # One that wins nearly all has little to be compared with, and its noise would swamp all.
        return np.minimum(
            (wins * divide(weights.sum(), wins.sum()) + 1) / (weights + 1), _MAX_LEVERAGE
        )


class Estimate(NamedTuple):
    mean: float
    variance: float

    def times(self, factor: float) -> tuple[float, float]:
        return self.mean * factor, self.variance * factor**2


class Incremental(NamedTuple):
    orders: Estimate
    revenue: Estimate
    sampling_variance: float
    """The part of the revenue's that more auctions would shrink."""


def incremental(
    wins: np.ndarray,
    early: EarlyWins,
    orders: Ratios,
    moments: Moments,
    design: Design,
    prior: np.ndarray,
    bias: Bias,
) -> Incremental:
    """`prior` is [context, (mean, variance)] of the lift, and `orders` the lift in orders."""
    by_plain_ratio = design.share * early.leverage(len(wins))
    by_plain_ratio *= divide(wins.sum(), by_plain_ratio.sum())
    # The other wins, more or fewer, go by the shrunk lift, which is in part the prior's.
    precision = 1 / (prior[:, 1] + moments.variance)
    by_prior = (wins - by_plain_ratio) * (1 - prior[:, 1] * precision)
    # The priors are learned from the ratios too, whose errors so count by these weights.
    weights = wins - by_prior + by_prior.sum() * divide(precision, precision.sum())
    weights *= design.share > 0

    def total(ratios: Ratios | Moments, value: np.ndarray) -> tuple[Estimate, float]:
        """`value` [context, arm] is what one of the ratios' units is worth."""
        mean = (wins - by_prior) @ ratios.lift + by_prior @ (prior[:, 0] / value[:, WON])
        sampling = variance_of_sum(ratios, weights, moments.grouping)
        if bias.check == "failed":
            error = bias.holdout_sd * float(wins @ (1 / value[:, LOST]))
            return Estimate(float(mean - wins @ (bias.mean / value[:, LOST])), error**2), sampling
        of_delays = mean**2 * divide(weights @ moments.wins.relative_variance, weights.sum())
        unseen = (by_prior / value[:, WON]) ** 2 @ prior[:, 1]
        return Estimate(float(mean), float(sampling + of_delays + unseen)), sampling

    value = moments.noise.value
    return Incremental(total(orders, value)[0], *total(moments, np.ones_like(value)))

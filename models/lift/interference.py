"""Corrects for interference between auctions: users who are won, or lost, again and again.

When rivals price a user alike each time, a won auction has more won neighbours than a lost one,
and is credited with their effect as well as its own. The plain lift is then too large by the
covariance of neighbours' outcomes, summed over the share of each one's effect that reaches the
other's window.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.rules import Rules
from ..base.sorting import sum_by
from ..joins.exposures import Neighbours
from ..outcomes.delays import delay_bin
from ..outcomes.propensity import WeightedArms


class Spillover(NamedTuple):
    """[lag bin]: the share of a neighbour's effect that lands in an auction's window."""

    later: np.ndarray
    earlier: np.ndarray

    @staticmethod
    def of(effect: np.ndarray, edges: np.ndarray, rules: Rules) -> "Spillover":
        """`effect` is the share of an ad's effect that arrives in each delay bin."""
        delays, arrived = np.append(0, edges + rules.timeout_ms), np.append(0, np.cumsum(effect))
        lag = np.append(0, (edges[1:] + edges[:-1]) / 2)
        later = np.interp(rules.window_ms - lag, delays, arrived)
        return Spillover(later, 1 - np.interp(lag, delays, arrived))

    def per_auction(self, at_risk: np.ndarray) -> "Spillover":
        """Only auctions that have lived through a lag can have had a later neighbour at it."""
        everyone = at_risk[0] + 1e-9
        return Spillover(self.later / np.maximum(at_risk, 0.02 * everyone), self.earlier / everyone)


class ExcessWins(NamedTuple):
    """Neighbours' wins that a won auction has over a lost one."""

    same_context: float = 0.0
    other_contexts: float = 0.0
    variance: float = 0.0

    @property
    def factor(self) -> float:
        return 1 + self.same_context + self.other_contexts


@stored("Overlap")
@dataclass
class Interference:
    sums: np.ndarray
    """[(same context, other context, squares), lag bin] of products of centred outcomes."""

    @staticmethod
    def starting(edges: np.ndarray) -> "Interference":
        return Interference(np.zeros((3, len(edges))))

    def add(
        self,
        pairs: Neighbours,
        contexts: tuple[np.ndarray, np.ndarray],
        arms: WeightedArms,
        edges: np.ndarray,
    ) -> None:
        later, earlier = contexts
        product = pairs.weight * (pairs.arm - arms.propensity_at(pairs.settled, later))
        product *= pairs.earlier_arm - arms.propensity_at(pairs.earlier_settled, earlier)
        lag = delay_bin(np.abs(pairs.settled - pairs.earlier_settled), edges)
        squares = product**2 * np.sign(pairs.weight)
        columns = product * (later == earlier), product * (later != earlier), squares
        self.sums += [sum_by(lag, column, len(edges)) for column in columns]

    def decay(self, factor: float) -> None:
        self.sums *= np.array([[factor], [factor], [factor**2]])

    def excess(self, spillover: Spillover, arms: WeightedArms) -> ExcessWins:
        at_risk = arms.at_risk.sum(axis=0).mean(axis=0)
        weight = np.add(*spillover.per_auction(at_risk))
        same, other, variance = *(self.sums[:2] @ weight), max(self.sums[2] @ weight**2, 0)
        # Within two standard errors of nothing it is left alone, so clean markets get no noise.
        shrinkage = max(1 - 4 * variance / ((same + other) ** 2 + 1e-300), 0)
        same = max(shrinkage * same, -0.5)
        return ExcessWins(same, max(shrinkage * other, -0.5 - same), variance * shrinkage)

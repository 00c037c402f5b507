"""Checks the lift against users who were held out at random, and corrects it if they disagree.

Users whom we bid on buy more than held-out ones by the true lift times the wins that reach an
auction's window. That holds even where rivals' prices follow the appetite to buy, and lost
auctions are no control group.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import padded
from ..joins.bid_win import HELD_OUT, WON
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, Neighbours
from ..outcomes.delays import WINDOW_BINS, delay_bin
from ..outcomes.propensity import WeightedArms
from .interference import Spillover

CHECKS = ("none", "too_early", "passed", "failed")

# The test is repeated every round. At 3.3 standard errors, a clean campaign's whole life holds a
# chance of about 3% of one false alarm.
_RAISE_AT, _CLEAR_AT = 3.3, 1.0
_TOLERANCE = 0.03
"""A gap under this share of the lift is let pass, however sure."""
_MIN_HELD_OUT_ORDERS = 50


class HoldoutTest(NamedTuple):
    check: str
    bias: float = 0.0
    """How much too high the mean lift of a won auction is."""
    variance: float = 0.0


@stored("Holdout")
@dataclass
class Holdout:
    """Arm 0 is the held-out users' auctions and arm 1 all others, over the whole campaign."""

    since_ms: int
    """Auctions that settled before the first was held out have nothing to be compared with."""
    arms: WeightedArms
    value: np.ndarray
    """[arm, delay bin]"""
    squares: np.ndarray
    neighbours: np.ndarray
    """[(later, earlier), lag bin]: the won auctions around those of arm 1."""
    wins: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[context], weighted as arm 1."""
    orders: float = 0.0
    failed: bool = False

    @staticmethod
    def starting(edges: np.ndarray, since_ms: int) -> "Holdout":
        value, squares = np.zeros((2, len(edges))), np.zeros(len(edges))
        return Holdout(since_ms, WeightedArms.starting(edges), value, squares, np.zeros_like(value))

    def add_exposures(
        self, new: Exposures, context: np.ndarray, contexts: int, now_ms: int, edges: np.ndarray
    ) -> None:
        arm = (new.arm != HELD_OUT).astype(np.int8)
        self.arms.advance(replace(new, arm=arm), np.zeros_like(context), 1, now_ms, edges)
        wins = self._weight(new.settled, arm) * new.auctions * (new.arm == WON)
        self.wins = padded(self.wins, contexts) + sum_by(context, wins, contexts)

    def add_credits(self, credits: Credits, edges: np.ndarray) -> None:
        arm, bins = (credits.arm != HELD_OUT).astype(int), len(edges)
        weighted = self._weight(credits.settled, arm) * credits.value
        delay = delay_bin(credits.arrival - credits.settled, edges)
        self.value += sum_by(arm * bins + delay, weighted * credits.counted, 2 * bins).reshape(
            2, -1
        )
        # All of a user's auctions are in one arm, so an order with m credits varies as m squared.
        squares = weighted**2 * (2 * credits.siblings + 1) * credits.counted
        self.squares += sum_by(delay, squares * arm, bins)
        self.orders += float((credits.counted * arm)[credits.siblings == 0].sum())

    def add_neighbours(self, pairs: Neighbours, edges: np.ndarray) -> None:
        lag, ones = (
            delay_bin(np.abs(pairs.settled - pairs.earlier_settled), edges),
            np.ones_like(pairs.arm),
        )
        later = self._weight(pairs.earlier_settled, ones) * pairs.arm
        earlier = self._weight(pairs.settled, ones) * pairs.earlier_arm
        self.neighbours += [sum_by(lag, pairs.weight * won, len(edges)) for won in (later, earlier)]

    def decay(self, factor: float) -> None:
        self.arms.decay(factor)
        for sums in self.value, self.squares, self.neighbours, self.wins:
            sums *= factor
        self.orders *= factor

    def test(
        self, lift: float, lift_variance: float, spillover: Spillover, dispersion: float
    ) -> HoldoutTest:
        """`lift` is the mean over won auctions, with `wins` as the weights."""
        at_risk = self.arms.at_risk[0]
        held_out, others = at_risk[:, 0] / self.arms.scale[0]
        seen = (at_risk > 0.1 * at_risk[:, :1]).all(axis=0)
        expected_orders = self.orders * held_out / max(others, 1)
        if not (seen[:WINDOW_BINS].all() and self.wins.sum() > 0) or (
            expected_orders < _MIN_HELD_OUT_ORDERS
        ):
            return HoldoutTest("too_early")
        means = (self.value[:, seen] / at_risk[:, seen]).sum(axis=1)
        # The held-out orders are too few to give their own variance, so it is scaled from the rest.
        variance = (self.squares[seen] / at_risk[1, seen] ** 2).sum() * (1 + others / held_out)
        wins = (
            self.wins.sum() / at_risk[1, 0]
            + (self.neighbours * spillover.per_auction(at_risk[1])).sum()
        )
        bias, variance = lift - (means[1] - means[0]) / wins, dispersion * variance / wins**2
        errors = (abs(bias) - _TOLERANCE * abs(lift)) / np.sqrt(variance + lift_variance + 1e-300)
        self.failed = bool(errors > (_CLEAR_AT if self.failed else _RAISE_AT))
        return HoldoutTest("failed", bias, variance) if self.failed else HoldoutTest("passed")

    def _weight(self, settled: np.ndarray, arm: np.ndarray) -> np.ndarray:
        weight = self.arms.weight_of(settled, np.zeros(len(arm), int), arm)
        return weight * (settled > self.since_ms)

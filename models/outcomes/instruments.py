"""A campaign's instruments: each is a treatment t from 0 to 1, less its propensity e.

They differ only in t, and in the auctions that have one. `Outcomes` sums them all alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..base.tally import divide, padded
from ..joins.aggregates import ZERO_BID
from ..joins.bid_win import DISCOUNTS, HELD_OUT, UNPRICED, WON
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..joins.strata import LEVELS, UNCOUNTED, band_of, stratum_of
from ..rules.rules import Rules
from .cohorts import Cohorts, Rows
from .delays import delay_edges
from .propensity import Propensity
from .refunds import CreditedWeights

REPEAT, DISCOUNT, BID_ON, EQUATIONS = range(LEVELS, LEVELS + 4)
"""Winning has an equation for each band of activity, and each other instrument has one."""

_MIN_DISCORDANCE, _MIN_PAIRS = 0.003, 10
_MIN_WEIGHT = 1e-3
"""Wins with nothing to be compared with still give an upper bound, and count for little else."""
_DISCOUNT_PRECISION = 4.0
"""A discount varies far less than a coin, so each teaches the propensity this much more."""


class Weighted(NamedTuple):
    """The rows that one instrument has, each with its equation and its weights [row, arm]."""

    rows: np.ndarray
    equation: np.ndarray
    weights: np.ndarray


@stored("Instrument")
@dataclass
class Instrument:
    cohorts: Cohorts
    propensity: Propensity = field(default_factory=Propensity)
    credited: CreditedWeights = field(default_factory=CreditedWeights)


class _Treated(NamedTuple):
    instrument: Instrument
    rows: np.ndarray
    equation: np.ndarray
    context: np.ndarray
    shares: np.ndarray
    """[row, arm]: 1 - t and t."""


@stored("Instruments")
@dataclass
class Instruments:
    winning: Instrument
    """Whether an auction was won. It is valid only as far as rivals know nothing."""
    repeating: Instrument
    """The same among users who were won in the last day. It shows wear, even if all are as busy."""
    discount: Instrument
    """Among wins, how far the rival's bid lay under ours. It shows what rivals know."""
    holdout: Instrument | None = None
    """Whether a user was bid on, with the whole campaign as one context."""
    discordance: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[context, 2]: pairs of a win and a loss in which the loss bid no less, and all such pairs."""

    @staticmethod
    def starting(rules: Rules) -> "Instruments":
        bins = len(delay_edges(rules))
        winning, repeating, discount = (Instrument(Cohorts.starting(bins)) for _ in range(3))
        return Instruments(winning, repeating, discount)

    def named(self) -> list[tuple[str, Instrument]]:
        """By the names that their cohorts' cells are stored under."""
        every = {
            "outcomes": self.winning,
            "repeating": self.repeating,
            "discount": self.discount,
            "holdout": self.holdout,
        }
        return [(name, instrument) for name, instrument in every.items() if instrument]

    @property
    def by_chance(self) -> np.ndarray:
        """[context]: false where a fixed price lets our bid alone decide who wins."""
        return _by_chance(*self.discordance.T)

    @property
    def is_by_chance(self) -> bool:
        """The same for the whole campaign."""
        return bool(_by_chance(*self.discordance.sum(axis=0)))

    def make_room(self, contexts: int) -> None:
        self.discordance = padded(self.discordance, contexts)
        for cohorts in self.winning.cohorts, self.repeating.cohorts, self.discount.cohorts:
            cohorts.retired = padded(cohorts.retired, contexts)
            cohorts.retired_hidden = padded(cohorts.retired_hidden, contexts)

    def add_exposures(
        self, new: Exposures, context: np.ndarray, now_ms: int, rules: Rules, adjusts: bool
    ) -> Iterator[tuple[Weighted, np.ndarray]]:
        """Each instrument's weights, and the share of them that `half_life` has left.

        Unless it `adjusts`, all auctions weigh alike.
        """
        if self.holdout is None and (new.arm == HELD_OUT).any():
            bins = len(delay_edges(rules))
            self.holdout = Instrument(Cohorts.starting(bins, 1, now_ms - rules.round_ms))
        for treated in self._treated(new, context):
            own, instrument = new[treated.rows], treated.instrument
            added, treatment = np.maximum(own.auctions, 0), treated.shares[:, 1]
            if instrument is self.holdout:
                propensity = np.full(len(own), divide(added @ treatment, added.sum()))
            elif instrument is self.discount:
                added = added * _DISCOUNT_PRECISION
                propensity = instrument.propensity.fit(
                    treated.context, own.stratum, added, treatment, now_ms
                )
            elif adjusts:
                step = _steps_compared(own, rules)
                if instrument is self.winning:
                    self.discordance += _discordance(
                        own, treated.context, step, len(self.discordance)
                    )
                propensity = self._chance_of_winning(instrument, own, treated.context, step, now_ms)
            else:
                propensity = np.full(len(own), 0.5)
            weights, left = instrument.cohorts.add(
                own, treated.context, treated.shares, propensity, now_ms
            )
            yield Weighted(treated.rows, treated.equation, weights), left

    def weigh_wins(self, pairs: OtherWins, context: np.ndarray) -> Iterator[Weighted]:
        for instrument, rows, equation, own_context, shares in self._treated(pairs, context):
            weights = instrument.cohorts.weights(pairs[rows], own_context, shares)
            yield Weighted(rows, equation, weights)

    def weigh_credits(
        self, credits: Credits, context: np.ndarray, rules: Rules
    ) -> Iterator[Weighted]:
        for instrument, rows, equation, own_context, shares in self._treated(credits, context):
            own, credited = credits[rows], instrument.credited
            weights = instrument.cohorts.weights(own, own_context, shares)
            dropped = own.settled <= instrument.cohorts.start_ms
            credited.add(own, own_context, shares, weights, ~dropped, rules)
            # The orders of a dropped cohort are all in, so these can only refund or correct them.
            late = np.flatnonzero(dropped & (own.before == 0))
            weights[late] = credited.weights(own[late], own_context[late], shares[late])
            yield Weighted(rows, equation, weights)

    def decay(self, factor: float) -> None:
        self.discordance *= factor
        for _, instrument in self.named():
            instrument.cohorts.decay(factor)
            instrument.credited.decay(factor)

    def _treated(self, rows: Rows, context: np.ndarray) -> Iterator[_Treated]:
        bid_on, discount = rows.arm != HELD_OUT, (rows.discount + 0.5) / DISCOUNTS
        is_repeat = bid_on & (rows.frequency > 0) & (rows.frequency != UNCOUNTED)
        for instrument, has_one, equation, own_context, treatment in [
            (self.winning, bid_on, band_of(rows.stratum, rows.frequency), context, rows.arm == WON),
            (self.repeating, is_repeat, REPEAT, context, rows.arm == WON),
            (self.discount, rows.discount != UNPRICED, DISCOUNT, context, discount),
            (self.holdout, np.ones(len(rows)), BID_ON, 0 * context, bid_on),
        ]:
            if instrument and len(own := np.flatnonzero(has_one)):
                equation, treatment = np.broadcast_to(equation, len(rows)), 1.0 * treatment[own]
                shares = np.c_[1 - treatment, treatment]
                yield _Treated(instrument, own, equation[own], own_context[own], shares)

    def _chance_of_winning(
        self,
        instrument: Instrument,
        new: Exposures,
        context: np.ndarray,
        step: np.ndarray,
        now_ms: int,
    ) -> np.ndarray:
        won, added, bid = new.arm == WON, np.maximum(new.auctions, 0), _can_win(new)
        stratum, chance = stratum_of(step, new.activity), np.zeros(len(new))
        chance[bid] = instrument.propensity.fit(
            context[bid], stratum[bid], added[bid], won[bid], now_ms
        )
        chance = np.minimum(chance, 1 - _MIN_WEIGHT) if won[bid].all() else chance
        return np.where(self.by_chance[context], chance, won * (1 - _MIN_WEIGHT))


def _steps_compared(new: Exposures, rules: Rules) -> np.ndarray:
    """Random bids are all alike, but for zero."""
    return np.where(new.step == ZERO_BID, ZERO_BID, 0) if rules.random_bids else new.step


def _can_win(new: Exposures) -> np.ndarray:
    """A zero bid cannot, unless a log writes zero for the bids that it does not know."""
    is_zero = new.step == ZERO_BID
    return ~is_zero | (new.arm[is_zero] == WON).any()


def _by_chance(discordant: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return discordant >= _MIN_DISCORDANCE * (pairs - _MIN_PAIRS)


def _discordance(
    new: Exposures, context: np.ndarray, step: np.ndarray, contexts: int
) -> np.ndarray:
    """One round's `Instruments.discordance`, for each of its auctions."""
    won, auctions = new.arm == WON, np.maximum(new.auctions, 0) * _can_win(new)
    rows, cell = distinct(context, -step.astype(np.int32))
    wins, losses = (sum_by(cell, auctions * arm, len(rows)) for arm in (won, ~won))
    context = context[rows]
    all_wins, all_losses = sum_by(context, wins, contexts), sum_by(context, losses, contexts)
    losses_above = np.cumsum(losses) - (np.cumsum(all_losses) - all_losses)[context]
    pairs = np.c_[sum_by(context, wins * losses_above, contexts), all_wins * all_losses]
    return divide(pairs, (all_wins + all_losses)[:, None])

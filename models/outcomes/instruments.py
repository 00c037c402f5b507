"""A campaign's instruments: each is a treatment t from 0 to 1, less its propensity e.

They differ only in t, and in the auctions that have one. `Wins` and `Spend` sum them alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.tally import divide, padded
from ..joins.bid_win import AFTER_YESTERDAY, AGAIN_TODAY, DISCOUNTS, HELD_OUT, LISTED, UNPRICED, WON
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..joins.strata import LEVELS, UNCOUNTED, band_of, stratum_of
from ..rules.durations import HOUR_MS
from ..rules.rules import Rules
from .cohorts import Cohorts, Rows
from .delays import delay_edges
from .discordance import by_chance, can_win, discordance_of, steps_compared
from .drawn_bids import drawn_part
from .propensity import Propensity
from .refunds import CreditedWeights

GHOSTS = range(LEVELS, LEVELS + 2)
"""The equations of users after a day with no auction, and with some. Together they show wear."""
REPEAT, DISCOUNT, BID_ON, ON_LIST, DRAWN, EQUATIONS = range(LEVELS + 2, LEVELS + 8)
"""Winning has an equation for each band of activity, and each other instrument has one."""
WINNING = slice(REPEAT)
"""The equations that compare wins, with lost auctions or with ghosts. They teach the contexts."""
SPLITS = *GHOSTS, BID_ON, ON_LIST
EXPERIMENTS = *SPLITS, DRAWN
"""The equations that hold whatever rivals know. All but the last split the users."""

_MIN_WEIGHT = 1e-3
"""Wins with nothing to be compared with still give an upper bound, and count for little else."""
_WIN_RATE_HALF_LIFE_MS = 6 * HOUR_MS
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
    """Whether a user was bid on, at their first auction of each day.

    Later ones would give busy users too much say, and may depend on the ads or on a frequency cap.
    """
    ghosts: Instrument | None = None
    """The same in a log of ghost wins, where it takes the place of all the above."""
    listed: Instrument | None = None
    """Whether a list has a user bid on."""
    drawn: Instrument | None = None
    """How high a bid came out, under `random_bids`."""
    recent: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """The wins of the last hours, and the auctions of users who were bid on."""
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
            "ghosts": self.ghosts,
            "listed": self.listed,
            "drawn": self.drawn,
        }
        return [(name, instrument) for name, instrument in every.items() if instrument]

    @property
    def splits_users(self) -> bool:
        return bool(self.holdout or self.ghosts or self.listed)

    @property
    def by_chance(self) -> np.ndarray:
        """[context]: false where a fixed price lets our bid alone decide who wins."""
        return by_chance(*self.discordance.T)

    @property
    def is_by_chance(self) -> bool:
        """The same for the whole campaign."""
        return bool(by_chance(*self.discordance.sum(axis=0)))

    def make_room(self, contexts: int) -> None:
        self.discordance = padded(self.discordance, contexts)
        for _, instrument in self.named():
            cohorts = instrument.cohorts
            size = 1 if instrument is self.holdout or instrument is self.listed else contexts
            cohorts.retired = padded(cohorts.retired, size)
            cohorts.retired_hidden = padded(cohorts.retired_hidden, size)

    def start_experiments(
        self, new: Exposures, since_ms: int, rules: Rules, has_ghosts: bool
    ) -> None:
        """An experiment has an instrument from its first round on."""
        is_flagged = bool((new.arm == HELD_OUT).any())
        wanted = {
            "holdout": is_flagged and not has_ghosts,
            "ghosts": is_flagged and has_ghosts,
            "listed": (new.arm == LISTED).any(),
            "drawn": rules.random_bids,
        }
        for name in (name for name in wanted if wanted[name] and not getattr(self, name)):
            setattr(self, name, Instrument(Cohorts.starting(len(delay_edges(rules)), 0, since_ms)))

    def add_exposures(
        self,
        new: Exposures,
        context: np.ndarray,
        now_ms: int,
        rules: Rules,
        adjusts: bool,
        has_ghosts: bool = False,
    ) -> Iterator[tuple[Weighted, np.ndarray]]:
        """Each instrument's weights, and the share of them that `half_life` has left.

        Unless it `adjusts`, all auctions weigh alike.
        """
        self.recent *= 0.5 ** (rules.round_ms / _WIN_RATE_HALF_LIFE_MS)
        self.recent += np.maximum(new.auctions, 0) @ np.c_[new.arm == WON, new.arm < HELD_OUT]
        for treated in self._treated(new, context):
            own, instrument = new[treated.rows], treated.instrument
            counts = instrument is self.listed or has_ghosts == (instrument is self.ghosts)
            # A round that does not count still has its cohort, or its credits would find the next.
            propensity, scale = np.zeros(len(own)), 0.0
            if counts:
                propensity, scale = self._propensity(treated, own, now_ms, rules, adjusts)
            weights, left = instrument.cohorts.add(
                own, treated.context, treated.shares, propensity, now_ms, scale
            )
            if counts:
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
        bid_on, discount = rows.arm < HELD_OUT, (rows.discount + 0.5) / DISCOUNTS
        is_repeat = bid_on & (rows.frequency > 0) & (rows.frequency != UNCOUNTED)
        opens_day, whole = (rows.visit != AGAIN_TODAY) & (rows.arm < LISTED), np.zeros_like(context)
        for instrument, has_one, equation, own_context, treatment in [
            (self.winning, bid_on, band_of(rows.stratum, rows.frequency), context, rows.arm == WON),
            (self.repeating, is_repeat, REPEAT, context, rows.arm == WON),
            (self.discount, rows.discount != UNPRICED, DISCOUNT, context, discount),
            (self.holdout, opens_day, BID_ON, whole, bid_on),
            (self.ghosts, opens_day, LEVELS + (rows.visit == AFTER_YESTERDAY), context, bid_on),
            (self.listed, rows.arm >= LISTED, ON_LIST, whole, rows.arm == LISTED),
            (self.drawn, bid_on, DRAWN, context, whole + 0.5),
        ]:
            if instrument and len(own := np.flatnonzero(has_one)):
                equation, treatment = np.broadcast_to(equation, len(rows)), 1.0 * treatment[own]
                shares = np.c_[1 - treatment, treatment]
                yield _Treated(instrument, own, equation[own], own_context[own], shares)

    def _propensity(
        self, treated: _Treated, new: Exposures, now_ms: int, rules: Rules, adjusts: bool
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Each row's, and what its instrument is multiplied by."""
        instrument, context, treatment = treated.instrument, treated.context, treated.shares[:, 1]
        added = np.maximum(new.auctions, 0)
        if instrument is self.drawn:
            part = drawn_part(new, context) * rules.random_bids
            return 1.0 * (part < 0), 2 * np.abs(part)
        if instrument is self.discount:
            added = added * _DISCOUNT_PRECISION
            return instrument.propensity.fit(context, new.stratum, added, treatment, now_ms), 1.0
        if instrument is self.winning or instrument is self.repeating:
            if not adjusts:
                return np.full(len(new), 0.5), 1.0
            step = steps_compared(new, rules)
            if instrument is self.winning:
                self.discordance += discordance_of(new, context, step, len(self.discordance))
            return self._chance_of_winning(instrument, new, context, step, now_ms), 1.0
        share = np.full(len(new), divide(added @ treatment, added.sum()))
        # A round in which nothing is won adds only noise to a holdout.
        return share, float(divide(*self.recent)) if instrument is self.holdout else 1.0

    def _chance_of_winning(
        self,
        instrument: Instrument,
        new: Exposures,
        context: np.ndarray,
        step: np.ndarray,
        now_ms: int,
    ) -> np.ndarray:
        won, added, bid = new.arm == WON, np.maximum(new.auctions, 0), can_win(new)
        stratum, chance = stratum_of(step, new.activity), np.zeros(len(new))
        chance[bid] = instrument.propensity.fit(
            context[bid], stratum[bid], added[bid], won[bid], now_ms
        )
        chance = np.minimum(chance, 1 - _MIN_WEIGHT) if won[bid].all() else chance
        return np.where(self.by_chance[context], chance, won * (1 - _MIN_WEIGHT))

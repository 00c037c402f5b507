"""All that a campaign has learned of lifts and prices, as running sums of bounded size."""

from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..base.tally import divide, padded
from ..joins.aggregates import ZERO_BID
from ..joins.bid_win import HELD_OUT, WON
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, Neighbours
from ..lift.noise import Guess
from ..market.win_curves import Rivals
from ..outcomes.outcomes import Outcomes
from ..outcomes.propensity import Propensity, discordance
from ..outcomes.value_priors import ValueShapes
from ..rules.periods import Blackouts, merged, within
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .observations import Observations

_BIDS_PER_ORDER = 1e4
"""Until an order is seen, and with no value stated, one is taken to be worth this many bids."""
_MAX_BIDS_PER_ORDER = 1e8
"""This catches an outlier that comes first, with no others to be compared with."""

Rows = TypeVar("Rows", Exposures, Neighbours, Credits)


@dataclass
class Sums:
    """Arrays have a row for each context. Those of outcomes end in a spare one, for `*`."""

    name: str
    time_ms: int
    opening_bid: float
    outcomes: Outcomes
    orders: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """How many were credited, how many followed a win, and how many followed several auctions."""
    propensity: Propensity = field(default_factory=Propensity)
    discordance: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    shapes: ValueShapes = field(default_factory=ValueShapes)
    rivals: Rivals = field(default_factory=Rivals)
    holdout: Outcomes | None = None
    """The whole campaign as one context, with the held-out users' auctions as arm 0."""

    def guess(self, rules: Rules) -> Guess:
        bid, least = np.array([self.opening_bid, rules.max_bid / 1000]) / rules.price_per_value
        stated = max([rules.default_value or 0, *rules.type_values.values()])
        max_value = max(_MAX_BIDS_PER_ORDER * max(bid, least), stated)
        return Guess(bid, stated or _BIDS_PER_ORDER * bid, max_value)

    def learn(
        self,
        observations: Observations,
        contexts: tuple[str, ...],
        blackouts: Blackouts,
        rules: Rules,
        remedies: Remedies,
    ) -> None:
        """Takes in the round that has just ended."""
        self.discordance = padded(self.discordance, len(contexts) + 1)
        self.outcomes.make_room(len(contexts) + 1)
        context = observations.rival_bids.label.places_in(contexts)
        self.rivals.add(observations.rival_bids[context >= 0], context[context >= 0])
        self._add_exposures(observations.exposures, contexts, rules, remedies)
        if remedies.interference and len(observations.neighbours):
            self._add_neighbours(observations.neighbours, contexts, rules)
        self._add_credits(observations.credits, contexts, blackouts, rules)
        for outcomes in filter(None, (self.outcomes, self.holdout)):
            outcomes.cohorts.retire(self.time_ms, rules, blackouts)

    def decay(self, factor: float) -> None:
        self.discordance *= factor
        for sums in filter(None, (self.outcomes, self.rivals.tally, self.holdout)):
            sums.decay(factor)

    def _add_exposures(
        self, new: Exposures, contexts: tuple[str, ...], rules: Rules, remedies: Remedies
    ) -> None:
        context = new.label.places_in(contexts)
        new, context = new[context >= 0], context[context >= 0]
        won, bid_on, added = new.arm == WON, new.arm != HELD_OUT, np.maximum(new.auctions, 0)
        if self.holdout is None and not bid_on.all():
            self.holdout = Outcomes.starting(rules, self.time_ms - rules.round_ms)
            self.holdout.make_room(1)
        if self.holdout:
            share = np.full(len(new), divide(added @ bid_on, added.sum()))
            self.holdout.add_exposures(_by_holdout(new), 0 * context, won, share, self.time_ms)

        new, context, won, added = new[bid_on], context[bid_on], won[bid_on], added[bid_on]
        # Random bids are all alike, but for zero.
        step = np.where(new.step == ZERO_BID, ZERO_BID, 0) if rules.random_bids else new.step
        if remedies.within_rounds:
            propensity = self.propensity.fit(context, step, new.activity, added, won, self.time_ms)
        else:
            step, propensity = 0 * step, np.full(len(new), 0.5)
        self.outcomes.add_exposures(new, context, won, propensity, self.time_ms)
        compared = added * (propensity > 0)
        self.discordance += discordance(context, step, compared, won, len(contexts) + 1)

    def _add_neighbours(self, pairs: Neighbours, contexts: tuple[str, ...], rules: Rules) -> None:
        rows = np.array([pairs.label.places_in(contexts), pairs.earlier_label.places_in(contexts)])
        known = (rows >= 0).all(axis=0)
        pairs, rows = pairs[known], rows[:, known]
        won = np.array([pairs.arm, pairs.earlier_arm]) == WON
        self.outcomes.add_neighbours(pairs, rows, won, rules)
        if self.holdout:
            pairs = replace(_by_holdout(pairs), earlier_arm=np.ones_like(pairs.arm))
            self.holdout.add_neighbours(pairs, 0 * rows, won, rules)

    def _add_credits(
        self, credits: Credits, contexts: tuple[str, ...], blackouts: Blackouts, rules: Rules
    ) -> None:
        credits, context = credits.with_default_value(rules), credits.label.places_in(contexts)
        credits, context = credits[context >= 0], context[context >= 0]
        kinds = credits.siblings == 0, credits.last_touch != 0, credits.siblings == 1
        # Within a window of unknown wins, it is not known whether an order followed one.
        unknown = merged(blackouts.wins + np.array([0, rules.open_ms]))
        whole = (credits.value > 0) & ~within(credits.arrival, unknown)
        self.orders += np.array(kinds, float) @ (credits.counted * whole)
        bid_on, max_value = credits.arm != HELD_OUT, self.guess(rules).max_value
        self.outcomes.add_credits(credits[bid_on], context[bid_on], max_value, rules)
        if self.holdout:
            self.holdout.add_credits(_by_holdout(credits), 0 * context, max_value, rules)


def _by_holdout(rows: Rows) -> Rows:
    """The rows with being bid on as their arm."""
    return replace(rows, arm=(rows.arm != HELD_OUT).astype(np.int8))

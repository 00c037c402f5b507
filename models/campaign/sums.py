"""All that a campaign has learned of lifts and prices, as running sums of bounded size."""

from dataclasses import dataclass, field

import numpy as np

from ..joins.bid_win import LISTED
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..lift.noise import Guess
from ..market.win_curves import Rivals
from ..outcomes.instruments import Instruments
from ..outcomes.refunds import RefundDelays
from ..outcomes.spend import Purchases
from ..outcomes.wins import Wins
from ..rules.periods import ENDLESS, Blackouts, merged, within
from ..rules.remedies import Remedies
from ..rules.rules import Rules
from .experiments import Experiments
from .observations import Observations

_BIDS_PER_ORDER = 1e4
"""Until an order is seen, and with no value stated, one is taken to be worth this many bids.

Its square catches an outlier that comes first, with no others to be compared with."""


@dataclass
class Sums:
    """Arrays have a row for each context. Those of the lift end in a spare one, for `*`."""

    name: str
    time_ms: int
    opening_bid: float
    instruments: Instruments
    purchases: Purchases
    wins: Wins
    rivals: Rivals = field(default_factory=Rivals)
    refunds: RefundDelays = field(default_factory=RefundDelays)
    orders: np.ndarray = field(default_factory=lambda: np.zeros((2, 5)))
    """[(in the first window, later), (credited, after a win, after several auctions, named, not)]

    A named order says which campaign it is for.
    """
    first_order_ms: int = ENDLESS
    """When the earliest order that came near an auction was placed."""
    start_ms: int = 0
    """When the first round began."""
    experiments: Experiments = field(default_factory=Experiments)

    def guess(self, rules: Rules) -> Guess:
        bid, least = np.array([self.opening_bid, rules.max_bid / 1000]) / rules.price_per_value
        stated = max([rules.default_value or 0, *rules.type_values.values()])
        max_value = max(_BIDS_PER_ORDER**2 * max(bid, least), stated)
        return Guess(bid, stated or _BIDS_PER_ORDER * bid, max_value)

    def learn(
        self,
        observations: Observations,
        contexts: tuple[str, ...],
        span: tuple[int, int],
        blackouts: Blackouts,
        rules: Rules,
        remedies: Remedies,
    ) -> None:
        """Takes in the round that has just ended, which covers `span`."""
        exposures, has_ghosts = observations.exposures, self.experiments.has_ghosts
        self.experiments.add_exposures(exposures, span, rules)
        self.instruments.start_experiments(exposures, span[0], rules, has_ghosts)
        for sums in self.instruments, self.purchases, self.wins:
            sums.make_room(len(contexts) + 1)
        context = observations.rival_bids.label.places_in(contexts)
        self.rivals.add(observations.rival_bids[context >= 0], context[context >= 0])
        placed = observations.credits.placed[observations.credits.arm < LISTED]
        self.first_order_ms = int(placed[placed > 0].min(initial=self.first_order_ms))
        self._add_exposures(observations.exposures, contexts, rules, remedies)
        if remedies.interference:
            self._add_other_wins(observations.other_wins, contexts, rules)
        self._add_credits(observations.credits, contexts, blackouts, rules)
        for _, instrument in self.instruments.named():
            instrument.cohorts.retire(self.time_ms, rules, blackouts)

    def decay(self, factor: float) -> None:
        for sums in self.instruments, self.purchases, self.wins, self.refunds, self.rivals.tally:
            sums.decay(factor)
        self.experiments.decay(factor)

    def _add_exposures(
        self, new: Exposures, contexts: tuple[str, ...], rules: Rules, remedies: Remedies
    ) -> None:
        context = new.label.places_in(contexts)
        new, context = new[context >= 0], context[context >= 0]
        history = np.clip((new.settled - self.first_order_ms) / rules.window_ms, 0, 1)
        for weighted, left in self.instruments.add_exposures(
            new, context, self.time_ms, rules, remedies.within_rounds, self.experiments.has_ghosts
        ):
            self.wins.add_auctions(new, context, weighted, left, history)

    def _add_other_wins(self, pairs: OtherWins, contexts: tuple[str, ...], rules: Rules) -> None:
        context = pairs.label.places_in(contexts)
        pairs, context = pairs[context >= 0], context[context >= 0]
        for weighted in self.instruments.weigh_wins(pairs, context):
            self.wins.add_other_wins(self.name, pairs, context, weighted, rules)

    def _add_credits(
        self, credits: Credits, contexts: tuple[str, ...], blackouts: Blackouts, rules: Rules
    ) -> None:
        credits, context = credits.with_default_value(rules), credits.label.places_in(contexts)
        credits, context = credits[context >= 0], context[context >= 0]
        first = credits.siblings == 0
        kinds = first, credits.last_touch != 0, credits.siblings == 1
        kinds += first & credits.named, first & ~credits.named
        # Within a window of unknown wins, it is not known whether an order followed one.
        unknown = merged(blackouts.wins + np.array([0, rules.open_ms]))
        whole = credits.counted * ((credits.value > 0) & ~within(credits.arrival, unknown))
        is_later = credits.placed > self.start_ms + rules.window_ms
        self.orders += np.array([whole * ~is_later, whole * is_later]) @ np.array(kinds, float).T
        weighted = list(self.instruments.weigh_credits(credits, context, rules))
        for one in weighted:
            self.experiments.add_credits(credits, one)
        max_value = self.guess(rules).max_value
        self.purchases.add(credits, context, weighted, max_value, rules)
        self.refunds.add(credits, self.purchases.orders.ceiling(max_value), self.time_ms, rules)

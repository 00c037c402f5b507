"""The auctions and their users' wins: the right side of each instrument's equations.

A win's effect arrives by a delay curve that is learned later, so wins are kept by their lag. Sums
that are too many for that take the usual curve, which never changes, so a bot's cancel exactly.
"""

from dataclasses import dataclass, field

import numpy as np

from ..base.labels import Labels
from ..base.packing import stored
from ..base.tally import add_at, padded
from ..joins.bid_win import GROUPS, HELD_OUT, LOST, WON
from ..joins.exposures import Exposures, OtherWins
from ..joins.strata import LEVELS
from ..rules.rules import Rules
from .delays import AFTER, BEFORE, EARLIER, delay_bin, delay_edges, usual_spillover
from .instruments import EQUATIONS, GHOSTS, REPEAT, Weighted

FOREIGN = LEVELS
"""After a column for each frequency comes one for all the wins of other campaigns."""


@stored("WinSums")
@dataclass
class Wins:
    """Weighted sums, which decay by the age of their auctions. A last axis of two is the arm."""

    by_lag: np.ndarray
    """[equation, column, side, lag bin, arm]"""
    weights: np.ndarray = field(default_factory=lambda: np.zeros((EQUATIONS, GROUPS, 2)))
    sizes: np.ndarray = field(default_factory=lambda: np.zeros((EQUATIONS, 3)))
    """[equation, (auctions, their squared instrument, their weight times the history known)]"""
    by_group: np.ndarray = field(
        default_factory=lambda: np.zeros((EQUATIONS, GROUPS, 2, LEVELS + 1, 2))
    )
    """[equation, group, window, column, arm]"""
    campaigns: tuple[str, ...] = ()
    """The other campaigns that have won this one's users."""
    by_campaign: np.ndarray = field(default_factory=lambda: np.zeros((0, EQUATIONS, 2, LEVELS, 2)))
    """[campaign, equation, window, frequency, arm]"""
    counts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2, 2)))
    """[context, (auctions, their squared weights), arm]"""
    by_context: np.ndarray = field(default_factory=lambda: np.zeros((0, GROUPS, 3, 2)))
    """[context, group, (auctions, the campaign's wins, foreign wins), arm]"""
    in_context: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[context, (in the same context, in any)]: the campaign's other wins of its users."""

    @staticmethod
    def starting(rules: Rules) -> "Wins":
        return Wins(np.zeros((EQUATIONS, LEVELS + 1, 2, len(delay_edges(rules)), 2)))

    def make_room(self, contexts: int) -> None:
        for name in "counts", "by_context", "in_context":
            setattr(self, name, padded(getattr(self, name), contexts))

    def add_auctions(
        self,
        new: Exposures,
        context: np.ndarray,
        weighted: Weighted,
        left: np.ndarray,
        history: np.ndarray,
    ) -> None:
        """`history` is the share of each auction's earlier window that the log of orders holds."""
        rows, equation, weights = weighted
        new, context, history = new[rows], context[rows], history[rows]
        auctions, group = new.auctions * left, new.group % GROUPS
        amounts = auctions * weights.T
        wins = amounts * (new.arm == WON)
        squared = auctions * np.diff(weights)[:, 0] ** 2
        add_at(self.weights, (equation, group), *amounts)
        add_at(self.sizes, (equation,), auctions, squared, amounts.sum(axis=0) * history)
        add_at(self.by_lag, (equation, new.frequency, EARLIER, 0), *wins)
        add_at(self.by_group, (equation, group, AFTER, new.frequency), *wins)
        if equation[0] < REPEAT:
            arm = np.where(new.arm == HELD_OUT, LOST, new.arm | (equation[0] in GHOSTS))
            add_at(self.counts, (context, 0, arm), auctions)
            add_at(self.counts, (context, 1, arm), squared)
            add_at(self.by_context, (context, group, 0), *amounts)
            add_at(self.by_context, (context, group, 1), *wins)

    def add_other_wins(
        self, name: str, pairs: OtherWins, context: np.ndarray, weighted: Weighted, rules: Rules
    ) -> None:
        """`name` is the campaign's own."""
        rows, equation, weights = weighted
        pairs, context = pairs[rows], context[rows]
        campaign = self._places_of(pairs.win_label.campaigns().compacted(), name)
        foreign = campaign >= 0
        column = np.where(foreign, FOREIGN, pairs.win_frequency)
        side = pairs.is_later.astype(np.int8)
        lag = delay_bin(np.abs(pairs.settled - pairs.win_settled), delay_edges(rules))
        amounts, shares = pairs.weight * weights.T, usual_spillover(rules)[:, side, lag]
        add_at(self.by_lag, (equation, column, side, lag), *amounts)
        for window in AFTER, BEFORE:
            inside = amounts * shares[window]
            add_at(self.by_group, (equation, pairs.group, window, column), *inside)
            cell = campaign[foreign], equation[foreign], window, pairs.win_frequency[foreign]
            if foreign.any():
                add_at(self.by_campaign, cell, *inside[:, foreign])
        if equation[0] < REPEAT:
            add_at(self.by_context, (context, pairs.group, 1 + foreign), *(amounts * shares[AFTER]))
            own = amounts.sum(axis=0) * ~foreign
            hashes = (one.names.hashes[one.codes] for one in (pairs.label, pairs.win_label))
            add_at(self.in_context, (context,), own * np.equal(*hashes), own)

    def decay(self, factor: float) -> None:
        for sums in vars(self).values():
            if isinstance(sums, np.ndarray):
                sums *= factor

    def _places_of(self, campaigns: Labels, own: str) -> np.ndarray:
        """Each row's place in `campaigns`, which grow as they must, or -1 for the `own`."""
        names = [name for (name,) in campaigns.names]
        self.campaigns += tuple(sorted({*names} - {*self.campaigns, own}))
        self.by_campaign = padded(self.by_campaign, len(self.campaigns))
        places = {name: place for place, name in enumerate(self.campaigns)}
        return np.array([places.get(name, -1) for name in names])[campaigns.codes]

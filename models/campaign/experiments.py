"""A campaign's tests: whether one is running, whether it is sound, and the bids from before it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.packing import stored
from ..base.tally import divide, padded
from ..joins.aggregates import Totals
from ..joins.bid_win import LISTED
from ..joins.crediting import Credits
from ..joins.exposures import Exposures
from ..outcomes.instruments import BID_ON, GHOSTS, ON_LIST, Weighted
from ..outcomes.splits import IN, OUT, Split
from ..rules.durations import DAY_MS
from ..rules.rules import Rules

_UNMATCHED_SHARE = 0.02
"""A log with fewer lost auctions for each win has none, and these only lack their notices."""
_MANY_WINS = 1000
"""If none of so many is of a listed user, the list has other ids."""
_PAUSE_MS = 2 * DAY_MS
"""A test has ended once it has held nobody out for so long."""
_ANCHOR_HALF_LIFE_MS = 21 * DAY_MS
"""So a campaign that does nothing winds down even where its test is too small to tell."""


@stored("Experiments")
@dataclass
class Experiments:
    flagged: Split = field(default_factory=Split)
    listed: Split = field(default_factory=Split)
    lists_a_win: bool = False
    """Whether any campaign has won a listed user."""
    anchor: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[context]: its bids before the test that is running, or else its recent ones."""
    ghost_wins: int = 0
    """The win notices that were taken for ghosts."""

    @property
    def has_ghosts(self) -> bool:
        """Whether the log holds only impressions, and those that held-out users would have had."""
        (flagged, auctions), wins = self.flagged.chances, self.flagged.wins[IN]
        return bool(flagged and auctions - wins <= _UNMATCHED_SHARE * wins)

    def is_running(self, now_ms: int) -> bool:
        return any(now_ms - one.end_ms < _PAUSE_MS for one in (self.flagged, self.listed))

    def faults(self) -> Iterator[tuple[tuple[int, ...], str]]:
        """The equations of each test that is broken, with the cause and the way past it."""
        if fault := self.flagged.fault():
            way = "To go on without the test, drop its bids, as with bid_filter = 'holdout!=true'"
            yield (*GHOSTS, BID_ON), f"{fault}. {way}."
        fault = self.listed.fault()
        if self.listed.end_ms and self.flagged.wins[IN] >= _MANY_WINS and not self.lists_a_win:
            fault = "assignments has none of the users who were won. Give it the ids of user_id"
        if fault:
            yield (ON_LIST,), f"{fault}. To go on without the test, leave assignments out."

    def real_totals(self, totals: Totals) -> Totals:
        """Counts the round's auctions, and gives its totals without the ghost wins."""
        arm = np.where(totals.held_out, OUT, IN)
        self.flagged.chances += np.bincount(arm, totals.auctions, 2)
        self.flagged.wins[IN] += totals.wins[~totals.held_out].sum()
        if not self.has_ghosts:
            self.flagged.wins[OUT] += totals.wins[totals.held_out].sum()
            return totals
        self.ghost_wins += int(totals.wins[totals.held_out].sum())
        of_wins = "wins", "spend", "cost", "unpriced"
        return replace(totals, **{name: getattr(totals, name) * arm for name in of_wins})

    def add_exposures(self, new: Exposures, span: tuple[int, int], rules: Rules) -> None:
        self.flagged.add_round(new[new.arm < LISTED], span, rules)
        self.listed.add_round(new[new.arm >= LISTED], span, rules)

    def add_credits(self, credits: Credits, weighted: Weighted) -> None:
        if weighted.equation[0] in (*GHOSTS, BID_ON):
            own = credits[weighted.rows]
            is_earlier = own.before * (own.value > 0) * (own.placed <= self.flagged.start_ms)
            self.flagged.add_earlier(own.group, weighted.weights * is_earlier[:, None])

    def follow_bids(self, bids: np.ndarray, span: tuple[int, int]) -> None:
        """`bids` [context] are the recent ones, or 0 where there have been none."""
        held = padded(self.anchor, len(bids)) * self.is_running(span[1])
        faded = held * 0.5 ** ((span[1] - span[0]) / _ANCHOR_HALF_LIFE_MS)
        self.anchor = np.where(held > 0, faded, bids)

    def forgone_wins(self) -> float:
        splits = self.flagged, self.listed
        return sum(
            float(divide(one.wins[IN], one.chances[IN]) * one.chances[OUT]) for one in splits
        )

    def recent_share(self) -> float:
        return float(divide(self.flagged.recent[OUT], self.flagged.recent.sum()))

    def decay(self, factor: float) -> None:
        self.flagged.decay(factor)
        self.listed.decay(factor)

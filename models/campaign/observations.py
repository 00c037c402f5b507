"""Keeps the rows of a blackout from being learned, and takes back those that already were."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.packing import stored
from ..joins.aggregates import RivalBids
from ..joins.crediting import Credits
from ..joins.exposures import Exposures, OtherWins
from ..rules.periods import Blackouts, within
from ..rules.rules import Rules


@stored("Lessons", renamed={"neighbours": "other_wins"})
@dataclass(frozen=True)
class Observations:
    """The rows that the lift and the win curve are learned from."""

    rival_bids: RivalBids = field(default_factory=RivalBids.empty)
    exposures: Exposures = field(default_factory=Exposures.empty)
    other_wins: OtherWins = field(default_factory=OtherWins.empty)
    credits: Credits = field(default_factory=Credits.empty)

    def __add__(self, other: "Observations") -> "Observations":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Observations(*(type(own).concat([own, more]) for own, more in pairs))

    def outside(self, blackouts: Blackouts) -> "Observations":
        return self._where(self._usable(blackouts))

    def revised(self, old: Blackouts, new: Blackouts, now_ms: int, rules: Rules) -> "Observations":
        """What to learn, given that these rows have been learned outside `old`, and not `new`."""
        usable = list(zip(self._usable(old), self._usable(new), strict=True))
        wrong = self._where([then & ~now for then, now in usable])
        rivals, counts, pairs = wrong.rival_bids, wrong.exposures, wrong.other_wins
        age_ms = now_ms - rules.round_of(rivals.arrival) * rules.round_ms
        return self._where([now & ~then for then, now in usable]) + Observations(
            replace(rivals, auctions=-rivals.auctions * rules.left_after(age_ms)),
            replace(counts, auctions=-counts.auctions),
            replace(pairs, weight=-pairs.weight),
            wrong.credits.retracted(),
        )

    def on_time(self, made_up: np.ndarray) -> "Observations":
        """Orders that were held up by a gap say nothing of how long orders usually take."""
        credits = self.credits
        due = np.maximum(credits.placed, credits.settled)
        arrival = np.where(within(credits.placed, made_up), due, credits.arrival)
        return replace(self, credits=replace(credits, arrival=arrival))

    def undecided(self, blackouts: Blackouts, now_ms: int, rules: Rules) -> "Observations":
        """Those that a gap found later may cover, or whose gap late orders may yet close."""
        *others, arrival = (block.arrival for block in vars(self).values())
        late_ms = now_ms - rules.lateness_ms - rules.round_ms - 2 * rules.slot_ms
        closable = within(arrival, blackouts.orders) & (arrival > late_ms)
        # A gap of orders hides only those that came after their auctions.
        credits = (closable | (arrival > blackouts.decided_ms)) & (self.credits.before == 0)
        credits |= arrival > blackouts.wins_decided_ms
        return self._where([*(times > blackouts.wins_decided_ms for times in others), credits])

    def _usable(self, blackouts: Blackouts) -> list[np.ndarray]:
        pairs, credits, wins = self.other_wins, self.credits, blackouts.wins
        in_gap = within(credits.arrival, blackouts.orders) & (credits.before == 0)
        in_gap |= within(credits.placed, blackouts.excluded) & (
            (credits.value < 0) | (credits.before != 0)
        )
        return [
            ~within(self.rival_bids.arrival, wins),
            ~within(self.exposures.settled, wins),
            ~within(pairs.settled, wins) & ~within(pairs.win_settled, wins),
            ~within(credits.settled, wins) & ~in_gap,
        ]

    def _where(self, masks: list[np.ndarray]) -> "Observations":
        blocks = zip(vars(self).values(), masks, strict=True)
        return Observations(*(block[mask] for block, mask in blocks))

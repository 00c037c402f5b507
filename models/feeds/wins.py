"""The feed of wins, judged by how often bids as strong as these have lately won.

Rivals who raise their prices take the weak bids' wins first, and a broken feed takes all alike. So
the strong bids count most, and each is expected to win only as it would against far dearer rivals.
"""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import add_at, divide
from ..joins.aggregates import STEP, ZERO_BID, Offers
from ..rules.durations import HOUR_MS
from .watch import Watch

_STRENGTHS = np.linspace(-2, 6, 33)
"""The edges of bins of the Gumbel's z."""
_PRICE_RISE, _LEAST_SHARE = 1.5, 0.15
_SLOT_EVENTS = 50.0
_HALF_LIFE_MS = 12 * HOUR_MS
_KEPT_A_DAY, _DEARNESS = 0.5, 4
"""A rise in prices takes far more from an hour that is dear anyway: its share to this power."""


@stored("DearHours")
@dataclass
class DearHours:
    """How the wins of each hour of the day compare with what the hours before it promised.

    It learns in gaps too, or one false gap would come back every day.
    """

    earlier: np.ndarray = field(default_factory=lambda: np.zeros((24, 2)))
    """[hour, (wins, those expected)], without today's near this hour."""
    draft: np.ndarray = field(default_factory=lambda: np.zeros((24, 2)))

    def share_at(self, time_ms: int) -> float:
        """Of the day's usual wins. Hours that have never been seen may be dear ones."""
        near = (time_ms // HOUR_MS + np.arange(-1, 2)) % 24
        (wins, expected), usual = self.earlier[near].sum(axis=0), divide(*self.earlier.sum(axis=0))
        share = divide(wins + wins**0.5 + 1, expected * min(usual, 1), 1)
        return float(min(share, 1) * self.draft[near[:2]].any())

    def add(self, piece: tuple[int, int], wins: float, expected: float) -> None:
        hour = piece[0] // HOUR_MS % 24
        self.draft[hour] *= _KEPT_A_DAY ** ((piece[1] - piece[0]) / HOUR_MS)
        self.draft[hour] += [wins * (expected > 0), expected]
        past = (hour - np.arange(2, 22)) % 24
        self.earlier[past] = self.draft[past]


@stored("WinsFeed")
@dataclass
class WinsFeed:
    location: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[context]: the Gumbel's, as last fitted. NaN where no auction has been won."""
    scale: float = 1.0
    least_scale: float = 1.0
    recent: np.ndarray = field(default_factory=lambda: np.zeros((2, len(_STRENGTHS) + 1)))
    """[(auctions, wins), strength], outside gaps. It holds where the Gumbel does not."""
    draft: np.ndarray = field(default_factory=lambda: np.zeros((2, len(_STRENGTHS) + 1)))
    """The same, with the auctions that are still suspect."""
    unseen: float = 0.0
    """The wins that seem to be missing since the watch's `since_ms`."""
    watch: Watch = field(default_factory=Watch)
    hours: DearHours = field(default_factory=DearHours)

    def by_strength(
        self, offers: Offers, context: np.ndarray, piece: np.ndarray, pieces: int
    ) -> np.ndarray:
        """[piece, (auctions, wins, auctions with no notice), strength]"""
        location = np.append(self.location, np.nan)[np.minimum(context, len(self.location))]
        known = np.isfinite(location) & (offers.step > ZERO_BID)
        strength = np.searchsorted(_STRENGTHS, (offers.step * STEP - location) / self.scale)
        sums = np.zeros((pieces, len(_STRENGTHS) + 1, 3))
        columns = offers.auctions, offers.wins, offers.silent
        add_at(sums, (piece, strength), *(column * known for column in columns))
        return sums.transpose(0, 2, 1)

    def judge(self, piece: tuple[int, int], counts: np.ndarray, round_start_ms: int) -> float:
        """Takes a row of `by_strength`, and gives the wins that are now known to be missing."""
        auctions, wins, silent = counts
        chance = self.recent[1] / (self.recent[0] + 1)
        # A Gumbel's chance at a bid that is s times lower is its chance to the power s^(1 / scale).
        kept = chance ** (_PRICE_RISE ** min(1 / self.least_scale, 20) - 1)
        weight = (kept + _LEAST_SHARE) ** 2 * (auctions * chance > 0)
        # At this scale, the weighted wins vary as a Poisson count does.
        weight = divide(weight * (weight @ (auctions * chance)), weight**2 @ (auctions * chance))
        usual = np.minimum(auctions * chance, wins + silent)
        least = max(weight @ (usual * kept), _LEAST_SHARE * weight @ usual)
        self.unseen = self.unseen * self.watch.is_suspect + float((usual - wins).sum())
        # It takes more to end a gap than to avoid one, or one near the line would come and go.
        was_open = self.watch.is_open
        if was_open:
            least = (least + weight @ usual) / 2
        else:
            least *= self.hours.share_at(piece[0]) ** _DEARNESS
        self.hours.add(piece, float(wins @ (chance > 0)), float(auctions @ chance))
        self.watch.judge(piece, float(weight @ wins), least, 1 + least / _SLOT_EVENTS)

        if was_open and not self.watch.is_open:
            # The rounds that were left out while the gap's end was in doubt stay out.
            self.watch.close(max(self.watch.since_ms, round_start_ms))
        if self.watch.has_lasted:
            self.watch.close(piece[1])
            self.draft[:] = 0
        self.draft = self.draft * 0.5 ** ((piece[1] - piece[0]) / _HALF_LIFE_MS) + counts[:2]
        self.watch.settle(self.recent, self.draft)
        return max(self.unseen, 0.0) * self.watch.is_open

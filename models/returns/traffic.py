"""How much a campaign bids in a day, where, and how high.

Time passes here only while it bids, since logs of orders often run on for a window after the last.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..base.packing import stored
from ..base.sorting import sum_by
from ..base.tally import divide, padded
from ..joins.aggregates import STEP, ZERO_BID, Offers, Totals
from ..rules.durations import HOUR_MS
from ..rules.periods import within
from ..rules.rules import Rules

_DAYS, _FIRST_BIDS = 7, 32
_SHARES_HALF_LIFE_MS, _BIDS_HALF_LIFE_MS = 72 * HOUR_MS, 6 * HOUR_MS
_SAT_OUT, _LAST_RESORT = 0.1, 1e-9


class Day(NamedTuple):
    """A usual day of the last week."""

    auctions: np.ndarray
    """[context]: those that the bidder's own caps and exclusions leave open."""
    bid: np.ndarray
    """[context]: the mean of its recent bids above zero, or 0 where it sits out."""
    bid_spread: np.ndarray
    """[context]: the standard deviation of their logs."""
    offers: float
    """Bids above zero."""
    wins: float


@stored("RecentTraffic")
@dataclass
class RecentTraffic:
    span_ms: np.ndarray = field(default_factory=lambda: np.zeros(2, np.int64))
    """From the start of the first slot with a bid to the end of the last."""
    hourly: np.ndarray = field(default_factory=lambda: np.zeros((2, 24 * _DAYS)))
    """[(bids above zero, wins), hour], up to the last hour with a bid."""
    shares: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[context, (auctions, bids above zero)], over the last days."""
    bids: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """The same over the last hours, and the sum of those bids."""
    log_bids: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """[context, (count, sum, squares)], likewise."""
    first_bids: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    """[context, (count, sum)] of its first few above zero, which owe nothing to its own luck."""

    def add(
        self, totals: Totals, offers: Offers, rows: list[np.ndarray], contexts: int, rules: Rules
    ) -> None:
        """`rows` give each block's contexts, or -1 for one that is past the limit."""
        if not totals.auctions.sum():
            return

        def faded(sums: np.ndarray, half_life_ms: int, row: np.ndarray, *new: Any) -> np.ndarray:
            added = [sum_by(row + 1, column, contexts + 1)[1:] for column in new]
            return padded(sums, contexts) * 0.5 ** (rules.round_ms / half_life_ms) + np.c_[*added]

        counts, placed = (totals.auctions, totals.offers), offers.step > ZERO_BID
        powers = (offers.auctions * placed * (STEP * offers.step) ** power for power in range(3))
        self.shares = faded(self.shares, _SHARES_HALF_LIFE_MS, rows[0], *counts)
        self.bids = faded(self.bids, _BIDS_HALF_LIFE_MS, rows[0], *counts, totals.offered)
        self.log_bids = faded(self.log_bids, _BIDS_HALF_LIFE_MS, rows[1], *powers)
        if placed.any():
            self._add_hours(offers[placed], rules)
        first = padded(self.first_bids, contexts)
        added = faded(0 * first, _BIDS_HALF_LIFE_MS, rows[0], totals.offers, totals.offered)
        self.first_bids = first + added * (first[:, :1] < _FIRST_BIDS)

    def first_and_top_bids(self, contexts: int, usual: float) -> tuple[np.ndarray, np.ndarray]:
        """[context]: the mean of its first bids, and about the highest of its recent ones.

        A context with none has the `usual` bid, and so has one more, for those not seen yet.
        """
        count, total = padded(self.first_bids, contexts + 1).T
        _, offers, offered = padded(self.bids, contexts + 1).T
        top = divide(offered, offers, usual) * np.exp(2 * self._spread(contexts + 1))
        return divide(total, count, usual), top

    def usual_bids(self) -> np.ndarray:
        """[context]: the mean of its recent bids above zero, or of its first if that is lower."""
        (count, total), (_, offers, offered) = self.first_bids.T, self.bids.T
        return np.minimum(divide(total, count), padded(divide(offered, offers), len(count)))

    def usual_day(self, unusual: np.ndarray, now_ms: int, contexts: int) -> Day:
        """Hours in the `unusual` periods are passed over, and so are days with no bid."""
        offers, wins = self._per_day(unusual, now_ms)
        auctions, bids = padded(self.shares, contexts).T
        late_auctions, late_bids, offered = padded(self.bids, contexts).T
        # A zero bid is taken for a cap or an exclusion, unless the context has had little else.
        usual = divide(bids.sum(), auctions.sum())
        sat_out = late_bids <= _SAT_OUT * usual * late_auctions
        per_day = np.where(sat_out, auctions * usual, bids) * divide(offers, bids.sum())
        bid = divide(offered, late_bids) * ~sat_out
        return Day(per_day, bid, self._spread(contexts), offers, wins)

    def _spread(self, contexts: int) -> np.ndarray:
        count, total, squares = padded(self.log_bids, contexts).T
        return np.sqrt(np.maximum(divide(squares, count) - divide(total, count) ** 2, 0))

    def _add_hours(self, offers: Offers, rules: Rules) -> None:
        ends = rules.slot_of(offers.arrival) * rules.slot_ms
        first_ms, before_ms = (
            self.span_ms if self.span_ms.any() else (ends.min() - rules.slot_ms, 0)
        )
        self.span_ms = np.array([first_ms, max(before_ms, ends.max())])
        last, hours = _hour_of(self.span_ms[1]), self.hourly.shape[1]
        passed = min(last - _hour_of(before_ms), hours)
        place = np.maximum(hours - (last - _hour_of(ends)), 0)
        added = [sum_by(place, column, hours + 1)[1:] for column in (offers.auctions, offers.wins)]
        self.hourly = padded(self.hourly[:, passed:], hours, axis=1) + added

    def _per_day(self, unusual: np.ndarray, now_ms: int) -> tuple[float, float]:
        """Each hour of the day at its mean over the week, so that a part of a day misleads none."""
        ends = (_hour_of(self.span_ms[1]) + np.arange(1 - 24 * _DAYS, 1)) * HOUR_MS
        watched = np.diff(np.clip([ends - HOUR_MS, ends], *self.span_ms), axis=0)[0] / HOUR_MS
        # Logs seldom start or end on the hour, so these count only where no other hour can.
        doubtful = within(ends - HOUR_MS // 2, unusual) | (ends - HOUR_MS <= self.span_ms[0])
        doubtful[-1] = True
        counts = self.hourly.reshape(2, _DAYS, 24)
        weight = (
            np.where(doubtful, _LAST_RESORT, 1).reshape(_DAYS, 24) * counts[0].any(axis=1)[:, None]
        )
        counts, watched = (counts * weight).sum(axis=1), (watched.reshape(-1, 24) * weight).sum(0)
        rates, known = divide(counts, watched), watched > 0
        # Of a first day, the hours that are still to come are taken to be like those so far.
        to_come = max(24 - (now_ms - self.span_ms[0]) / HOUR_MS, 0)
        hours = np.minimum(np.diff(self.span_ms)[0] / HOUR_MS, 24)
        offers, wins = rates.sum(axis=1) * divide(hours + to_come, known.sum())
        return float(offers), float(wins)


def _hour_of(time_ms: Any) -> Any:
    return -(-time_ms // HOUR_MS)

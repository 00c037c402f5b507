"""A bidder's frequency cap, and its exclusion of recent buyers."""

import heapq
import math
from collections import defaultdict

import numpy as np

from ..auctions import Auctions, is_won, label_numbers


class CapAndExclusion:
    """Zeroes the bids on a user who has had `cap` wins today, or bought within `exclusion_ms`.

    The bidder learns of its wins and of purchases at once, so auctions are decided one by one.
    """

    def __init__(
        self, *, users: int, cap: int | None, exclusion_ms: int, start_ms: int, day_ms: int
    ) -> None:
        self._cap = math.inf if cap is None else cap
        self._exclusion_ms, self._start_ms, self._day_ms = exclusion_ms, start_ms, day_ms
        self._excluded_until = [-math.inf] * users
        self._day_end_ms = start_ms
        self._wins_today: defaultdict[int, int] = defaultdict(int)
        self._coming_purchases: list[tuple[int, int]] = []

    def restrict(self, auctions: Auctions, bids: np.ndarray) -> np.ndarray:
        assert auctions.user_id is not None
        purchases = self._purchases_by_auction(auctions)
        self._expect(purchases.get(-1, []))
        columns = auctions.time, label_numbers(auctions.user_id), is_won(auctions, bids)
        allowed = np.ones(len(bids), bool)
        for row, (time, user, wins) in enumerate(zip(*(c.tolist() for c in columns), strict=True)):
            self._advance(time)
            if time <= self._excluded_until[user] or self._wins_today[user] >= self._cap:
                allowed[row] = False
            elif wins:
                self._wins_today[user] += 1
                self._expect(purchases.get(row, []))
        return np.where(allowed, bids, 0.0)

    def _purchases_by_auction(self, auctions: Auctions) -> dict[int, list[tuple[int, int]]]:
        """The time and user of the purchases that each win would bring; under -1, the rest."""
        purchases, grouped = auctions.if_won, defaultdict(list)
        if self._exclusion_ms:
            columns = purchases.auction, purchases.time, label_numbers(purchases.key)
            for row, time, user in zip(*(column.tolist() for column in columns), strict=True):
                grouped[row].append((time, user))
        return grouped

    def _expect(self, purchases: list[tuple[int, int]]) -> None:
        for purchase in purchases:
            heapq.heappush(self._coming_purchases, purchase)

    def _advance(self, time_ms: int) -> None:
        while self._coming_purchases and self._coming_purchases[0][0] < time_ms:
            bought_ms, user = heapq.heappop(self._coming_purchases)
            self._excluded_until[user] = bought_ms + self._exclusion_ms
        if time_ms > self._day_end_ms:
            self._day_end_ms = time_ms + (self._start_ms - time_ms) % self._day_ms
            self._wins_today.clear()

"""All that depends on one bidder's own past wins: its cap, its exclusions, wear-out and its log."""

import heapq
import math
from collections import defaultdict, deque
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...models.rules.durations import DAY_MS
from .auctions import Auctions, is_won, label_numbers
from .audience import Audience
from .events import Events
from .market import MILLISECOND


class History:
    """The bidder learns of its wins and of purchases at once, so auctions are decided one by one.

    A pair is a user and a campaign. `day_ms` is the length of a day in the market's own time.
    """

    def __init__(
        self, audience: Audience, start_ms: int, day_ms: int, rng: np.random.Generator
    ) -> None:
        self._audience, self._day_ms, self._rng = audience, day_ms, rng
        self._cap = math.inf if audience.frequency_cap is None else audience.frequency_cap
        exclusion = audience.exclusion
        self._exclusion_ms = exclusion / MILLISECOND * day_ms / DAY_MS if exclusion else 0
        self._excluded_until: dict[int, float] = {}
        self._coming_purchases: list[tuple[int, int]] = []
        self._day_end_ms = start_ms
        self._wins_today: defaultdict[int, int] = defaultdict(int)
        self._recent_wins: defaultdict[int, deque[int]] = defaultdict(deque)
        self._first_win_ms: dict[int, int] = {}
        self._happens = np.empty(0, bool)
        self._withheld: list[pa.Table] = []

    def restrict(self, auctions: Auctions, bids: np.ndarray) -> np.ndarray:
        """Zeroes the bids on users who are capped or have just bought, and notes each win."""
        assert auctions.user_id is not None
        purchases, users = auctions.if_won, label_numbers(auctions.user_id)
        pairs = users * len(auctions.campaigns) + auctions.campaign
        bought = list(
            zip(purchases.time.tolist(), label_numbers(purchases.key).tolist(), strict=True)
        )
        by_auction = defaultdict(list)
        for purchase, row in enumerate(purchases.auction.tolist()):
            by_auction[row].append(purchase)
        luck, self._happens = self._rng.random(len(bought)), purchases.auction < 0
        for purchase in by_auction[-1]:
            heapq.heappush(self._coming_purchases, bought[purchase])

        columns = auctions.time, users, pairs, is_won(auctions, bids)
        allowed = np.ones(len(bids), bool)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        for row, (time, user, pair, wins) in enumerate(rows):
            self._advance(time)
            if time <= self._excluded_until.get(user, 0) or self._wins_today[pair] >= self._cap:
                allowed[row] = False
            elif wins:
                strength = self._audience.wear_out ** self._note_win(time, user, pair)
                for purchase in by_auction.get(row, ()):
                    if luck[purchase] < strength:
                        self._happens[purchase] = True
                        heapq.heappush(self._coming_purchases, bought[purchase])
        return np.where(allowed, bids, 0.0)

    def answer(self, auctions: Auctions, bids: np.ndarray) -> Events:
        """The events of the round just restricted, less the orders worn away or never logged."""
        events = replace(auctions, if_won=auctions.if_won.where(self._happens)).answer(bids)
        if self._audience.logged_orders == "all":
            return events
        orders = pa.concat_tables([*self._withheld, events.conversions]).combine_chunks()
        buyers = label_numbers(orders["key"].combine_chunks()).tolist()
        first_win_ms = np.array([self._first_win_ms.get(user, np.inf) for user in buyers])
        if self._audience.logged_orders == "ever_won":
            # A user's earlier orders join the log in the round of their first win.
            logged = np.isfinite(first_win_ms)
            self._withheld = [orders.filter(pa.array(~logged))]
        else:
            logged = orders["time"].to_numpy() >= first_win_ms
        return events._replace(conversions=orders.filter(pa.array(logged)))

    def _note_win(self, time_ms: int, user: int, pair: int) -> int:
        """Gives the pair's frequency: its earlier wins in the last 24 hours."""
        self._first_win_ms.setdefault(user, time_ms)
        self._wins_today[pair] += 1
        recent = self._recent_wins[pair]
        recent.append(time_ms)
        while recent[0] <= time_ms - self._day_ms:
            recent.popleft()
        return len(recent) - 1

    def _advance(self, time_ms: int) -> None:
        while self._coming_purchases and self._coming_purchases[0][0] < time_ms:
            bought_ms, user = heapq.heappop(self._coming_purchases)
            self._excluded_until[user] = bought_ms + self._exclusion_ms
        if time_ms > self._day_end_ms:
            self._day_end_ms = time_ms + (self._day_end_ms - time_ms) % self._day_ms
            self._wins_today.clear()

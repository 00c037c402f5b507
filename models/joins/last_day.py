"""Counts what each auction's user met in the day before it, from a sketch of recent auctions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.columns import Block, Flags, Hashes, added_column
from ..base.hashing import NO_ID
from ..base.packing import stored
from ..base.sorting import order_by, search, spans
from ..rules.durations import DAY_MS
from ..rules.rules import Rules
from .aggregates import ZERO_BID
from .bid_win import AFTER_A_GAP, AFTER_YESTERDAY, AGAIN_TODAY, HELD_OUT, WON, Auctions

_CAMPAIGN_BITS = np.uint64((1 << 32) - 1)


@stored("CampaignVisits")
@dataclass(frozen=True)
class Visits(Block):
    """Auctions by their own time. A user who shares a hash with another looks a little busier."""

    pair: Hashes
    """Half of the user's hash, and then half of the campaign's."""
    was_bid_on: Flags
    won: Flags
    held_out: Flags = added_column(False)

    @staticmethod
    def of(auctions: Auctions) -> "Visits":
        campaigns, won = auctions.label.campaigns(), auctions.arm == WON
        campaign = campaigns.names.hashes[campaigns.codes]
        pair = auctions.key & ~_CAMPAIGN_BITS | campaign & _CAMPAIGN_BITS
        was_bid_on = won | (auctions.step != ZERO_BID)
        return Visits(auctions.time, pair, was_bid_on, won, auctions.arm == HELD_OUT)

    def order(self) -> np.ndarray:
        return order_by(self.pair, self.arrival, np.arange(len(self)))

    def between(self, start: np.ndarray, stop: np.ndarray, users: np.ndarray) -> np.ndarray:
        """[field of `LastDay`, row]: the counts in spans of these rows, which are in `order`."""
        bids, wins = (np.append(0, flags.cumsum()) for flags in (self.was_bid_on, self.won))
        first = np.searchsorted(self.pair, users & ~_CAMPAIGN_BITS)
        last = np.searchsorted(self.pair, users | _CAMPAIGN_BITS, "right")
        return np.array([bids[stop] - bids[start], wins[stop] - wins[start], last - first])

    def latest(self, stop: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        """Each pair's row before `stop`: twice its time, plus 1 if held out. With none it is 0."""
        is_own = np.append(NO_ID, self.pair)[stop] == pairs
        return np.append(0, 2 * self.arrival + self.held_out)[stop] * is_own


class LastDay(NamedTuple):
    """[auction]"""

    bids: np.ndarray
    """Its campaign's on its user. Zero bids do not count: a busy user who is cheap and still under
    the cap would then be a buyer whom the bidder had left alone, and earlier orders would lie."""
    wins: np.ndarray
    auctions: np.ndarray
    """At least as many as its user had in all campaigns."""
    visit: np.ndarray
    switched: np.ndarray
    """Both are as in `Auctions`."""


def activity_ms(rules: Rules) -> int:
    """A day, or as long as auctions are kept."""
    return min(DAY_MS, rules.open_ms)


def visit_ms(rules: Rules) -> int:
    """A day, or less where that leaves orders between windows, or auctions are not kept for two."""
    return max(min(DAY_MS, rules.window_ms, rules.open_ms // 2), 1)


def sketch(auctions: Auctions) -> Visits:
    visits = Visits.of(auctions)
    return visits[visits.order()]


def count_last_day(auctions: Auctions, sketches: Iterable[Visits], rules: Rules) -> LastDay:
    """Among the `auctions` themselves, and those that earlier steps have sketched."""
    own = Visits.of(auctions)
    own = own[order := own.order()]
    since = own.arrival - activity_ms(rules)
    start = search(own.pair, own.arrival, own.pair, since)
    stop = np.arange(len(own))
    counts, latest = own.between(start, stop, own.pair), own.latest(stop, own.pair)
    for visits in sketches if len(own) else ():
        start, stop = spans(visits.pair, visits.arrival, own.pair, since, own.arrival)
        counts += visits.between(start, stop, own.pair)
        latest = np.maximum(latest, visits.latest(stop, own.pair))
    days_ago = own.arrival // visit_ms(rules) - (latest >> 1) // visit_ms(rules)
    visit = np.array([AGAIN_TODAY, AFTER_YESTERDAY, AFTER_A_GAP], np.int8)[days_ago.clip(0, 2)]
    switched = (latest >> 1 >= since) & (latest & 1 != own.held_out)
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    bids, wins, in_all = counts[:, place]
    return LastDay(bids, wins, in_all, visit[place], switched[place])

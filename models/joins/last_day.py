"""Counts what each auction's user met in the day before it, from a sketch of recent auctions."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..base.columns import Block, Flags, Hashes
from ..base.packing import stored
from ..base.sorting import order_by, search, spans
from ..rules.durations import DAY_MS
from ..rules.rules import Rules
from .aggregates import ZERO_BID
from .bid_win import WON, Auctions

_CAMPAIGN_BITS = np.uint64((1 << 32) - 1)


@stored("CampaignVisits")
@dataclass(frozen=True)
class Visits(Block):
    """Auctions by their own time. A user who shares a hash with another looks a little busier."""

    pair: Hashes
    """Half of the user's hash, and then half of the campaign's."""
    was_bid_on: Flags
    won: Flags

    @staticmethod
    def of(auctions: Auctions) -> "Visits":
        campaigns, won = auctions.label.campaigns(), auctions.arm == WON
        campaign = campaigns.names.hashes[campaigns.codes]
        pair = auctions.key & ~_CAMPAIGN_BITS | campaign & _CAMPAIGN_BITS
        return Visits(auctions.time, pair, won | (auctions.step != ZERO_BID), won)

    def order(self) -> np.ndarray:
        return order_by(self.pair, self.arrival, np.arange(len(self)))

    def between(self, start: np.ndarray, stop: np.ndarray, users: np.ndarray) -> np.ndarray:
        """[field of `LastDay`, row]: the counts in spans of these rows, which are in `order`."""
        bids, wins = (np.append(0, flags.cumsum()) for flags in (self.was_bid_on, self.won))
        first = np.searchsorted(self.pair, users & ~_CAMPAIGN_BITS)
        last = np.searchsorted(self.pair, users | _CAMPAIGN_BITS, "right")
        return np.array([bids[stop] - bids[start], wins[stop] - wins[start], last - first])


class LastDay(NamedTuple):
    """[auction]"""

    bids: np.ndarray
    """Its campaign's on its user. Zero bids do not count: a busy user who is cheap and still under
    the cap would then be a buyer whom the bidder had left alone, and earlier orders would lie."""
    wins: np.ndarray
    auctions: np.ndarray
    """At least as many as its user had in all campaigns."""


def activity_ms(rules: Rules) -> int:
    """A day, or as long as auctions are kept."""
    return min(DAY_MS, rules.open_ms)


def sketch(auctions: Auctions) -> Visits:
    visits = Visits.of(auctions)
    return visits[visits.order()]


def count_last_day(auctions: Auctions, sketches: Iterable[Visits], rules: Rules) -> LastDay:
    """Among the `auctions` themselves, and those that earlier steps have sketched."""
    own = Visits.of(auctions)
    own = own[order := own.order()]
    since = own.arrival - activity_ms(rules)
    start = search(own.pair, own.arrival, own.pair, since)
    counts = own.between(start, np.arange(len(own)), own.pair)
    for visits in sketches if len(own) else ():
        start, stop = spans(visits.pair, visits.arrival, own.pair, since, own.arrival)
        counts += visits.between(start, stop, own.pair)
    unsorted = np.empty_like(counts)
    unsorted[:, order] = counts
    return LastDay(*unsorted)

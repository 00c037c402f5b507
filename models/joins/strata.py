"""Strata: the auctions that are alike in our own bid, and in their user's last day.

Frequency matters where ads wear out. Activity matters under a frequency cap: busy users whom rivals
price low reach it first, so of those still bid on, the losers are the busier, and busy users buy
more. Zero bids do not count as activity: a busy user with no wins would then be either dear or a
buyer whom the bidder had left alone, and the wins among those would go to the buyers.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..base.columns import Block
from ..base.hashing import mix
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import order_by, spans
from ..rules.durations import DAY_MS
from ..rules.rules import Rules
from .aggregates import UNKNOWN_BID

BID_LEVELS = 1 << 12
_STEPS_PER_LEVEL = 5
_ACTIVITY_EDGES = np.array([1, 2, 3, 5, 9, 17, 33])

STRATA = BID_LEVELS * (len(_ACTIVITY_EDGES) + 1)
UNKNOWN_STRATUM = UNKNOWN_BID // _STEPS_PER_LEVEL + BID_LEVELS // 2

FREQUENCIES = np.array([0, 1, 2, 3, 5, 9])
"""The fewest wins in the last day that each level of frequency holds."""
UNCOUNTED = len(FREQUENCIES)
"""The last level, for auctions that were stored without their frequency."""
LEVELS = UNCOUNTED + 1


def stratum_of(step: np.ndarray, activity: np.ndarray) -> np.ndarray:
    bid = step.astype(np.int32) // _STEPS_PER_LEVEL + BID_LEVELS // 2
    return (activity.astype(np.int32) * BID_LEVELS + bid).astype(np.int16)


def activity_of(auctions: np.ndarray) -> np.ndarray:
    """The level of each count of a user's auctions in the last day."""
    return np.searchsorted(_ACTIVITY_EDGES, auctions, "right").astype(np.int8)


def frequency_of(wins: np.ndarray) -> np.ndarray:
    """The level of each count of a campaign's wins of a user in the last day."""
    return np.searchsorted(FREQUENCIES[1:], wins, "right").astype(np.int8)


@stored("Visits")
@dataclass(frozen=True)
class Visits(Block):
    """A sketch of auctions: the hour, and half of the user's hash, in order of both.

    A win has a second row, with its exact time and a hash of its user and campaign. So has a zero
    bid, under a third hash. A user who shares a hash with another looks a little busier.
    """

    user: Annotated[np.ndarray, np.uint32]

    @staticmethod
    def of(
        key: np.ndarray,
        time: np.ndarray,
        label: Labels,
        won: np.ndarray,
        passed: np.ndarray,
        rules: Rules,
    ) -> "Visits":
        hour = _hour_of(time, rules)
        visits = Visits(
            arrival=np.r_[hour, time[won], hour[passed]],
            user=_half(np.r_[key, _in_campaign(key[won], label[won]), mix(key[passed])]),
        )
        return visits[order_by(visits.user, visits.arrival, visits.user)]


def activity_ms(rules: Rules) -> int:
    """A day, or as long as auctions are kept, less the hour that a count may start early."""
    return min(DAY_MS, rules.open_ms * 24 // 25)


def count_last_day(
    key: np.ndarray,
    time: np.ndarray,
    label: Labels,
    won: np.ndarray,
    passed: np.ndarray,
    before: Iterable[Visits],
    rules: Rules,
) -> np.ndarray:
    """[(auctions, wins, zero bids), auction]: its user's, among these and the ones `before`.

    Auctions count from the start of this hour a day ago. Wins count only in the same campaign.
    """
    day_ago = time - activity_ms(rules)
    counters = [
        _Counter(key, time, _hour_of(day_ago, rules), np.ones(len(key), bool)),
        _Counter(_in_campaign(key, label), time, day_ago, won),
        _Counter(mix(key), time, _hour_of(day_ago, rules), passed),
    ]
    for visits in before if len(key) else ():
        for counter in counters:
            counter.add(visits)
    return np.array([counter.counts() for counter in counters])


class _Counter:
    """For each row, the earlier `counted` rows of its key, from its own time `since`."""

    def __init__(
        self, key: np.ndarray, time: np.ndarray, since: np.ndarray, counted: np.ndarray
    ) -> None:
        self._order = order = order_by(key >> 32, time, np.arange(len(key)))
        self._user, self._since, self._time = _half(key[order]), since[order], time[order]
        so_far = np.cumsum(counted[order]) - counted[order]
        start, _ = spans(self._user, self._time, self._user, self._since, self._time)
        self._counts = so_far - so_far[start]

    def add(self, visits: Visits) -> None:
        start, stop = spans(visits.user, visits.arrival, self._user, self._since, self._time)
        self._counts += stop - start

    def counts(self) -> np.ndarray:
        counts = np.empty_like(self._counts)
        counts[self._order] = self._counts
        return counts


def _in_campaign(key: np.ndarray, label: Labels) -> np.ndarray:
    campaigns = label.campaigns()
    return mix(key + campaigns.names.hashes[campaigns.codes])


def _half(key: np.ndarray) -> np.ndarray:
    return (key >> 32).astype(np.uint32)


def _hour_of(time: np.ndarray, rules: Rules) -> np.ndarray:
    return time - time % max(activity_ms(rules) // 24, 1)

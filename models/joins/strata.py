"""Strata: the auctions that are alike in our own bid, and in how busy their user has just been.

Activity matters under a frequency cap. Busy users whom rivals price low reach it first, so of those
still bid on, the losers are the busier, and the busy buy more.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from ..base.columns import Block
from ..base.packing import stored
from ..base.sorting import order_by, spans
from ..rules.durations import DAY_MS
from ..rules.rules import Rules
from .aggregates import UNKNOWN_BID

BID_LEVELS = 1 << 12
_STEPS_PER_LEVEL = 5
_ACTIVITY_MS, _ACTIVITY_STEPS = DAY_MS, 24
_ACTIVITY_EDGES = np.array([1, 2, 3, 5, 9, 17, 33])

STRATA = BID_LEVELS * (len(_ACTIVITY_EDGES) + 1)
UNKNOWN_STRATUM = UNKNOWN_BID // _STEPS_PER_LEVEL + BID_LEVELS // 2
"""That of the auctions which format 1 stored."""


def stratum_of(step: np.ndarray, activity: np.ndarray) -> np.ndarray:
    bid = step.astype(np.int32) // _STEPS_PER_LEVEL + BID_LEVELS // 2
    return (activity.astype(np.int32) * BID_LEVELS + bid).astype(np.int16)


def activity_of(earlier: np.ndarray) -> np.ndarray:
    """The level of each count from `count_earlier`."""
    return np.searchsorted(_ACTIVITY_EDGES, earlier, "right").astype(np.int8)


@stored("Visits")
@dataclass(frozen=True)
class Visits(Block):
    """A sketch of auctions, 4 bytes each once compressed: the hour, and half of the user's hash.

    They are in order of both. A user who shares that half with another looks a little busier, won
    or lost.
    """

    user: Annotated[np.ndarray, np.uint32]

    @staticmethod
    def of(key: np.ndarray, time: np.ndarray, rules: Rules) -> "Visits":
        visits = Visits(_hour_of(time, rules), (key >> 32).astype(np.uint32))
        return visits[order_by(visits.user, visits.arrival, visits.user)]


def activity_ms(rules: Rules) -> int:
    return min(_ACTIVITY_MS, rules.window_ms)


def count_earlier(
    key: np.ndarray, time: np.ndarray, before: Iterable[Visits], rules: Rules
) -> np.ndarray:
    """For each auction, its user's earlier ones since the start of this hour a day ago."""
    order = order_by(key >> 32, time, np.arange(len(key)))
    user, time = (key[order] >> 32).astype(np.uint32), time[order]
    since = _hour_of(time - activity_ms(rules), rules)
    counts = np.arange(len(key)) - spans(user, time, user, since, time)[0]
    for visits in before if len(key) else ():
        start, stop = spans(visits.user, visits.arrival, user, since, time)
        counts += stop - start
    earlier = np.empty_like(counts)
    earlier[order] = counts
    return earlier


def _hour_of(time: np.ndarray, rules: Rules) -> np.ndarray:
    return time - time % max(activity_ms(rules) // _ACTIVITY_STEPS, 1)

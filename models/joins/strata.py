"""Strata: the auctions that are alike in our own bid, and in how busy their user has just been.

Activity matters under a frequency cap. Busy users whom rivals price low reach it first, so of those
still bid on, the losers are the busier, and the busy buy more.
"""

import numpy as np

from ..base.sorting import spans
from .aggregates import UNKNOWN_BID

BID_LEVELS = 1 << 12
_STEPS_PER_LEVEL = 5
_ACTIVITY_MS = 86_400_000
_ACTIVITY_EDGES = np.array([1, 2, 3, 5, 9, 17, 33])

STRATA = BID_LEVELS * (len(_ACTIVITY_EDGES) + 1)
UNKNOWN_STRATUM = UNKNOWN_BID // _STEPS_PER_LEVEL + BID_LEVELS // 2
"""That of the auctions which format 1 stored."""


def stratum_of(step: np.ndarray, activity: np.ndarray) -> np.ndarray:
    bid = step.astype(np.int32) // _STEPS_PER_LEVEL + BID_LEVELS // 2
    return (activity.astype(np.int32) * BID_LEVELS + bid).astype(np.int16)


def activity_of(user: np.ndarray, time: np.ndarray, rows: np.ndarray, window_ms: int) -> np.ndarray:
    """Each of `rows`' level of earlier auctions within a day. All are sorted by user and time."""
    since = time[rows] - min(_ACTIVITY_MS, window_ms)
    start, _ = spans(user, time, user[rows], since, time[rows])
    return np.searchsorted(_ACTIVITY_EDGES, rows - start, "right")

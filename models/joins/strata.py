"""Strata: the auctions that are alike in our own bid, and in their user's last day.

Frequency matters where ads wear out. Activity matters once frequency does: of users who were won as
often, the cheap ones had fewer auctions, and busy users buy more. Only bids above zero count, since
only those could have been won.
"""

import numpy as np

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


def activity_of(bids: np.ndarray) -> np.ndarray:
    """The level of each count of a campaign's bids on a user in the last day."""
    return np.searchsorted(_ACTIVITY_EDGES, bids, "right").astype(np.int8)


def frequency_of(wins: np.ndarray) -> np.ndarray:
    """The level of each count of a campaign's wins of a user in the last day."""
    return np.searchsorted(FREQUENCIES[1:], wins, "right").astype(np.int8)

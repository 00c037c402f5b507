"""Strata: the auctions that are alike in our own bid, and in how busy their user has lately been.

Activity matters under a frequency cap: busy users whom rivals price low reach it first, so of those
still bid on, the losers are the busier, and busy users buy more. Frequency is no part of a stratum,
since it follows from the user's price: of users who were won as often, the dear ones had the higher
bids, and so are the likelier buyers.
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
_BANDS = np.array([0, 1, 1, 2, 3, 4, 5, 5])


def stratum_of(step: np.ndarray, activity: np.ndarray) -> np.ndarray:
    bid = step.astype(np.int32) // _STEPS_PER_LEVEL + BID_LEVELS // 2
    return (activity.astype(np.int32) * BID_LEVELS + bid).astype(np.int16)


def middle_step(step: np.ndarray) -> np.ndarray:
    """Of the steps that share each one's stratum."""
    return step - step % _STEPS_PER_LEVEL + _STEPS_PER_LEVEL // 2


def band_of(stratum: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Levels of activity, in as many bands as frequency has levels. The last is `UNCOUNTED`."""
    return np.where(frequency == UNCOUNTED, UNCOUNTED, _BANDS[stratum // BID_LEVELS])


def activity_of(bids: np.ndarray) -> np.ndarray:
    """The level of each count of a campaign's bids on a user in the last day."""
    return np.searchsorted(_ACTIVITY_EDGES, bids, "right").astype(np.int8)


def frequency_of(wins: np.ndarray) -> np.ndarray:
    """The level of each count of a campaign's wins of a user in the last day."""
    return np.searchsorted(FREQUENCIES[1:], wins, "right").astype(np.int8)

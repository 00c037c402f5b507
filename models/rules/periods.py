"""Periods of time, as [period, (start, end)]. Like a round, one holds its end and not its start."""

from typing import NamedTuple

import numpy as np

from .rules import Rules

NO_PERIODS = np.zeros((0, 2), np.int64)
ENDLESS = 1 << 60
"""The end of a period that is still going on."""


class Blackouts(NamedTuple):
    """The periods from which a campaign learns nothing."""

    wins: np.ndarray = NO_PERIODS
    """Auctions that settled in these may have been won or lost."""
    orders: np.ndarray = NO_PERIODS
    """Orders that arrived in these are only some of those that should have."""
    excluded: np.ndarray = NO_PERIODS
    """The times of `exclude`, as far as it was set when they passed. They are in `orders` too."""
    wins_decided_ms: int = ENDLESS
    """Later times may yet turn out to be in a blackout of wins."""
    decided_ms: int = ENDLESS
    """The same, for either kind."""


def within(times: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """`periods` are `merged`."""
    return np.searchsorted(periods.ravel(), times) % 2 == 1


def overlaps(periods: np.ndarray, span: tuple[int, int]) -> bool:
    return bool(((periods[:, 0] < span[1]) & (periods[:, 1] > span[0])).any())


def merged(*periods: np.ndarray) -> np.ndarray:
    """The same times, in order, with those that overlap or touch as one."""
    rows = np.concatenate(periods)
    start, end = rows[np.argsort(rows[:, 0])].T
    end = np.maximum.accumulate(end)
    apart = np.flatnonzero(start[1:] > end[:-1])
    return np.c_[np.append(start[:1], start[apart + 1]), np.append(end[apart], end[-1:])]


def excluded(rules: Rules) -> np.ndarray:
    """The times of `exclude`, which as written hold their starts, as a calendar's days do."""
    return merged(np.array(rules.exclusions, np.int64).reshape(-1, 2) - 1)

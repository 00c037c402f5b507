"""Notices when a stream's amounts change their unit, as from dollars to cents."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored

VALUE_JUMP, BID_JUMP = 25.0, 300.0
"""Our own bids may fall far, but another price unit is a thousand times off."""

_RECENT, _ERRORS = 12, 5.0


@stored("Level")
@dataclass
class Level:
    """Each slot has one vote, its mean log amount, so that no batch of odd ones decides."""

    recent: np.ndarray = field(default_factory=lambda: np.zeros(0))
    earlier: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """The votes before those: their number, sum, and sum of squares."""

    def jumps(self, logs: float, count: float, ratio: float) -> bool:
        """Takes a slot's sum of `count` logs. Says whether amounts have moved by over `ratio`."""
        if count <= 0:
            return False
        votes = np.append(self.recent, logs / count)
        self.earlier += (votes[:-_RECENT, None] ** np.arange(3)).sum(axis=0)
        self.recent = votes[-_RECENT:]
        if self.earlier[0] < 2 * _RECENT:
            return False
        mean, square = self.earlier[1:] / self.earlier[0]
        variance = max(square - mean**2, 0) * (1 / _RECENT + 1 / self.earlier[0])
        return bool(abs(self.recent.mean() - mean) > max(np.log(ratio), _ERRORS * variance**0.5))

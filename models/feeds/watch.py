"""Finds the gaps in one stream, by Page's cumulative sum of log likelihood ratios."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..rules.durations import DAY_MS
from ..rules.periods import ENDLESS, NO_PERIODS

BROKEN_SHARE = 0.25
"""What a broken feed is taken to bring. Evidence for a gap mounts under 54% of what is expected."""
OPEN_AT = 12.0
LASTING_MS = 3 * DAY_MS
"""A change that has stood for this long is believed."""

_CLOSE_AT = 7.0
_LASTING_SILENCE_MS = 7 * DAY_MS
_KEPT_GAPS = 1000


@stored("Watch")
@dataclass
class Watch:
    gaps: np.ndarray = field(default_factory=NO_PERIODS.copy)
    """Periods. One that is open is `ENDLESS`."""
    evidence: float = 0.0
    """That a gap has begun, or that the open one has ended."""
    since_ms: int = 0
    """When that would have been."""
    shortfall: float = 0.0
    """The events expected since then, less those seen."""
    missing: float = 0.0
    """The same, over the last gap."""
    heard_ms: int = 0
    """When an event last came."""
    due_ms: int = 0
    """When one was last expected."""

    @property
    def is_open(self) -> bool:
        return bool(len(self.gaps) and self.gaps[-1, 1] == ENDLESS)

    @property
    def is_suspect(self) -> bool:
        return self.evidence > 0 and not self.is_open

    @property
    def has_lasted(self) -> bool:
        """Whether the open gap is too old to be one. A feed that says nothing is given longer."""
        if not self.is_open:
            return False
        age = self.due_ms - self.gaps[-1, 0]
        is_silent = self.due_ms - self.heard_ms > DAY_MS
        return bool(age >= (_LASTING_SILENCE_MS if is_silent else LASTING_MS))

    def judge(self, slot: tuple[int, int], seen: float, expected: float, dispersion: float) -> None:
        """Weighs one slot's count. `dispersion` is its variance over a Poisson count's."""
        start_ms, end_ms = slot
        if self.evidence == 0:
            self.since_ms, self.shortfall = start_ms, 0.0
        self.since_ms = max(self.since_ms, end_ms - LASTING_MS)
        self.heard_ms, self.due_ms = end_ms if seen else self.heard_ms, end_ms
        for_gap = (seen * math.log(BROKEN_SHARE) + (1 - BROKEN_SHARE) * expected) / dispersion
        self.evidence = max(self.evidence + (-for_gap if self.is_open else for_gap), 0.0)
        self.shortfall += expected - seen
        if self.is_open and self.evidence == 0:
            self.missing += self.shortfall
        elif self.is_open and self.evidence >= _CLOSE_AT:
            self.close(self.since_ms)
        elif not self.is_open and self.evidence >= OPEN_AT:
            self.gaps = np.vstack([self.gaps[-_KEPT_GAPS:], [self.since_ms, ENDLESS]])
            self.evidence, self.missing = 0.0, self.shortfall

    def close(self, end_ms: int) -> None:
        """Gives the last gap an end. One that then holds no time is forgotten."""
        self.evidence *= not self.is_open
        self.gaps = np.vstack([self.gaps[:-1], [self.gaps[-1, 0], end_ms]])
        self.gaps = self.gaps[self.gaps[:, 0] < self.gaps[:, 1]]

    def settle(self, usual: np.ndarray, draft: np.ndarray) -> None:
        """What the `draft` has taken in becomes `usual` once it is cleared, and a gap drops it."""
        if self.is_open:
            draft[:] = usual
        elif not self.is_suspect:
            usual[:] = draft

    def listed(self) -> np.ndarray:
        """The gaps, with an open one as far as it is known."""
        return np.minimum(self.gaps, self.due_ms)

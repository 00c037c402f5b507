"""Keeps what has lately been noticed in the input, from all files, messages and shards."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..events.notes import Key, Notes
from ..rules.durations import DAY_MS

_OF_SOUND_INPUT = ("has", "kept")
"""A note is kept for a day after it was last made. These are for a week, and a run after that."""
_FOR_GOOD = ("conversions", "currency")
"""What has been learned stays in that currency."""
_MOST_NOTES = 10_000
"""Of one topic. The commonest are kept."""

Topics = dict[Key, Counter[Key]]
"""By stream and topic, each note's particulars and its count."""


@stored("Audit")
@dataclass
class Audit:
    keys: tuple[Key, ...] = ()
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """They halve in a day, so that a share is that of late."""
    seen_ms: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    time_ms: int = 0
    campaigns: tuple[str, ...] = ()
    """All that have ever had a bid."""

    def add_campaigns(self, names: Iterable[str]) -> None:
        self.campaigns = tuple(sorted({*self.campaigns, *names}))

    def add(self, notes: Notes, now_ms: int) -> None:
        self.add_campaigns(key[2] for key in notes.keys if key[:2] == ("bids", "campaign"))
        left = max(0.5 ** (max(now_ms - self.time_ms, 0) / DAY_MS), 1e-3)
        held = {
            key: (max(count * left, 1e-9), seen)
            for key, count, seen in zip(
                self.keys, self.counts.tolist(), self.seen_ms.tolist(), strict=True
            )
            if self._lasts(key, seen, now_ms)
        }
        for key, count in zip(notes.keys, notes.counts, strict=True):
            held[key] = held.get(key, (0, 0))[0] + count, now_ms
        kept, taken = [], Counter()
        for key in sorted(held, key=lambda key: (-held[key][0], key)):
            taken[key[:2]] += 1
            if taken[key[:2]] <= _MOST_NOTES:
                kept.append(key)
        self.keys, self.time_ms = tuple(kept), max(now_ms, self.time_ms)
        self.counts = np.array([held[key][0] for key in kept], np.float64)
        self.seen_ms = np.array([held[key][1] for key in kept], np.int64)

    def _lasts(self, key: Key, seen_ms: int, now_ms: int) -> bool:
        if key[1] in _OF_SOUND_INPUT:
            return self.time_ms - seen_ms < 7 * DAY_MS
        return key[:2] == _FOR_GOOD or now_ms - seen_ms < DAY_MS

    def topics(self) -> Topics:
        """Each with its commonest note first."""
        topics: Topics = defaultdict(Counter)
        for key, count in zip(self.keys, self.counts.tolist(), strict=True):
            topics[key[:2]][key[2:]] = count
        return topics

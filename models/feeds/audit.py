"""Keeps what has lately been noticed in the input, from all files, messages and shards."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..events.notes import Key, Notes
from ..rules.durations import DAY_MS
from ..rules.rules import Rules

_OF_SOUND_INPUT = {
    *("has", "kept", "form", "marked", "matched"),
    *("read", "current", "joined", "settled", "decided", "won", "priced"),
}
"""What faults are measured against. These are kept for a week, and a run after that."""
_FOR_GOOD = ("conversions", "currency")
"""What has been learned stays in that currency."""
_MOST_NOTES, _MOST_EXAMPLES = 10_000, 3
"""Of one topic. The commonest are kept."""

Topics = dict[Key, Counter[Key]]
"""By stream and topic, each note's particulars and its count."""


@stored("Audit")
@dataclass
class Audit:
    """A run on files is judged by its own rows, and a live job by about the last day's.

    There a fault is forgotten once a slot has passed without it.
    """

    keys: tuple[Key, ...] = ()
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0))
    seen_ms: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    time_ms: int = 0
    campaigns: tuple[str, ...] = ()
    """All that have ever had a bid."""

    def add_campaigns(self, names: Iterable[str]) -> None:
        self.campaigns = tuple(sorted({*self.campaigns, *names}))

    def add(self, notes: Notes, now_ms: int, rules: Rules, live: bool) -> None:
        self.add_campaigns(key[2] for key in notes.keys if key[:2] == ("bids", "campaign"))
        left = 0.5 ** (max(now_ms - self.time_ms, 0) / DAY_MS) if live else 0
        earlier = zip(self.keys, self.counts.tolist(), self.seen_ms.tolist(), strict=True)
        held = {
            key: (max(count * left, 1e-9), seen_ms)
            for key, count, seen_ms in earlier
            if self._lasts(key, seen_ms) or (live and now_ms - seen_ms <= rules.slot_ms)
        }
        for key, count in zip(notes.keys, notes.counts, strict=True):
            held[key] = held.get(key, (0, 0))[0] + count, now_ms
        kept, taken = [], Counter()
        for key in sorted(held, key=lambda key: (-held[key][0], key)):
            taken[key[:2]] += 1
            if taken[key[:2]] <= (_MOST_EXAMPLES if key[1] == "example" else _MOST_NOTES):
                kept.append(key)
        self.keys, self.time_ms = tuple(kept), max(now_ms, self.time_ms)
        self.counts = np.array([held[key][0] for key in kept], np.float64)
        self.seen_ms = np.array([held[key][1] for key in kept], np.int64)

    def _lasts(self, key: Key, seen_ms: int) -> bool:
        is_own_kind = key[1] == "kind" and not key[-1]
        is_recent = self.time_ms - seen_ms < 7 * DAY_MS
        return key[:2] == _FOR_GOOD or (is_recent and (key[1] in _OF_SOUND_INPUT or is_own_kind))

    def topics(self) -> Topics:
        """Each with its commonest note first."""
        topics: Topics = defaultdict(Counter)
        for key, count in zip(self.keys, self.counts.tolist(), strict=True):
            topics[key[:2]][key[2:]] = count
        return topics

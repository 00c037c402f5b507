"""The account of what became of every event."""

from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import padded

_FATES = {
    "bids": ("won", "lost", "pending", "duplicate", "rejected"),
    "wins": ("matched", "pending", "duplicate", "rejected"),
    "conversions": ("attributed", "unattributed", "duplicate", "rejected", "pending"),
}
ENTRIES = (
    *((stream, fate) for stream, fates in _FATES.items() for fate in ("read", *fates)),
    *((stream, "filtered") for stream in _FATES),
)
"""A running job stores its counts by position here, so a new entry must come last."""


@stored("Ledger")
@dataclass(frozen=True)
class Ledger:
    """Counts, or changes to them.

    An event is `pending` or `unattributed` from when it is read until a stage moves it on, so
    every sum of ledgers balances.
    """

    counts: np.ndarray = field(default_factory=lambda: np.zeros(len(ENTRIES), np.int64))

    @staticmethod
    def from_stored(counts: np.ndarray) -> "Ledger":
        return Ledger(padded(counts, len(ENTRIES)))

    def __add__(self, other: "Ledger") -> "Ledger":
        return Ledger(self.counts + other.counts)

    @staticmethod
    def reading(stream: str, events: int) -> "Ledger":
        ledger = Ledger()
        ledger.counts[[ENTRIES.index((stream, "read")), _undecided(stream)]] = events
        return ledger

    @staticmethod
    def deciding(stream: str, **fates: int) -> "Ledger":
        ledger = Ledger()
        for fate, events in fates.items():
            ledger.counts[ENTRIES.index((stream, fate))] += events
            ledger.counts[_undecided(stream)] -= events
        return ledger

    @staticmethod
    def of_lines(lines: dict[str, dict[str, int]]) -> "Ledger":
        return Ledger(np.array([lines.get(stream, {}).get(fate, 0) for stream, fate in ENTRIES]))

    def lines(self) -> dict[str, dict[str, int]]:
        lines: dict[str, dict[str, int]] = {stream: {} for stream in _FATES}
        for (stream, fate), count in zip(ENTRIES, self.counts.tolist(), strict=True):
            lines[stream][fate] = count
        return lines


def _undecided(stream: str) -> int:
    return ENTRIES.index((stream, "unattributed" if stream == "conversions" else "pending"))

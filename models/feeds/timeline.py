"""When one stream's events arrived, and so how far it is complete."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.columns import Block, Counts
from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..rules.durations import DAY_MS, HOUR_MS, MINUTE_MS

TELLING = 20
"""A silence means something once this many events should have come."""

FAR_MS = 2 * DAY_MS
"""No stream is waited for longer, and a longer silence may well be one before strays."""

_STRAYS, _FAR_SHARE, _OWN_SHARE = 3, 0.01, 0.05


@stored("Timeline")
@dataclass(frozen=True)
class Timeline(Block):
    """A row for each minute, or hour, that had events, in order. It arrives with its last event."""

    events: Counts

    @classmethod
    def of(cls, arrival: np.ndarray) -> Self:
        return cls(arrival, np.ones(len(arrival), np.int64)).by(MINUTE_MS)

    def __add__(self, other: Self) -> Self:
        return self.concat([self, other]).by(MINUTE_MS)

    @property
    def total(self) -> int:
        return int(self.events.sum())

    @property
    def last_ms(self) -> int:
        return int(self.arrival.max(initial=0))

    def by(self, step_ms: int) -> Self:
        rows, places = distinct(self.arrival // step_ms)
        last = self.arrival[rows]
        np.maximum.at(last, places, self.arrival)
        return type(self)(last, sum_by(places, self.events, len(rows)).astype(np.int64))

    def in_hour_of(self, times: np.ndarray) -> np.ndarray:
        """The events in the hour of each time."""
        hourly = self.by(HOUR_MS)
        hours = np.append(hourly.arrival // HOUR_MS, np.iinfo(np.int64).max)
        row = np.searchsorted(hours, times // HOUR_MS)
        return np.append(hourly.events, 0)[row] * (hours[row] == times // HOUR_MS)

    def continued_by(self, read: Self) -> Self:
        """With what a later run read. That may hold the same files again."""
        again = read[read.arrival <= self.last_ms].by(HOUR_MS)
        more = type(self)(
            again.arrival, np.maximum(again.events - self.in_hour_of(again.arrival), 0)
        )
        return self + more[more.events > 0] + read[read.arrival > self.last_ms]

    def are_strays(self, end_ms: int) -> bool:
        """Whether the events after that time are too few to say how far the stream reaches."""
        after = self[self.arrival > end_ms].total
        return after <= max(_STRAYS, _OWN_SHARE * self.total)

    def ends_before_strays(self, silence_ms: int = 0) -> np.ndarray:
        """The arrivals that only a few events follow, after a telling silence of that length."""
        through = np.cumsum(self.events)
        before, silence, after = through[:-1], np.diff(self.arrival), self.total - through[:-1]
        first = np.searchsorted(through, before - TELLING, "right")
        few = (after <= _STRAYS) & (silence > self.arrival[:-1] - self.arrival[first] + MINUTE_MS)
        far = (after <= _FAR_SHARE * self.total) & (silence > FAR_MS)
        return self.arrival[:-1][(few | far) & (before >= TELLING) & (silence > silence_ms)]

    def expected(self, start_ms: int, end_ms: int) -> float:
        """The events that a later period should bring: as in the same hours of the week before."""
        known = self[self.arrival <= start_ms]
        if known.total < TELLING:
            return 0.0
        # A row's events lie in the hour before its last, and after the row before it.
        begins = np.maximum(
            known.arrival - HOUR_MS, np.append(known.arrival[0], known.arrival[:-1])
        )
        through = np.cumsum(known.events)
        knots = np.c_[begins, known.arrival].ravel(), np.c_[through - known.events, through].ravel()
        lags, first_ms = DAY_MS * np.arange(1, 8), known.arrival[0]
        lags = lags[(start_ms - lags >= first_ms) & (end_ms - lags <= start_ms)]
        if len(lags):
            return float(np.mean(np.diff(np.interp(np.c_[start_ms - lags, end_ms - lags], *knots))))
        return known.total * (end_ms - start_ms) / max(start_ms - first_ms, MINUTE_MS)

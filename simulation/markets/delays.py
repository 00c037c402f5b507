"""How long an ad takes to bring its purchase."""

from dataclasses import dataclass

import numpy as np

from ...models.rules.durations import HOUR_MS


@dataclass(frozen=True)
class Delays:
    """A piecewise linear curve: `shares[i]` of purchases come within `hours[i]`."""

    hours: tuple[float, ...]
    shares: tuple[float, ...]

    def within(self, delay_ms: float) -> float:
        return float(np.interp(delay_ms / HOUR_MS, self.hours, self.shares))

    def draw_ms(self, rng: np.random.Generator, count: int) -> np.ndarray:
        hours = np.interp(rng.random(count), self.shares, self.hours)
        return (hours * HOUR_MS).astype(np.int64)

    def stretched(self, factor: float) -> "Delays":
        return Delays(tuple(hours * factor for hours in self.hours), self.shares)


def truncated(delays: Delays, limit_ms: float) -> Delays:
    """The delays of those purchases that come within a limit."""
    limit = limit_ms / HOUR_MS
    hours = (*(each for each in delays.hours if each < limit), limit)
    shares = np.interp(hours, delays.hours, delays.shares) / delays.within(limit_ms)
    return Delays(hours, tuple(shares.tolist()))


CRITEO = Delays(
    hours=(0, 1 / 30, 1 / 6, 1 / 2, 1, 6, 24, 72, 168, 336, 720),
    shares=(0, 0.014, 0.214, 0.409, 0.488, 0.581, 0.650, 0.741, 0.829, 0.912, 1),
)
"""From click to sale in Criteo's Sponsored Search Conversion Log."""

CONSIDERED = Delays(hours=(0, 1, 24, 72, 168, 336), shares=(0, 0.15, 0.35, 0.6, 0.9, 1))
"""A made-up purchase that people think over for days."""

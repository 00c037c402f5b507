"""What a market is, and how one is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, Protocol

import numpy as np
import pyarrow as pa

from ...messages.errors import InputError
from .auctions import Auctions, label
from .prices import Histogram
from .truth import Truth

MILLISECOND = timedelta(milliseconds=1)


@dataclass(frozen=True)
class Schedule:
    """When the rounds are. They are numbered from 0, and each includes its end."""

    start_ms: int
    round_ms: int
    rounds: int

    @property
    def round(self) -> timedelta:
        return self.round_ms * MILLISECOND

    @property
    def win_timeout(self) -> timedelta:
        """Short beside a round, but never too short for a real network."""
        return max(self.round_ms // 36, 1000) * MILLISECOND

    def end_ms(self, number: int | None = None) -> int:
        """When a round ends; by default, the last one."""
        return self.start_ms + self.round_ms * (self.rounds if number is None else number + 1)

    def times(self, rng: np.random.Generator, number: int, count: int) -> np.ndarray:
        """Sorted timestamps in a round, early enough for their auctions to settle within it."""
        span = max(self.round_ms - 2 * (self.win_timeout // MILLISECOND), self.round_ms // 2)
        return self.end_ms(number - 1) + np.sort(rng.integers(1, span + 1, count))

    def auction_ids(self, number: int, count: int) -> pa.Array:
        """Ids that no other round shares, even in a later run against the same topics."""
        return label(f"a{self.end_ms(number) // 100:x}-", np.arange(count))


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The size and seed of a market. What is left as None, the market chooses.

    `auctions` is for one round. A market keeps its shape at any `round`: its attribution window
    and delays stretch or shrink with it. `start` moves up to the next multiple of `round`.
    """

    auction: Literal["first_price", "second_price"] = "second_price"
    seed: int = 0
    rounds: int | None = None
    auctions: int | None = None
    contexts: int | None = None
    round: timedelta | None = None
    start: datetime = datetime(2025, 1, 6, tzinfo=UTC)
    prices: Histogram | None = None

    def __post_init__(self) -> None:
        for name, minimum in {"seed": 0, "rounds": 1, "auctions": 1, "contexts": 1}.items():
            if (value := getattr(self, name)) is not None and value < minimum:
                raise InputError(f"{name} must be at least {minimum}, not {value}.")
        if self.round is not None and self.round < 100 * MILLISECOND:
            raise InputError(f"round must be at least 0.1s, not {self.round.total_seconds()}s.")

    def schedule(self, rounds: int, round: timedelta) -> Schedule:
        """The schedule asked for, given a market's own defaults."""
        round_ms = (self.round or round) // MILLISECOND
        start_ms = -(-int(self.start.timestamp() * 1000) // round_ms) * round_ms
        return Schedule(start_ms, round_ms, self.rounds or rounds)

    def rng(self, number: int = -1) -> np.random.Generator:
        """The random numbers of one round, or by default those that shape the market."""
        return np.random.default_rng([self.seed, number + 1])


class Targeting(Protocol):
    """One bidder's memory of its own wins and its users' purchases, as a frequency cap needs.

    It may also have a method `answer(auctions, bids)`, which stands in for `Auctions.answer`.
    """

    def restrict(self, auctions: Auctions, bids: np.ndarray, /) -> np.ndarray:
        """The bids that are placed, given those intended. Called once a round, in order."""
        ...


class Market(Protocol):
    """A world to bid in. Profits and budgets are scored as if its contexts were equally likely.

    It may also have a method `targeting()`, which gives each bidder a new `Targeting`, or None.
    """

    @property
    def truth(self) -> Truth:
        """Its lifts and prices, and the rules under which a pipeline should read its events."""
        ...

    @property
    def schedule(self) -> Schedule: ...

    @property
    def opening(self) -> np.ndarray:
        """Equally likely bids, in rising order, that every method places until it has learned."""
        ...

    def auctions(self, number: int, /) -> Auctions:
        """One round's auctions: the same whenever they are asked for."""
        ...


MakeMarket = Callable[[Setup], Market]


def new_targeting(market: Market) -> Targeting | None:
    """The targeting of one more bidder, if the market has any."""
    make = getattr(market, "targeting", None)
    return make() if make else None

"""What it takes to win an auction: the distribution of the highest rival bid.

Bids come as an array with one row a context, and every answer has the same shape.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy import special

from ...messages.errors import InputError


class Prices(Protocol):
    """The highest rival bid in each context. A positive bid wins when it is at least that."""

    @property
    def steps(self) -> np.ndarray:
        """The bids at which the chance of winning jumps."""
        ...

    def win_share(self, bids: np.ndarray) -> np.ndarray:
        """The chance that each bid wins."""
        ...

    def second_price_cost(self, bids: np.ndarray) -> np.ndarray:
        """What each bid pays on average under second price, a lost auction counting as zero."""
        ...


@dataclass(frozen=True, eq=False)
class Gumbel:
    """Log prices are Gumbel, with one `location` a context and a `scale` below 1."""

    location: np.ndarray
    scale: float

    def __post_init__(self) -> None:
        if not 0 < self.scale < 1:
            raise ValueError(f"scale must lie between 0 and 1, not {self.scale}.")

    @classmethod
    def around(cls, median: np.ndarray, scale: float) -> "Gumbel":
        return cls(np.log(median) + scale * np.log(np.log(2)), scale)

    @property
    def steps(self) -> np.ndarray:
        return np.empty(0)

    def draw(self, rng: np.random.Generator, context: np.ndarray) -> np.ndarray:
        return np.exp(rng.gumbel(self.location[context], self.scale))

    def win_share(self, bids: np.ndarray) -> np.ndarray:
        return np.exp(-self._rivals_above(bids))

    def second_price_cost(self, bids: np.ndarray) -> np.ndarray:
        shape = 1 - self.scale
        mean_price = np.exp(self.location[:, None]) * special.gamma(shape)
        return mean_price * special.gammaincc(shape, self._rivals_above(bids))

    def _rivals_above(self, bids: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp((self.location[:, None] - np.log(bids)) / self.scale)


@dataclass(frozen=True, eq=False)
class Histogram:
    """Every context draws its prices from one table: `counts[i]` auctions at `steps[i]`."""

    steps: np.ndarray
    counts: np.ndarray

    @property
    def median(self) -> float:
        return float(self.steps[np.searchsorted(self._shares.cumsum(), 0.5)])

    def draw(self, rng: np.random.Generator, context: np.ndarray) -> np.ndarray:
        return rng.choice(self.steps, len(context), p=self._shares)

    def win_share(self, bids: np.ndarray) -> np.ndarray:
        return self._total_up_to(bids, self._shares)

    def second_price_cost(self, bids: np.ndarray) -> np.ndarray:
        return self._total_up_to(bids, self._shares * self.steps)

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.counts / self.counts.sum()

    def _total_up_to(self, bids: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        totals = np.concatenate([[0], amounts.cumsum()])
        return totals[np.searchsorted(self.steps, bids, side="right")] * (bids > 0)


@dataclass(frozen=True, eq=False)
class FixedPrices:
    """Each context has one `price`, which never varies."""

    price: np.ndarray

    @property
    def steps(self) -> np.ndarray:
        return np.unique(self.price)

    def draw(self, rng: np.random.Generator, context: np.ndarray) -> np.ndarray:
        return self.price[context]

    def win_share(self, bids: np.ndarray) -> np.ndarray:
        return (bids >= self.price[:, None]).astype(float)

    def second_price_cost(self, bids: np.ndarray) -> np.ndarray:
        return self.price[:, None] * self.win_share(bids)


@dataclass(frozen=True, eq=False)
class ScaledPrices:
    """Other prices, times `factors[i]` in `shares[i]` of auctions: a user's level, or an hour's."""

    prices: Prices
    factors: np.ndarray
    shares: np.ndarray

    @classmethod
    def lognormal(cls, prices: Prices, spread: float) -> "ScaledPrices":
        """The factor is lognormal, with a log-sd of `spread`."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(21)
        return cls(prices, np.exp(spread * nodes), weights / weights.sum())

    @property
    def steps(self) -> np.ndarray:
        return np.unique(np.outer(self.factors, self.prices.steps))

    def win_share(self, bids: np.ndarray) -> np.ndarray:
        wins = [share * self.prices.win_share(bids / f) for f, share in self._levels]
        return np.sum(wins, axis=0)

    def second_price_cost(self, bids: np.ndarray) -> np.ndarray:
        costs = [share * f * self.prices.second_price_cost(bids / f) for f, share in self._levels]
        return np.sum(costs, axis=0)

    @cached_property
    def _levels(self) -> list[tuple[float, float]]:
        return list(zip(self.factors, self.shares, strict=True))


def floor_price_histogram() -> Histogram:
    """A made-up exchange, on which 45% of auctions clear at one of four floor prices."""
    steps = np.arange(1, 301) / 10
    body = np.exp(-0.5 * (np.log(steps / 7) / 0.7) ** 2) / steps
    counts = 0.55 * body / body.sum()
    for floor, share in {2.0: 0.08, 5.0: 0.14, 7.0: 0.15, 8.0: 0.08}.items():
        counts[np.searchsorted(steps, floor)] += share
    return Histogram(steps, counts)


def read_histogram(path: str | Path) -> Histogram:
    """Reads a JSON file in which `price_counter_train[p]` counts the auctions at price p."""
    wanted = "a JSON object whose price_counter_train lists how many auctions cleared at each price"
    try:
        counts = np.array(json.loads(Path(path).read_bytes())["price_counter_train"], dtype=float)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give {wanted}.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} holds no price histogram. Give {wanted}.") from None
    if counts.ndim != 1 or not np.all(np.isfinite(counts) & (counts >= 0)):
        raise InputError(f"{path} has a count that is not a number from 0 up. Give {wanted}.")
    if counts[1:].sum() <= counts[:1].sum():
        raise InputError(f"{path} has too few auctions at a price above 0. Give {wanted}.")
    return Histogram(np.arange(len(counts), dtype=float), counts)

"""What a bidding method is told, and what it says back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...models.rules.rules import Rules
from ..markets.events import Events
from ..markets.market import Market
from ..markets.prices import Gumbel

_GRID_BIDS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Briefing:
    """All that a method knows before its first auction.

    Two pieces of the truth are here because the paper hands them to some of its methods: `grid`,
    ten bids a context of which one is the best, and `rival_scale`, where prices are Gumbel.
    """

    rules: Rules
    contexts: tuple[str, ...]
    rounds: int
    opening: np.ndarray
    grid: np.ndarray
    rival_scale: float | None


@dataclass(frozen=True, eq=False)
class Advice:
    """A method's view after a round, with a row for each context, in the briefing's order.

    `choices` are equally likely bids, and `bid` is the best one on present knowledge.
    `lift_low` to `lift_high` is a 90% interval. Leave out what the method does not estimate.
    """

    choices: np.ndarray
    lift: np.ndarray | None = None
    lift_low: np.ndarray | None = None
    lift_high: np.ndarray | None = None
    bid: np.ndarray | None = None
    confounded: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class CheckedAdvice(Advice):
    """With what bidlift says of its own errors, which a study sets against the real ones."""

    lift_sd: np.ndarray
    warnings: frozenset[str]
    """Those on any row."""
    mean_lift: float
    """The campaign's own estimate of the mean in which contexts count by `weights`, or alike."""
    mean_lift_sd: float
    """That of a normal with the same 90% interval."""
    weights: np.ndarray | None


class Policy(Protocol):
    """A bidding method."""

    def learn(self, events: Events, until_ms: int, /) -> Advice | None:
        """Takes the events that arrived since the last call. None keeps the present bids."""
        ...


MakePolicy = Callable[[Briefing], Policy]


def brief(market: Market) -> Briefing:
    truth = market.truth
    even = np.quantile(market.opening, np.linspace(0, 1, _GRID_BIDS))
    grid = np.tile(even, (len(truth.contexts), 1))
    nearest = np.abs(grid - truth.best_bid[:, None]).argmin(axis=1)
    grid[np.arange(len(grid)), nearest] = truth.best_bid
    return Briefing(
        rules=truth.rules,
        contexts=truth.contexts,
        rounds=market.schedule.rounds,
        opening=market.opening,
        grid=grid,
        rival_scale=truth.prices.scale if isinstance(truth.prices, Gumbel) else None,
    )

"""What a market knows and a bidder does not: the lifts, and so the profit of any bid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from ...models.rules.rules import Rules
from .prices import Prices


@dataclass(frozen=True, eq=False)
class Truth:
    """Amounts are in the rules' `price_unit`, for one auction. Bids have one row a context."""

    contexts: tuple[str, ...]
    lift: np.ndarray
    prices: Prices
    rules: Rules

    def cost(self, bids: np.ndarray) -> np.ndarray:
        """What each bid pays on average, a lost auction counting as zero."""
        if self.rules.auction == "first_price":
            return bids * self.prices.win_share(bids)
        return self.prices.second_price_cost(bids)

    def profit(self, bids: np.ndarray) -> np.ndarray:
        """What each bid earns on average, over not bidding."""
        return self.lift[:, None] * self.prices.win_share(bids) - self.cost(bids)

    @cached_property
    def best_bid(self) -> np.ndarray:
        """The most profitable bid in each context, when money is unlimited."""
        return self.bid_for(self.lift)

    def bid_for(self, value: np.ndarray) -> np.ndarray:
        """The best bid in each context, were an impression worth `value` there."""
        ceiling = np.clip(value, 0, self.rules.max_bid)[:, None]
        if self.rules.auction == "second_price":
            return ceiling[:, 0]
        if len(self.prices.steps):
            return self._best_of(np.minimum(self.prices.steps, ceiling), value)[:, 0]
        best, half_width = ceiling / 2, ceiling / 2
        for _ in range(4):
            best = self._best_of(
                np.clip(best + half_width * np.linspace(-1, 1, 65), 0, ceiling), value
            )
            half_width = half_width / 32
        return best[:, 0]

    def best_profit_within(self, cost: float) -> float:
        """The most that an auction can earn, over equally likely contexts, at this mean cost."""

        # The dual of the knapsack: exact even where prices jump, since bids may be mixed.
        def bound(pace: float) -> float:
            bids = self.bid_for(pace * self.lift)[:, None]
            return self.profit(bids).mean() + (1 / pace - 1) * (cost - self.cost(bids).mean())

        best_pace = optimize.fminbound(bound, 1e-3, 1)
        return min(bound(float(np.asarray(best_pace))), bound(1))

    def _best_of(self, bids: np.ndarray, value: np.ndarray) -> np.ndarray:
        surplus = (value[:, None] - bids) * self.prices.win_share(bids)
        return np.take_along_axis(bids, surplus.argmax(axis=1)[:, None], axis=1)

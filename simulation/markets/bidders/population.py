"""The users of a bidder's market, and the traits that stay with each."""

import numpy as np

from .scenario import Scenario


class Population:
    """Users are numbered from 0. `basket` and `price_factor` multiply orders and rival bids."""

    def __init__(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self.size = size
        self.score, activity, loyalty, basket, price = rng.standard_normal((5, size))
        log_activity = scenario.activity_spread * activity
        log_buying = (
            scenario.activity_elasticity * log_activity
            + scenario.appetite * self.score
            + scenario.loyalty_spread * loyalty
        )
        self.basket = np.exp(scenario.basket_spread * basket - scenario.basket_spread**2 / 2)
        self.price_factor = np.exp(
            scenario.rival_score_slope * self.score + scenario.price_spread * price
        )
        self._visits, self._orders = np.exp(log_activity).cumsum(), np.exp(log_buying).cumsum()

    def visitors(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The users of so many auctions."""
        return np.searchsorted(self._visits, rng.uniform(0, self._visits[-1], count))

    def buyers(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The users of so many background purchases."""
        return np.searchsorted(self._orders, rng.uniform(0, self._orders[-1], count))

"""The users of a shop, and the traits that stay with each."""

import math

import numpy as np

from .audience import Audience

# More users than this share their traits, so that memory does not grow with a log's length.
_MAX_KINDS = 250_000


class Population:
    """Users are numbered from 0. User `u` lives in context `u % contexts`, unless they roam.

    A trait has one entry for each kind of user. `basket` multiplies order values, `price_factor`
    multiplies rival bids, and `background_orders` is what all users place in one window.
    """

    def __init__(
        self, audience: Audience, users: float, background: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._copies = math.ceil(users / _MAX_KINDS)
        per_context = math.ceil(users / self._copies / len(background))
        self._kinds = per_context * len(background)
        self.size = self._kinds * self._copies

        self.score, activity, basket, price = rng.standard_normal((4, self._kinds))
        self.held_out = rng.random(self._kinds) < audience.holdout
        self.basket = np.exp(audience.basket_spread * basket - audience.basket_spread**2 / 2)
        self.price_factor = np.exp(
            audience.rival_score_slope * self.score + audience.price_spread * price
        )
        visits = np.exp(audience.activity_spread * activity)
        buying = visits**audience.activity_elasticity * np.exp(
            audience.buying_score_slope * self.score + audience.appetite * price
        )
        orders = np.tile(background, per_context) * buying / buying.mean()
        self.background_orders = self.size * float(background.mean())
        self._visits, self._orders = visits.cumsum(), orders.cumsum()

    def kind(self, user: np.ndarray) -> np.ndarray:
        return user % self._kinds

    def visitors(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The users of so many auctions."""
        return self._draw(rng, self._visits, count)

    def buyers(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """The users of so many background purchases."""
        return self._draw(rng, self._orders, count)

    def _draw(self, rng: np.random.Generator, cumulative: np.ndarray, count: int) -> np.ndarray:
        kind = np.searchsorted(cumulative, rng.uniform(0, cumulative[-1], count))
        return kind + self._kinds * rng.integers(self._copies, size=count)

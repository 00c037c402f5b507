"""Carts, which rivals see and our logs do not."""

from datetime import timedelta

import numpy as np

CART_LIFE = timedelta(days=2)
_BOUGHT = 1 / 3


class Carts:
    """All that are full at some time in a span. A cart is bought, if at all, as its life ends."""

    def __init__(
        self, rng: np.random.Generator, users: int, per_ms: float, life_ms: int, span_ms: range
    ) -> None:
        self._first_ms, self._life_ms = span_ms.start - life_ms, life_ms
        self._length_ms = span_ms.stop - self._first_ms
        count = rng.poisson(users * per_ms * self._length_ms)
        self._user = rng.integers(users, size=count)
        self._filled_ms = self._first_ms + rng.integers(self._length_ms, size=count)
        self._bought = rng.random(count) < _BOUGHT
        self._keys = np.sort(self._key(self._user, self._filled_ms))
        self.share_full = -np.expm1(-per_ms * life_ms)

    def is_full(self, user: np.ndarray, time: np.ndarray) -> np.ndarray:
        key = self._key(user, time)
        return np.searchsorted(self._keys, key) > np.searchsorted(self._keys, key - self._life_ms)

    def orders(self, after_ms: int, until_ms: int) -> tuple[np.ndarray, np.ndarray]:
        """The users and times of the carts that are bought between two times."""
        time = self._filled_ms + self._life_ms
        due = self._bought & (time > after_ms) & (time <= until_ms)
        return self._user[due], time[due]

    def _key(self, user: np.ndarray, time: np.ndarray) -> np.ndarray:
        """A number that sorts by user, and then by time."""
        return user * self._length_ms + (time - self._first_ms)

"""A shop's logs hour by hour, for trying the watch on feeds: on hard days, and on broken ones."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from ...models.rules.durations import DAY_MS
from ...models.rules.rules import Rules
from .auctions import Auctions, Purchases, label
from .delays import CRITEO, truncated
from .events import Events

START_MS = 1_767_225_600_000

ByDay = Callable[[np.ndarray], Any]
"""A factor at each of some times, which are in days from the start."""

_CONTEXTS = ("news", "sport", "games", "mail")
_MEDIAN_PRICES = np.array([4.0, 5, 6, 8])
LIFT = 12.0


def steady(_: np.ndarray) -> float:
    return 1.0


def daily_cycle(day: np.ndarray) -> np.ndarray:
    return (1 - 0.7 * np.cos(2 * np.pi * (day - 1 / 6))) / 1.7


def dead_nights(day: np.ndarray) -> np.ndarray:
    return (day % 1 > 0.3) * 1.0


def during(start: float, end: float, factor: float) -> ByDay:
    return lambda day: np.where((day >= start) & (day < end), factor, 1.0)


@dataclass(frozen=True, kw_only=True)
class Shop:
    """A win is worth `LIFT` CPM. Counts are a day's, before `traffic` and `buying` thin them."""

    days: int = 8
    auctions: int = 20_000
    background: float = 500
    effect: float = 0.1
    """The orders that a win causes."""
    auctions_per_user: float = 3
    bid_spread: float = 0.4
    rival_scale: float = 0.5
    sticky: float = 0.0
    """The standard deviation of users' own levels of log price."""
    traffic: ByDay = daily_cycle
    buying: ByDay = daily_cycle
    bids: ByDay = steady
    prices: ByDay = steady

    def rules(self, **changes: Any) -> Rules:
        usual: dict[str, Any] = {
            "round": timedelta(hours=2),
            "attribution_window": timedelta(days=3),
        }
        return Rules(auction="first_price", max_bid=60, **usual | changes)

    def logs(self, seed: int) -> Events:
        """At first price, with no order later than the last day."""
        rng = np.random.default_rng(seed)
        users = int(self.days * self.auctions / self.auctions_per_user)
        day = self._times(rng, self.auctions, self.traffic)
        user, count = rng.integers(users, size=len(day)), len(day)
        context, level = user % len(_CONTEXTS), rng.normal(0, self.sticky, users)[user]
        luck = rng.gumbel(np.log(np.log(2)) * self.rival_scale, self.rival_scale, count)
        price = _MEDIAN_PRICES[context]

        cause = np.flatnonzero(rng.random(count) < self.effect)
        delay = truncated(CRITEO, 3 * DAY_MS).draw_ms(rng, len(cause)) / DAY_MS
        anyway = self._times(rng, self.background, self.buying)
        bought = np.r_[day[cause] + delay, anyway]
        value = LIFT / 1000 / self.effect * rng.lognormal(-0.18, 0.6, len(bought))
        buyer = label("u", np.r_[user[cause], rng.integers(users, size=len(anyway))])
        auctions = Auctions(
            auction_id=label("a", np.arange(count)),
            time=_ms(day),
            context=context,
            contexts=_CONTEXTS,
            luck=luck,
            rival_bid=price * self.prices(day) * np.exp(luck + level),
            first_price=True,
            if_won=Purchases(_ms(bought), buyer, value, np.r_[cause, np.full(len(anyway), -1)]),
            user_id=label("u", user),
        )
        bids = price * self.bids(day) * rng.lognormal(0, self.bid_spread, count)
        return Events(
            *(thinned(table, during(self.days, np.inf, 0)) for table in auctions.answer(bids))
        )

    def _times(self, rng: np.random.Generator, a_day: float, share: ByDay) -> np.ndarray:
        day = np.sort(rng.uniform(0, self.days, rng.poisson(self.days * a_day)))
        return day[rng.random(len(day)) < share(day)]


def thinned(table: pa.Table, share: ByDay) -> pa.Table:
    """The events that a feed delivers, if it loses all but a `share` of them."""
    day = (table["time"].to_numpy() - START_MS) / DAY_MS
    return table.filter(pa.array(np.random.default_rng(0).random(len(day)) < share(day)))


def _ms(day: np.ndarray) -> np.ndarray:
    return START_MS + np.ceil(day * DAY_MS).astype(np.int64)


SOUND = {
    "usual": Shop(),
    "dead nights": Shop(traffic=dead_nights, buying=dead_nights),
    "shop shut at night": Shop(buying=dead_nights, background=3000, effect=0.01),
    "a dozen orders a day": Shop(background=10, effect=0.001),
    "paused for two days": Shop(traffic=during(3, 5, 0), background=100),
    "our bids halved": Shop(bids=during(4, np.inf, 0.5), background=100),
    "rivals up by half": Shop(prices=during(4, np.inf, 1.5)),
    "the same, bids all alike": Shop(prices=during(4, np.inf, 1.5), bid_spread=0.03),
    "the same, prices all alike": Shop(prices=during(4, np.inf, 1.5), rival_scale=0.25),
    "prices that follow the day": Shop(prices=lambda day: 0.7 + 0.6 * daily_cycle(day)),
}
"""Logs with no gap of wins or orders."""

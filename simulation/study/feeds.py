"""The shop's logs on hard days and on broken ones, for trying the watch on feeds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from ...models.rules.durations import DAY_MS
from ...models.rules.rules import Rules
from ..markets.audience import Audience, Segment
from ..markets.delays import CRITEO, truncated
from ..markets.events import Events
from ..markets.market import Setup
from ..markets.users import CPM, UserMarket

START_MS = 1_767_225_600_000

ByDay = Callable[[np.ndarray], Any]
"""A factor at each of some times, which are in days from the start."""

_MEDIAN_PRICES = {"news": 4.0, "sport": 5.0, "games": 6.0, "mail": 8.0}
_WINDOW_DAYS = 3
LIFT = 12.0


def steady(_: np.ndarray) -> float:
    return 1.0


def daily_cycle(day: np.ndarray) -> np.ndarray:
    return (1 - 0.7 * np.cos(2 * np.pi * (day - 1 / 6))) / 1.7


def dead_nights(day: np.ndarray) -> np.ndarray:
    return (day % 1 > 0.3) * 1.0


def weekdays(day: np.ndarray) -> np.ndarray:
    """The first day is a Thursday."""
    return daily_cycle(day) * ~np.isin(day % 7 // 1, [2, 3])


def summer_time(day: np.ndarray) -> np.ndarray:
    """Nights are dead, and on the fifth day the clocks go forward."""
    return dead_nights(day + (day >= 4) / 24)


def _dear_days(day: np.ndarray) -> np.ndarray:
    return 0.7 + 0.6 * daily_cycle(day)


def during(start: float, end: float, factor: float) -> ByDay:
    return lambda day: np.where((day >= start) & (day < end), factor, 1.0)


@dataclass(frozen=True, kw_only=True)
class Feeds:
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
    is_open: ByDay = steady
    """Where it is 0, even the orders that ads would bring are not placed."""

    def rules(self, **changes: Any) -> Rules:
        usual: dict[str, Any] = {
            "round": timedelta(hours=2),
            "attribution_window": timedelta(days=_WINDOW_DAYS),
        }
        return Rules(auction="first_price", max_bid=60, holdout=0, **usual | changes)

    def logs(self, seed: int) -> Events:
        """At first price, with no order later than the last day."""
        # The market plays all the days as one round from time 0, which is then moved to START_MS.
        setup = Setup(auction="first_price", seed=seed, start=datetime.fromtimestamp(0, UTC))
        rng = setup.rng(0)
        day = np.sort(rng.uniform(0, self.days, rng.poisson(self.days * self.auctions)))
        day = day[rng.random(len(day)) < self.traffic(day)]
        time = np.ceil(day * DAY_MS).astype(np.int64)
        auctions = UserMarket(self._audience(), setup).auctions_at(rng, 0, time)
        orders = auctions.if_won
        is_buying = rng.random(len(orders.time)) < self.buying(orders.time / DAY_MS)
        orders = orders.where(is_buying | (orders.auction >= 0))
        auctions = replace(
            auctions,
            time=START_MS + time,
            rival_bid=auctions.rival_bid * self.prices(day),
            if_won=replace(orders, time=START_MS + orders.time),
        )
        bids = auctions.choose(np.array([[price] for price in _MEDIAN_PRICES.values()]))
        events = auctions.answer(bids * self.bids(day))
        events = events._replace(conversions=thinned(events.conversions, self.is_open))
        return Events(*(thinned(table, during(self.days, np.inf, 0)) for table in events))

    def _audience(self) -> Audience:
        users = self.days * self.auctions / self.auctions_per_user
        background = self.background * _WINDOW_DAYS / users
        return Audience(
            rounds=1,
            auctions=self.days * self.auctions,
            round=timedelta(days=self.days),
            window=timedelta(days=_WINDOW_DAYS),
            auctions_per_user=self.auctions_per_user,
            segments=tuple(
                Segment(name, background, self.effect, price)
                for name, price in _MEDIAN_PRICES.items()
            ),
            order_value=LIFT / CPM / self.effect,
            delays=truncated(CRITEO, _WINDOW_DAYS * DAY_MS),
            rival_scale=self.rival_scale,
            price_spread=self.sticky,
            bid_noise=self.bid_spread,
        )


def thinned(table: pa.Table, share: ByDay) -> pa.Table:
    """The events that a feed delivers, if it loses all but a `share` of them."""
    day = (table["time"].to_numpy() - START_MS) / DAY_MS
    return table.filter(pa.array(np.random.default_rng(0).random(len(day)) < share(day)))


SOUND = {
    "usual": Feeds(),
    "dead nights": Feeds(traffic=dead_nights, buying=dead_nights),
    "shop shut at night": Feeds(buying=dead_nights, background=3000, effect=0.01),
    "a dozen orders a day": Feeds(background=10, effect=0.001),
    "paused for two days": Feeds(traffic=during(3, 5, 0), background=100),
    "our bids halved": Feeds(bids=during(4, np.inf, 0.5), background=100),
    "rivals up by half": Feeds(prices=during(4, np.inf, 1.5)),
    "the same, bids all alike": Feeds(prices=during(4, np.inf, 1.5), bid_spread=0.03),
    "the same, prices all alike": Feeds(prices=during(4, np.inf, 1.5), rival_scale=0.25),
    "prices that follow the day": Feeds(prices=_dear_days),
    "the same, with dead nights, and then up by half": Feeds(
        traffic=dead_nights,
        buying=dead_nights,
        prices=lambda day: _dear_days(day) * during(4, np.inf, 1.5)(day),
    ),
    "the same, dearest at dawn, with bids and prices all alike": Feeds(
        bid_spread=0.1,
        rival_scale=0.25,
        traffic=dead_nights,
        buying=dead_nights,
        prices=lambda day: _dear_days(day + 0.3) * during(4, np.inf, 1.5)(day),
    ),
    "a tiny shop": Feeds(auctions=150, background=3, effect=0.02),
    "an order every few days": Feeds(auctions=2000, background=0.3, effect=0.0002),
    "weekends off": Feeds(days=12, auctions=5000, traffic=weekdays, is_open=weekdays),
    "weekends off, in a large shop": Feeds(
        days=12, auctions=5000, background=5000, traffic=weekdays, is_open=weekdays
    ),
    "no bids at weekends": Feeds(days=12, auctions=5000, traffic=weekdays),
    "paused for good": Feeds(traffic=during(4, np.inf, 0)),
    "a change of the clocks": Feeds(traffic=summer_time, buying=summer_time),
    "a sale": Feeds(
        background=1500, buying=lambda day: daily_cycle(day) * during(4, 6, 4)(day) / 4
    ),
}
"""Logs with no gap of wins or orders, and nothing to stop a run."""

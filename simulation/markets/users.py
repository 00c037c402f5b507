"""A market of users, who buy in their own time whether or not they see an ad."""

import itertools
import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
from scipy import special

from ...models.rules.durations import DAY_MS
from ...models.rules.rules import Rules
from .auctions import Auctions, Purchases, label
from .audience import Audience
from .market import MILLISECOND, Setup
from .prices import Gumbel, ScaledPrices
from .truth import Truth

CPM = 1000
ORDER_LOG_SD = 0.6


class UserMarket:
    """Each impression adds purchases of its own, on top of the user's background buying.

    Nothing is stored for a user. User `u` lives in context `u % contexts`, and `u // contexts` is
    their rank in the eyes of rival bidders.
    """

    def __init__(self, audience: Audience, setup: Setup) -> None:
        self._audience, self._setup = audience, setup
        self.schedule = setup.schedule(audience.rounds, audience.round)
        stretch = self.schedule.round / audience.round
        self._delays = audience.delays.stretched(stretch)
        self._window_ms = max(audience.window * stretch // MILLISECOND, 1)

        segments = audience.draw_segments(setup.rng(), setup.contexts)
        self._background, self._effect, median_price = np.array([s[1:] for s in segments]).T
        self._prices = audience.histogram or Gumbel.around(median_price, audience.rival_scale)
        self._traffic = self._plan_traffic()
        self._ranks = math.ceil(self._traffic.sum() / audience.auctions_per_user / len(segments))
        self.opening = (
            np.geomspace(*audience.opening, audience.opening_bids) * audience.median_price
        )
        self.truth = self._with_budget(self._truth(tuple(s.name for s in segments), stretch))

    def auctions(self, number: int) -> Auctions:
        rng, count = self._setup.rng(number), int(self._traffic[number])
        time = self.schedule.times(rng, number, count)
        user = self._visitors(rng, number)
        rank, context = np.divmod(user, len(self._effect))
        rival_bid = self._prices.draw(rng, context)
        if spread := self._audience.price_spread:
            rival_bid *= np.exp(spread * special.ndtri((rank + 0.5) / self._ranks))
        return Auctions(
            auction_id=self.schedule.auction_ids(number, count),
            time=time,
            context=context,
            contexts=self.truth.contexts,
            luck=rng.random(count),
            rival_bid=rival_bid,
            first_price=self._setup.auction == "first_price",
            if_won=self._purchases(rng, number, user, time),
            user_id=label("u", user),
            held_out=_uniform_hash(user) < self._audience.holdout
            if self._audience.holdout
            else None,
            tells_min_to_win=self._audience.tells_min_to_win,
        )

    def _plan_traffic(self) -> np.ndarray:
        midpoints = self.schedule.end_ms(-1) + self.schedule.round_ms * (
            np.arange(self.schedule.rounds) + 0.5
        )
        cycle = 1 - self._audience.traffic_swing * np.cos(2 * np.pi * (midpoints / DAY_MS - 1 / 6))
        return np.ceil((self._setup.auctions or self._audience.auctions) * cycle).astype(np.int64)

    def _visitors(self, rng: np.random.Generator, number: int) -> np.ndarray:
        users, count = self._ranks * len(self._effect), self._traffic[number]
        if self._audience.auctions_per_user > 1:
            return rng.integers(users, size=count)
        # A stride coprime to the population meets each user once, and all ranks in every round.
        stride = next(s for s in itertools.count(int(0.618 * users)) if math.gcd(s, users) == 1)
        return rng.permutation((self._traffic[:number].sum() + np.arange(count)) * stride % users)

    def _purchases(
        self, rng: np.random.Generator, number: int, user: np.ndarray, time: np.ndarray
    ) -> Purchases:
        # Some of an ad's purchases land after the window, and are no part of its lift.
        effect = self._effect / self._delays.within(self._window_ms)
        cause = np.repeat(np.arange(len(user)), rng.poisson(effect[user % len(effect)]))
        buyer = self._background_buyers(rng, number)
        background_time = self.schedule.end_ms(number) - rng.integers(
            self.schedule.round_ms, size=len(buyer)
        )
        size = rng.lognormal(-(ORDER_LOG_SD**2) / 2, ORDER_LOG_SD, len(cause) + len(buyer))
        return Purchases(
            time=np.concatenate(
                [time[cause] + self._delays.draw_ms(rng, len(cause)), background_time]
            ),
            key=label("u", np.concatenate([user[cause], buyer])),
            value=self._audience.order_value * size,
            auction=np.concatenate([cause, np.full(len(buyer), -1)]),
        )

    def _background_buyers(self, rng: np.random.Generator, number: int) -> np.ndarray:
        growth, progress = self._audience.background_growth, (number + 0.5) / self.schedule.rounds
        trend = (1 + (growth - 1) * progress) / ((1 + growth) / 2)
        rate = self._background * trend * self.schedule.round_ms / self._window_ms
        context = np.repeat(np.arange(len(rate)), rng.poisson(rate * self._ranks))
        # Weighting a standard normal by exp(appetite * z) only moves its mean to `appetite`.
        quantile = special.ndtr(rng.normal(self._audience.appetite, 1, len(context)))
        rank = np.minimum(quantile * self._ranks, self._ranks - 1).astype(np.int64)
        return rank * len(rate) + context

    def _truth(self, contexts: tuple[str, ...], stretch: float) -> Truth:
        audience, prices = self._audience, self._prices
        rules = Rules(
            auction=self._setup.auction,
            max_bid=10 * audience.median_price,
            round=self.schedule.round,
            win_timeout=self.schedule.win_timeout,
            attribution_window=self._window_ms * MILLISECOND,
            max_lateness=max(int(DAY_MS * stretch) * MILLISECOND, timedelta(seconds=10)),
            random_bids=True,
            holdout=audience.holdout,
            seed=self._setup.seed,
        )
        if isinstance(prices, Gumbel) and audience.price_spread:
            prices = ScaledPrices.lognormal(prices, audience.price_spread)
        return Truth(contexts, self._effect * audience.order_value * CPM, prices, rules)

    def _with_budget(self, truth: Truth) -> Truth:
        if self._audience.budget_share is None:
            return truth
        auctions = self._setup.auctions or self._audience.auctions
        daily_auctions = auctions * DAY_MS / self.schedule.round_ms
        unlimited = daily_auctions * truth.cost(truth.best_bid[:, None]).mean() / CPM
        budget = float(self._audience.budget_share * unlimited)
        return replace(truth, rules=replace(truth.rules, daily_budget=budget))


def _uniform_hash(user: np.ndarray) -> np.ndarray:
    """Hashes each user to a uniform number from 0 to 1, with SplitMix64."""
    mixed = (user.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed / 2.0**64

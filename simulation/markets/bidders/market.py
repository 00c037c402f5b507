"""A market of unequal users who roam over contexts, met by a bidder that may target them."""

import math
from datetime import timedelta

import numpy as np

from ....models.rules.rules import Rules
from ..auctions import Purchases, label
from ..delays import CRITEO, truncated
from ..market import MILLISECOND, Setup, Targeting
from ..prices import FixedPrices, Gumbel, Prices, ScaledPrices
from ..truth import Truth
from ..users import CPM, ORDER_LOG_SD
from .auctions import ScoredAuctions
from .population import Population
from .restrictions import CapAndExclusion
from .scenario import Scenario

_DAY = timedelta(days=1)
_PEAK_OF_DAY = 0.75


class BidderMarket:
    """Each impression adds its context's lift to any user's spend, all of it within the window.

    The truth's prices are those over all users and hours, which a flat bid would meet.
    """

    def __init__(self, scenario: Scenario, setup: Setup) -> None:
        self._scenario, self._setup = scenario, setup
        self.schedule = setup.schedule(scenario.rounds, scenario.round)
        self._stretch = self.schedule.round / scenario.round
        self._window_ms = self._stretched_ms(scenario.window)
        self._delays = truncated(CRITEO.stretched(self._stretch), self._window_ms)

        days = (np.arange(self.schedule.rounds) + 0.5) * (scenario.round / _DAY)
        self._cycle = np.cos(2 * np.pi * (days - _PEAK_OF_DAY)).round(9)
        traffic = (setup.auctions or scenario.auctions) * (1 + scenario.traffic_swing * self._cycle)
        self._traffic = np.ceil(traffic).astype(np.int64)

        rng = setup.rng()
        users = math.ceil(self._traffic.sum() / scenario.auctions_per_user)
        self._users = Population(scenario, users, rng)
        median = scenario.median_price * rng.uniform(0.8, 1.2, setup.contexts or scenario.contexts)
        scale = scenario.rival_scale
        self._prices = Gumbel.around(median, scale) if scale else FixedPrices(median)
        contexts, lift = scenario.lifts(rng, len(median))
        self.truth = Truth(contexts, scenario.lift * lift, self._marginal_prices(), self._rules())
        self.opening = scenario.median_price * np.geomspace(
            *scenario.opening, scenario.opening_bids
        )

    def auctions(self, number: int) -> ScoredAuctions:
        scenario, rng, count = self._scenario, self._setup.rng(number), int(self._traffic[number])
        time = self.schedule.times(rng, number, count)
        user = self._users.visitors(rng, count)
        context = rng.integers(len(self.truth.contexts), size=count)
        level = self._users.price_factor[user] * np.exp(scenario.price_swing * self._cycle[number])
        score = self._users.score[user]
        return ScoredAuctions(
            auction_id=self.schedule.auction_ids(number, count),
            time=time,
            context=context,
            contexts=self.truth.contexts,
            luck=rng.random(count),
            rival_bid=self._prices.draw(rng, context) * level,
            bid_factor=rng.lognormal(scenario.bid_score_slope * score, scenario.bid_noise),
            first_price=self._setup.auction == "first_price",
            if_won=self._purchases(rng, number, user, time, self.truth.lift[context]),
            user_id=label("u", user),
            tells_min_to_win=scenario.tells_min_to_win,
            loss_notices=scenario.loss_notices,
            logs_zero_bids=scenario.logs_zero_bids,
        )

    def targeting(self) -> Targeting | None:
        cap, exclusion = self._scenario.frequency_cap, self._scenario.exclusion
        if cap is None and exclusion is None:
            return None
        return CapAndExclusion(
            users=self._users.size,
            cap=cap,
            exclusion_ms=self._stretched_ms(exclusion) if exclusion else 0,
            start_ms=self.schedule.start_ms,
            day_ms=self._stretched_ms(_DAY),
        )

    def _purchases(
        self,
        rng: np.random.Generator,
        number: int,
        user: np.ndarray,
        time: np.ndarray,
        lift: np.ndarray,
    ) -> Purchases:
        order = self._scenario.order_value * self._users.basket
        # A user of large baskets is moved to fewer orders, which keeps the lift the same for all.
        cause = np.repeat(np.arange(len(user)), rng.poisson(lift / CPM / order[user]))
        unprompted = self._users.buyers(rng, rng.poisson(self._background_orders(number)))
        before_end = rng.integers(self.schedule.round_ms, size=len(unprompted))
        caused_time = time[cause] + self._delays.draw_ms(rng, len(cause))
        buyer = np.concatenate([user[cause], unprompted])
        return Purchases(
            time=np.concatenate([caused_time, self.schedule.end_ms(number) - before_end]),
            key=label("u", buyer),
            value=order[buyer] * rng.lognormal(-(ORDER_LOG_SD**2) / 2, ORDER_LOG_SD, len(buyer)),
            auction=np.concatenate([cause, np.full(len(unprompted), -1)]),
        )

    def _background_orders(self, number: int) -> float:
        """How many all users together are expected to place in a round."""
        scenario = self._scenario
        in_window = self._users.size * scenario.background / CPM / scenario.order_value
        swing = 1 + scenario.buying_swing * self._cycle[number]
        return in_window * swing * (scenario.round / scenario.window)

    def _marginal_prices(self) -> Prices:
        scenario, prices = self._scenario, self._prices
        if spread := math.hypot(scenario.rival_score_slope, scenario.price_spread):
            prices = ScaledPrices.lognormal(prices, spread)
        if scenario.price_swing:
            levels, level = np.unique(self._cycle, return_inverse=True)
            shares = np.bincount(level, self._traffic) / self._traffic.sum()
            prices = ScaledPrices(prices, np.exp(scenario.price_swing * levels), shares)
        return prices

    def _rules(self) -> Rules:
        return Rules(
            auction=self._setup.auction,
            max_bid=10 * self._scenario.median_price,
            round=self.schedule.round,
            win_timeout=self.schedule.win_timeout,
            attribution_window=self._window_ms * MILLISECOND,
            max_lateness=max(self._stretched_ms(_DAY) * MILLISECOND, timedelta(seconds=10)),
            random_bids=self._scenario.random_bids,
            seed=self._setup.seed,
        )

    def _stretched_ms(self, duration: timedelta) -> int:
        return max(round(duration / MILLISECOND * self._stretch), 1)

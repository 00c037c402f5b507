"""A shop whose users buy in their own time, whether or not they see an ad."""

import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa

from ...models.rules.durations import DAY_MS, HOUR_MS
from ...models.rules.rules import Rules
from .auctions import Purchases, ScoredAuctions, is_won, label
from .audience import Audience
from .carts import CART_LIFE, Carts
from .history import History
from .market import MILLISECOND, Setup
from .population import Population
from .prices import FixedPrices, Gumbel, Prices, ScaledPrices
from .truth import Truth

CPM = 1000
ORDER_LOG_SD = 0.6
_DAY = timedelta(days=1)


class UserMarket:
    """Each impression adds purchases of its own, on top of the user's background buying.

    The truth's lifts are those of an impression that is not worn, in a campaign whose multiple
    is 1. Its prices are those over all users and hours, which a flat bid would meet.
    """

    def __init__(self, audience: Audience, setup: Setup) -> None:
        self._audience, self._setup = audience, setup
        self.schedule = schedule = setup.schedule(audience.rounds, audience.round)
        self._stretch = schedule.round / audience.round
        self._delays = audience.delays.stretched(self._stretch)
        self._window_ms = self._stretched_ms(audience.window)
        self._earlier_rounds = math.ceil(audience.earlier_orders / audience.round)
        self.campaigns = _campaign_names(len(audience.campaigns))
        cycle = 1 + audience.traffic_swing * self._cycle(np.arange(schedule.rounds))
        self._traffic = np.ceil((setup.auctions or audience.auctions) * cycle).astype(np.int64)

        rng = setup.rng()
        segments = audience.draw_segments(rng, setup.contexts)
        background, self._effect, median, traffic = np.array([s[1:] for s in segments]).T
        if np.ptp(traffic) and not audience.roaming:
            raise ValueError("Contexts of unequal traffic need users who roam. Set roaming.")
        self._context_shares = traffic / traffic.sum()
        scale = audience.rival_scale
        self._prices = audience.histogram or (
            Gumbel.around(median, scale) if scale else FixedPrices(median)
        )
        users = self._traffic.sum() / audience.auctions_per_user
        self._users = Population(audience, users, background, rng)
        self._carts = Carts(
            rng,
            users=self._users.size,
            per_ms=audience.carts / self._window_ms,
            life_ms=self._stretched_ms(CART_LIFE),
            span_ms=range(schedule.end_ms(-1 - self._earlier_rounds), schedule.end_ms()),
        )
        self._history_seed = rng.integers(2**63)

        self.opening = (
            np.geomspace(*audience.opening, audience.opening_bids) * audience.median_price
        )
        lift = self._effect * audience.order_value * CPM
        truth = Truth(tuple(s.name for s in segments), lift, self._flat_prices(), self._rules())
        self.truth = self._with_budget(truth)

    def auctions(self, number: int) -> ScoredAuctions:
        rng = self._setup.rng(number)
        return self.auctions_at(
            rng, number, self.schedule.times(rng, number, self._traffic[number])
        )

    def auctions_at(
        self, rng: np.random.Generator, number: int, time: np.ndarray
    ) -> ScoredAuctions:
        """A round whose auctions come at the given times."""
        audience, count, contexts = self._audience, len(time), len(self._effect)
        if audience.auctions_per_user > 1:
            user = self._users.visitors(rng, count)
        else:
            user = self._traffic[:number].sum() + rng.permutation(count)
        if audience.roaming:
            context = rng.choice(contexts, count, p=self._context_shares)
        else:
            context = user % contexts
        kind, campaign = self._users.kind(user), rng.integers(len(self.campaigns), size=count)
        price_factor = self._users.price_factor[kind] * np.exp(
            audience.price_swing * self._cycle(number)
            + audience.cart_premium * self._carts.is_full(user, time)
        )
        effect = self._effect[context] * np.array(audience.campaigns)[campaign]
        score = self._users.score[kind]
        auctions = ScoredAuctions(
            auction_id=self.schedule.auction_ids(number, count),
            time=time,
            context=context,
            contexts=self.truth.contexts,
            campaign=campaign,
            campaigns=self.campaigns,
            luck=rng.random(count),
            rival_bid=self._prices.draw(rng, context) * price_factor,
            bid_factor=rng.lognormal(audience.bid_score_slope * score, audience.bid_noise),
            first_price=self._setup.auction == "first_price",
            if_won=self._purchases(rng, number, user, time, effect),
            user_id=label("u", user),
            held_out=self._users.held_out[kind] if audience.holdout else None,
            tells_min_to_win=audience.tells_min_to_win,
            loss_notices=audience.loss_notices,
            logs_zero_bids=audience.logs_zero_bids,
        )
        if audience.logged_bids == "all":
            return auctions
        would_win = is_won(auctions, self._opening_bids(auctions))
        is_ghost = would_win & self._users.held_out[kind] & (audience.logged_bids == "ghost_wins")
        return replace(auctions, ghosts=is_ghost)

    def assignments(self) -> pa.Table:
        """Every user, and whether they are held out."""
        users = np.arange(self._users.size)
        held_out = self._users.held_out[self._users.kind(users)]
        return pa.table({"user_id": label("u", users), "holdout": held_out})

    def targeting(self) -> History | None:
        """One more bidder's history, if anything depends on its wins."""
        audience = self._audience
        restricts = audience.frequency_cap is not None or audience.exclusion is not None
        if not restricts and audience.wear_out == 1 and audience.logged_orders == "all":
            return None
        rng = np.random.default_rng(self._history_seed)
        return History(audience, self.schedule.start_ms, self._stretched_ms(_DAY), rng)

    def _opening_bids(self, auctions: ScoredAuctions) -> np.ndarray:
        choices = np.tile(self.opening, (len(self._effect), 1))
        return replace(auctions, held_out=None).choose(choices)

    def _purchases(
        self,
        rng: np.random.Generator,
        number: int,
        user: np.ndarray,
        time: np.ndarray,
        effect: np.ndarray,
    ) -> Purchases:
        # A user of large baskets is moved to fewer orders, which keeps the lift the same for all.
        in_window = effect / self._users.basket[self._users.kind(user)]
        # Some of an ad's purchases land after the window, and are no part of its lift.
        caused = rng.poisson(in_window / self._delays.within(self._window_ms))
        cause = np.repeat(np.arange(len(user)), caused)
        unprompted, unprompted_time = self._unprompted_orders(rng, number)
        buyer = np.r_[user[cause], unprompted]
        size = rng.lognormal(-(ORDER_LOG_SD**2) / 2, ORDER_LOG_SD, len(buyer))
        return Purchases(
            time=np.r_[time[cause] + self._delays.draw_ms(rng, len(cause)), unprompted_time],
            key=label("u", buyer),
            value=self._audience.order_value * self._users.basket[self._users.kind(buyer)] * size,
            auction=np.r_[cause, np.full(len(unprompted), -1)],
        )

    def _unprompted_orders(
        self, rng: np.random.Generator, number: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The users and times of a round's. The first round also brings those from before it."""
        audience, schedule = self._audience, self.schedule
        first = number if number else -self._earlier_rounds
        rounds, growth = np.arange(first, number + 1), audience.background_growth
        progress = np.maximum(rounds + 0.5, 0) / schedule.rounds
        trend = (1 + (growth - 1) * progress) / ((1 + growth) / 2)
        swing = 1 + audience.buying_swing * self._cycle(rounds)
        usual = self._users.background_orders * schedule.round_ms / self._window_ms
        in_round = np.repeat(rounds, rng.poisson(usual * trend * swing))
        before_end = rng.integers(schedule.round_ms, size=len(in_round))
        time = schedule.start_ms + (in_round + 1) * schedule.round_ms - before_end
        owner, checkout = self._carts.orders(schedule.end_ms(first - 1), schedule.end_ms(number))
        return np.r_[self._users.buyers(rng, len(time)), owner], np.r_[time, checkout]

    def _cycle(self, number: np.ndarray | int) -> np.ndarray:
        """The daily cycle in the middle of each round, from -1 to 1."""
        time = self.schedule.start_ms + (number + 0.5) * self.schedule.round_ms
        since_peak = (time - self._audience.peak_hour * HOUR_MS) % DAY_MS
        return np.cos(2 * np.pi * since_peak / DAY_MS).round(9)

    def _flat_prices(self) -> Prices:
        audience, prices = self._audience, self._prices
        if spread := math.hypot(audience.rival_score_slope, audience.price_spread):
            prices = ScaledPrices.lognormal(prices, spread)
        if full := self._carts.share_full:
            factors = np.exp([0, audience.cart_premium])
            prices = ScaledPrices(prices, factors, np.array([1 - full, full]))
        if audience.price_swing:
            cycle = self._cycle(np.arange(self.schedule.rounds))
            levels, level = np.unique(cycle, return_inverse=True)
            shares = np.bincount(level, self._traffic) / self._traffic.sum()
            prices = ScaledPrices(prices, np.exp(audience.price_swing * levels), shares)
        return prices

    def _rules(self) -> Rules:
        return Rules(
            auction=self._setup.auction,
            max_bid=10 * self._audience.median_price,
            round=self.schedule.round,
            win_timeout=self.schedule.win_timeout,
            attribution_window=self._window_ms * MILLISECOND,
            max_lateness=max(self._stretched_ms(_DAY) * MILLISECOND, timedelta(seconds=10)),
            random_bids=self._audience.random_bids,
            holdout=self._audience.holdout,
            seed=self._setup.seed,
        )

    def _with_budget(self, truth: Truth) -> Truth:
        if self._audience.budget_share is None:
            return truth
        auctions = self._setup.auctions or self._audience.auctions
        daily_auctions = auctions * DAY_MS / self.schedule.round_ms
        unlimited = daily_auctions * truth.cost(truth.best_bid[:, None]).mean() / CPM
        budget = float(self._audience.budget_share * unlimited)
        return replace(truth, rules=replace(truth.rules, daily_budget=budget))

    def _stretched_ms(self, duration: timedelta) -> int:
        return max(round(duration / MILLISECOND * self._stretch), 1)


def _campaign_names(count: int) -> tuple[str, ...]:
    if count == 1:
        return ("default",)
    return tuple(f"campaign_{number:0{len(str(count))}}" for number in range(1, count + 1))

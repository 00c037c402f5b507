"""The market of the paper's study: every auction has one outcome, seen at once."""

from datetime import timedelta

import numpy as np

from ...models.rules.rules import Rules
from .auctions import Auctions, Purchases
from .market import Setup
from .prices import Gumbel
from .truth import Truth

# Gumbel fits to the log price in yuan that iPinYou's milk-powder advertiser met on exchange 3.
RIVAL_SCALE = 0.940
RIVAL_LOCATIONS = {
    "Shenzhen": -0.543,
    "Guangzhou": -0.777,
    "Dongguan": -0.643,
    "Foshan": -0.622,
    "Huizhou": -0.610,
    "Zhongshan": -0.438,
    "Jiangmen": -0.794,
    "Zhuhai": -0.499,
    "Shantou": -0.773,
    "Qingyuan": -0.539,
}

_FIRST_WEIGHT = 0.55
_CORRELATIONS = np.array([0.3, 0.5])
_VARIANCE_RANGES = np.array([[1.5, 2.0], [0.0, 0.5]])
_MAX_MEAN = 4.0
# The opening spans the best bids that any draw of the market can have, and no more.
_MAX_OPENING_BID = {"second_price": _MAX_MEAN, "first_price": 1.25}


class PaperMarket:
    """Outcomes if lost and if won are a correlated mixture of two lognormals.

    Both components have the same mean, and their variances are shared by all contexts.
    """

    def __init__(self, setup: Setup) -> None:
        rng, count = setup.rng(), setup.contexts or len(RIVAL_LOCATIONS)
        lift, lost_mean = rng.uniform(0, _MAX_MEAN, (2, count))
        self._setup = setup
        self.means = np.stack([lost_mean, lost_mean + lift], axis=1)
        self.variances = rng.uniform(_VARIANCE_RANGES[:, :1], _VARIANCE_RANGES[:, 1:], (2, 2))
        self.schedule = setup.schedule(100, timedelta(minutes=30))
        self.opening = np.linspace(0.1, 1, 10) * _MAX_OPENING_BID[setup.auction]
        self._prices = Gumbel(np.resize(list(RIVAL_LOCATIONS.values()), count), RIVAL_SCALE)
        self.truth = Truth(_cities(count), lift, self._prices, self._rules())

    def auctions(self, number: int) -> Auctions:
        rng, count = self._setup.rng(number), self._setup.auctions or 200
        auction_id = self.schedule.auction_ids(number, count)
        time = self.schedule.times(rng, number, count)
        context = rng.integers(len(self.means), size=count)
        if_lost, if_won = self._outcomes(rng, context).T.copy()
        return Auctions(
            auction_id=auction_id,
            time=time,
            context=context,
            contexts=self.truth.contexts,
            luck=rng.random(count),
            rival_bid=self._prices.draw(rng, context),
            first_price=self._setup.auction == "first_price",
            if_won=Purchases(time, auction_id, if_won, np.arange(count)),
            if_lost=Purchases(time, auction_id, if_lost, np.arange(count)),
        )

    def _outcomes(self, rng: np.random.Generator, context: np.ndarray) -> np.ndarray:
        component = (rng.random(len(context)) >= _FIRST_WEIGHT).astype(int)
        correlation, variance = _CORRELATIONS[component], self.variances[component]
        noise = rng.standard_normal((len(context), 2))
        noise[:, 1] = correlation * noise[:, 0] + np.sqrt(1 - correlation**2) * noise[:, 1]
        return self.means[context] * np.exp(np.sqrt(variance) * noise - variance / 2)

    def _rules(self) -> Rules:
        return Rules(
            auction=self._setup.auction,
            max_bid=2 * _MAX_MEAN,
            price_unit="impression",
            round=self.schedule.round,
            win_timeout=self.schedule.win_timeout,
            attribution_window=self.schedule.win_timeout,
            max_lateness=max(self.schedule.win_timeout, timedelta(seconds=10)),
            join_on="auction_id",
            random_bids=True,
            holdout=0,
            seed=self._setup.seed,
        )


def _cities(count: int) -> tuple[str, ...]:
    names = list(RIVAL_LOCATIONS)
    cycles = (divmod(position, len(names)) for position in range(count))
    return tuple(f"{names[city]} {cycle + 1}" if cycle else names[city] for cycle, city in cycles)

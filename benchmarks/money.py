"""The money figures against simulated truth: the return on spend, a day's spend, and power."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from itertools import product
from multiprocessing import get_context

import numpy as np
from measuring import is_small

from bidlift.models.returns.planning import Trial, error_to_detect, plan
from bidlift.simulation import Audience, Market, Setup, UserMarket, make_market
from bidlift.simulation.markets.catalog import AUDIENCES
from bidlift.simulation.markets.users import ORDER_LOG_SD
from bidlift.simulation.study.money import daily_spend, play_campaign

DAY = timedelta(days=1)
CAMPAIGNS = {
    "unfinished logs": ("delayed_dozen", {}),
    "sticky prices": ("retargeted_sound", {}),
    "scored bids": ("scored", {}),
    "no bids after a purchase": ("excluded", {}),
    "a frequency cap": ("capped", {}),
    "the same, in closed loop": ("capped", {"closed": True}),
    "the realistic market": ("realistic", {}),
    "the same, with zero bids left out": ("realistic_unlogged", {}),
    "loyal customers": ("loyal_effect", {}),
    "600 contexts, the better bid up": ("parts", {"knows": 0.7}),
}
FORMATS = "second_price", "first_price"
FORECASTS = "gumbel", "floors", "demo", "scored", "excluded", "capped", "realistic"

SHOP = Audience(
    rounds=44,
    auctions=2000,
    round=DAY / 4,
    window=3 * DAY,
    background=(0.01, 0.01),
    effect=(0.0033, 0.0033),
    order_value=2,
)
HABITS = replace(AUDIENCES["realistic"].with_order_value(1.2), round=DAY / 3, auctions=8000)


def return_on_spend(name: str, setup: Setup) -> tuple[float, float]:
    """Its error, and whether its interval holds the truth."""
    market, options = CAMPAIGNS[name]
    played = play_campaign(make_market(market, setup), **options)
    stated, truth = played.statement.returns, played.true_revenue / played.true_spend
    return stated.iroas / truth - 1, stated.iroas_low <= truth <= stated.iroas_high


def forecast(name: str, setup: Setup) -> list[float]:
    """The error of a day's spend at half the bids and at the bids, each with its mark."""
    market = make_market(name, setup)
    played, figures = play_campaign(market), []
    for row in played.statement.response:
        if row.multiplier in (0.5, 1):
            truth = daily_spend(market, row.multiplier * played.bids)
            figures += [row.spend_per_day / truth - 1, row.beyond_prices_seen]
    return figures


def detects(source: str, setup: Setup) -> tuple[float, float]:
    """Runs a test for as long as is planned. Gives whether it found the lift, and its days."""
    if source == "flags":
        market: Market = UserMarket(SHOP, setup)
        won = market.truth.prices.win_share(np.tile(market.opening, (SHOP.contexts, 1))).mean()
        spread = math.sqrt(math.expm1(ORDER_LOG_SD**2))
        traffic = SHOP.auctions * (DAY / SHOP.round)
        trial = Trial(traffic, won, SHOP.background[0], SHOP.order_value, spread)
    else:
        market = UserMarket(HABITS, setup)
        pilot = UserMarket(HABITS, replace(setup, seed=setup.seed + 10_000))
        trial = play_campaign(pilot, bidding_rounds=12, rounds=15).statement.trial
    trial = replace(trial, lift=market.truth.lift.mean() / 1000)
    days = plan(trial, error_to_detect(trial.lift, 0.8), holdout=0)["lost_auctions"].days
    rounds = round(days * (DAY / market.schedule.round))
    waited = rounds + market.truth.rules.attribution_window // market.schedule.round
    played = play_campaign(market, bidding_rounds=rounds, rounds=waited)
    return played.statement.returns.incremental_revenue_low > 0, days


def main() -> None:
    small = is_small(__doc__)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(1 if small else None, get_context("spawn")) as pool:

        def over(measure: Callable, name: str, seeds: Iterable[int], *formats: str) -> np.ndarray:
            sizes = {"auctions": 1000, "rounds": 8} if small and measure is not detects else {}
            setups = [Setup(auction=formats[n % len(formats)], seed=n, **sizes) for n in seeds]
            setups = setups[:1] if small else setups
            return np.array(list(pool.map(measure, [name] * len(setups), setups)), float)

        print("The return on spend: its bias, and how often its 90% interval holds the truth")
        kinds = {}
        for number, name in enumerate(list(CAMPAIGNS)[: 1 if small else None]):
            seeds = [hundred + 10 * number + n for hundred in (0, 100) for n in range(10)]
            kinds[name] = over(return_on_spend, name, seeds, *FORMATS)
        parts = {"the first hundred": slice(10), "the second": slice(10, None), "all": slice(None)}
        together = {
            name: np.vstack([own[part] for own in kinds.values()]) for name, part in parts.items()
        }
        for name, rows in (kinds if small else kinds | together).items():
            errors, held = rows.T
            bias = f"{errors.mean():+.1%} ± {errors.std() / len(rows) ** 0.5:.1%}"
            print(f"  {name}: {bias}, {held.sum():.0f} times in {len(rows)}", flush=True)

        print("A day's spend at half the bids, and at the bids: mean error, worst, and marked")
        for name, auction in list(product(FORECASTS, FORMATS))[: 1 if small else None]:
            half, marked, whole, also = over(forecast, name, range(4), auction).T
            figures = (
                f"{errors.mean():+.1%}, {np.abs(errors).max():.1%}, {marks.sum():.0f}"
                for errors, marks in ((half, marked), (whole, also))
            )
            print(f"  {name}, {auction}: {'; '.join(figures)}", flush=True)

        print("Tests as long as planned for 80% power")
        for source in ("flags", "an earlier run")[: 1 if small else None]:
            found, days = over(detects, source, range(100), "second_price").T
            print(f"  {source}: {found.sum():.0f} times in {len(found)}, in {days.mean():.1f} days")


if __name__ == "__main__":
    main()

"""The incremental revenue that default settings give, in a shop with each misleading habit.

Errors, and half the widths of 90% intervals, are shares of a campaign's true revenue. For a
campaign that does nothing they are shares of its neighbour's, or with no neighbour, of what its
wins would be worth in the sound shop. A blank bound holds the truth on its side. First-price logs
have `min_to_win`.
"""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from bidlift.simulation import Setup
from bidlift.simulation.markets.layouts import CitiesBySites
from bidlift.simulation.study.habits import EXPERIMENTS, HABITS, SOUND, PlayedHabits, play_habits

SHOPS = HABITS | EXPERIMENTS
FORMATS = "second_price", "first_price"
SOUND_WIN = SOUND.effect[0] * SOUND.order_value
ROW = "{:<36}{:<14}{:>18}{:>12}{:>8}{:>9}  {}"


class Estimate(NamedTuple):
    """A campaign's revenue and its bounds, each less the truth and as a share. NaN is blank."""

    error: float
    low: float
    high: float


class Scores(NamedTuple):
    """One seed's. Lifts are those of cities by sites, or else of the first three frequencies."""

    working: list[Estimate]
    idle: list[Estimate]
    lift_squared_error: float
    lift_coverage: float


def score(name: str, setup: Setup) -> Scores:
    audience = replace(SHOPS[name], tells_min_to_win=setup.auction == "first_price")
    played = play_habits(audience, setup)
    revenues = [own.revenue for own in played.logs.campaigns.values() if own.revenue]
    working, idle = [], []
    for campaign, truth in played.logs.campaigns.items():
        scale = truth.revenue or (np.mean(revenues) if revenues else truth.wins.sum() * SOUND_WIN)
        returns = played.statements[campaign].returns
        estimate = Estimate(
            error=(returns.incremental_revenue - truth.revenue) / scale,
            low=(returns.incremental_revenue_low - truth.revenue) / scale,
            high=(returns.incremental_revenue_high - truth.revenue) / scale,
        )
        (working if truth.revenue else idle).append(estimate)
    if isinstance(audience.layout, CitiesBySites):
        return Scores(working, idle, *score_contexts(played))
    return Scores(working, idle, *score_frequencies(played))


def score_contexts(played: PlayedHabits) -> tuple[float, float]:
    """The mean squared error of the contexts' lifts, small and large alike, and their coverage."""
    tables, lift = played.tables, played.logs.truth.lift
    rows = tables.rows_for(played.logs.truth.contexts)
    missed = (tables.lift_low[rows] > lift) | (tables.lift_high[rows] < lift)
    return float(np.mean((tables.lift[rows] - lift) ** 2)), float(1 - missed.mean())


def score_frequencies(played: PlayedHabits) -> tuple[float, float]:
    """The same for the first campaign's rows of frequency.csv."""
    campaign, truth = next(iter(played.logs.campaigns.items()))
    rows = list(zip(played.statements[campaign].frequencies[:3], truth.lift, strict=False))
    missed = [row.lift_low > lift or row.lift_high < lift for row, lift in rows]
    errors = np.array([row.lift - lift for row, lift in rows])
    return float(np.mean(errors**2)), float(1 - np.mean(missed))


def figures(seeds: Sequence[Sequence[Estimate]]) -> tuple[str, str, str, str]:
    """The bias with its standard error, the half-width, the blank bounds and the coverage."""
    error, low, high = np.array(seeds).transpose(2, 0, 1)
    # The campaigns of one seed share their users, so the standard error is between seeds.
    errors = np.array([np.nanmean(own) for own in error if not np.isnan(own).all()])
    bias = f"{errors.mean():+.1%}" if len(errors) else "none"
    if len(errors) > 1:
        bias += f" ± {errors.std(ddof=1) / len(errors) ** 0.5:.1%}"
    widths = (high - low)[~np.isnan(high - low)]
    blank = np.isnan(low).sum() + np.isnan(high).sum()
    return (
        bias,
        f"±{widths.mean() / 2:.1%}" if len(widths) else "none",
        f"{blank}/{2 * error.size}",
        f"{1 - ((low > 0) | (high < 0)).mean():.0%}",
    )


def rows(name: str, auction: str, seeds: Sequence[Scores]) -> Iterator[str]:
    squared_error = np.mean([one.lift_squared_error for one in seeds])
    coverage = np.mean([one.lift_coverage for one in seeds])
    lifts = "" if np.isnan(squared_error) else f"{squared_error**0.5:.2f} CPM, {coverage:.0%}"
    if seeds[0].working:
        yield ROW.format(name, auction, *figures([one.working for one in seeds]), lifts)
    if seeds[0].idle:
        yield ROW.format(f"{name} (idle)", auction, *figures([one.idle for one in seeds]), "")


def parse_arguments() -> Namespace:
    parser = ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("markets", nargs="*", metavar="MARKET", help=f"Default: all of {', '.join(SHOPS)}.")
    add("--auction", choices=FORMATS, help="Default: both.")
    add("--seeds", type=int, default=20, metavar="N")
    add("--first_seed", type=int, default=0, metavar="N")
    add("--workers", type=int, default=2, metavar="N")
    args = parser.parse_args()
    if unknown := [name for name in args.markets if name not in SHOPS]:
        parser.error(f"There is no market named {unknown[0]}. Give one of {', '.join(SHOPS)}.")
    if min(args.seeds, args.workers) < 1 or args.first_seed < 0:
        parser.error("--seeds and --workers must be at least 1, and --first_seed at least 0.")
    return args


def main() -> None:
    args = parse_arguments()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    titles = "Bias", "Half-width", "Blank", "Coverage", "Lifts: RMSE, coverage"
    print(ROW.format("Market", "Auction", *titles))
    with ProcessPoolExecutor(args.workers, get_context("spawn")) as pool:
        for name in args.markets or SHOPS:
            for auction in [args.auction] if args.auction else FORMATS:
                setups = [Setup(auction=auction, seed=seed) for seed in seeds]
                scores = list(pool.map(score, [name] * len(setups), setups))
                for row in rows(name, auction, scores):
                    print(row.rstrip(), flush=True)


if __name__ == "__main__":
    main()

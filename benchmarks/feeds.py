"""Broken feeds beside their clean twins, and how often sound ones pass for broken."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from measuring import is_small

from bidlift.models.bidding.tables import Tables
from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.durations import DAY_MS
from bidlift.models.rules.remedies import Remedies
from bidlift.simulation.markets.events import DelayQueue, Events
from bidlift.simulation.study.feeds import LIFT, SOUND, START_MS, Feeds, during, thinned

SHOP = Feeds()


def follow(logs: Events, days: list[float], watched: bool = True) -> tuple[list[Tables], set[str]]:
    """The tables on some days, and the streams that had a gap."""
    learner, queue, tables = Learner(SHOP.rules(), Remedies(gaps=watched)), DelayQueue(), []
    for day in days:
        until_ms = START_MS + round(day * DAY_MS)
        tables.append(learner.advance(*queue.deliver(logs, until_ms), until_ms))
        logs = Events(*(table.slice(0, 0) for table in logs))
    return tables, {stream for stream, _, _ in learner.gaps["default"]}


def start_of_outage(seed: int) -> float:
    return float(np.random.default_rng(seed).uniform(3, 5))


def lost_wins(seed: int) -> list[float]:
    """The bids' mean change from the twin's: in the gap and after, watched and not."""
    logs, start = SHOP.logs(seed), start_of_outage(seed)
    broken = logs._replace(wins=thinned(logs.wins, during(start, start + 1.5, 0.05)))
    days = [start + 1.4, SHOP.days]
    twin, *others = (
        np.array([one.bid[:-1] for one in follow(own, days, watched)[0]])
        for own, watched in [(logs, True), (broken, True), (broken, False)]
    )
    return [change for bids in others for change in (bids / twin - 1).mean(axis=1)]


def lost_orders(seed: int) -> list[float]:
    """The lift's error: in the twin, watched, and not."""
    logs, start = SHOP.logs(seed), start_of_outage(seed)
    broken = logs._replace(conversions=thinned(logs.conversions, during(start, start + 2.5, 0)))
    runs = [(logs, True), (broken, True), (broken, False)]
    lifts = (follow(own, [SHOP.days], watched)[0][0].lift[:-1] for own, watched in runs)
    return [lift.mean() / LIFT - 1 for lift in lifts]


def false_alarm(name: str, seed: int) -> bool:
    """Whether any of the job's daily runs stops, or holds its bids."""
    shop, queue = SOUND[name], DelayQueue()
    learner, logs, stops = Learner(shop.rules(history_every="1d")), shop.logs(seed), False
    for day in range(1, shop.days + 1):
        until_ms = START_MS + day * DAY_MS
        learner.advance(*queue.deliver(logs, until_ms), until_ms)
        logs = Events(*(table.slice(0, 0) for table in logs))
        stops |= any(finding.stops for finding in learner.findings.found)
    return stops or any(stream != "bids" for stream, _, _ in learner.gaps["default"])


def main() -> None:
    seeds = range(1 if is_small(__doc__) else 20)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:

        def over_seeds(measure: Callable[[int], object]) -> np.ndarray:
            return np.array(list(pool.map(measure, seeds)))

        print("95% of the wins lost for a day and a half: bids against the twin's")
        names = "in the gap", "after it", "in the gap, unwatched", "after it, unwatched"
        for name, changes in zip(names, over_seeds(lost_wins).T, strict=True):
            print(f"  {name}: {changes.mean():+.1%}, and {np.abs(changes).max():.1%} at worst")
        print("Orders lost for two and a half days of eight: the lift's bias")
        for name, errors in zip(
            ("twin", "watched", "unwatched"), over_seeds(lost_orders).T, strict=True
        ):
            print(f"  {name}: {errors.mean():+.1%} ± {errors.std() / len(seeds) ** 0.5:.1%}")
        shops = list(SOUND) if len(seeds) > 1 else ["usual"]
        false = Counter({name: int(over_seeds(partial(false_alarm, name)).sum()) for name in shops})
        jobs = len(shops) * len(seeds)
        print(f"Sound jobs stopped or held their bids {false.total()} times in {jobs}")
        for name, count in (+false).items():
            print(f"  {name}: {count}")


if __name__ == "__main__":
    main()

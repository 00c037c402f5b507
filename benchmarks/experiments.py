"""What the default holdout earns, how precise a holdout is, and Criteo's real trial.

`nightly`: an ordinary bidder has the shop's first two days. Then bidlift learns each night with
default settings, and the bidder follows a `BidTable`. Profit is that of the last five of 14 days,
as a share of what bidding each impression's true worth earns. Spend is a share of the old bidder's.
"""

import math
import os
import random
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from datetime import timedelta
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bidlift.messages import BidTable
from bidlift.messages.reading.events import lots_of
from bidlift.models.campaign.assessment import assess
from bidlift.models.campaign.learner import Learner
from bidlift.models.joins.assignments import Assignments
from bidlift.models.outcomes.delays import AFTER
from bidlift.models.outcomes.instruments import BID_ON, DRAWN
from bidlift.models.returns.planning import INTERVAL, Trial, error_to_detect, plan
from bidlift.models.returns.statement import Returns
from bidlift.models.rules.durations import DAY_MS, HOUR_MS
from bidlift.models.rules.remedies import Remedies
from bidlift.models.rules.rules import Rules
from bidlift.simulation import Audience, Setup, UserMarket
from bidlift.simulation.markets.auctions import Auctions, is_won, label, label_numbers
from bidlift.simulation.markets.delays import Delays
from bidlift.simulation.markets.events import DelayQueue, Events, gather
from bidlift.simulation.markets.users import ORDER_LOG_SD
from bidlift.simulation.study.habits import EXPERIMENTS, HABITS, SOUND, play_habits, shop_logs
from bidlift.transforms.rows import bid_rows

DAYS, OLD_DAYS, SCORED_DAYS = 14, 2, 5
IDLE = replace(SOUND, effect=(0, 0))
LOOPS = {
    "sound": (SOUND, True),
    "carts": (HABITS["carts"], True),
    "no_effect": (IDLE, True),
    "no_effect_holdout_ignored": (IDLE, False),
}
"""Each shop, and whether its bidder holds out the users that the table says."""
RATE = 2
"""A user's auctions in a window, in the shop that tests are planned for."""
PLANNED = Audience(
    rounds=20,
    round=timedelta(days=1),
    window=timedelta(days=1),
    auctions_per_user=20 * RATE,
    contexts=2,
    roaming=True,
    background=(0.1, 0.1),
    effect=(0.015, 0.015),
    delays=Delays(hours=(1, 6), shares=(0.5, 1)),
    opening=(0.65, 1.54),
    random_bids=False,
)
TESTS = {
    "holdout": ({"holdout": 0.1}, slice(BID_ON, BID_ON + 1)),
    "ghost_wins": ({"holdout": 0.1, "logged_bids": "ghost_wins"}, None),
    "assignments": ({"holdout": 0.1, "logged_bids": "impressions"}, None),
    "random_bids": ({"random_bids": True}, slice(DRAWN, DRAWN + 1)),
}
"""What each changes in that shop, and its own equations where lost auctions would help it."""
CRITEO = {"held_out": (2_096_937, 4_063), "lost": (11_454_443, 13_680), "won": (428_212, 23_031)}
"""Users and conversions in the uplift data of Diemert, Betlei, Renaudin and Amini, version 2.1."""


class Loop(NamedTuple):
    profit: float
    spend: float
    holdout: float
    """The last table's."""
    stops: int


def play_nightly(shop: Audience, holds_out: bool, seed: int) -> Loop:
    random.seed(seed)
    a_day = timedelta(days=1) // shop.round
    per_user = shop.auctions_per_user * DAYS * a_day / shop.rounds
    shop = replace(shop, rounds=DAYS * a_day, auctions_per_user=per_user)
    market, table, queue = UserMarket(shop, Setup(seed=seed)), BidTable(), DelayQueue()
    truth, window = market.truth, shop.window
    # The past rounds' tables are bid from by nobody.
    rules = Rules(auction="second_price", max_bid=50, attribution_window=window, history_every="1d")
    learner, daily, stops = Learner(rules), np.zeros((DAYS, 3)), 0
    for day in range(DAYS):
        batches = []
        for auctions in map(market.auctions, range(day * a_day, (day + 1) * a_day)):
            if day < OLD_DAYS:
                bids = auctions.choose(np.tile(market.opening, (len(truth.contexts), 1)))
            else:
                auctions, bids = follow(table, auctions, holds_out)
            batches.append(with_lots(auctions.answer(bids)))
            gain, won = truth.lift[auctions.context] - auctions.rival_bid, is_won(auctions, bids)
            daily[day] += gain @ won, gain.clip(0).sum(), auctions.rival_bid @ won
        end_ms = market.schedule.end_ms((day + 1) * a_day - 1)
        tables = learner.advance(*queue.deliver(gather(batches), end_ms), end_ms)
        stops += any(finding.stops for finding in learner.findings.found)
        for row in bid_rows(tables, rules):
            table.update(row)
    profit, best, spend = daily[-SCORED_DAYS:].mean(axis=0)
    share = profit / best if best else np.nan
    return Loop(share, spend / daily[:OLD_DAYS, 2].mean(), row.holdout, stops)


def follow(table: BidTable, auctions: Auctions, holds_out: bool) -> tuple[Auctions, np.ndarray]:
    users = auctions.user_id.to_pylist() if holds_out else [None] * len(auctions)
    contexts = map(auctions.contexts.__getitem__, auctions.context.tolist())
    bids, held_out = map(np.array, zip(*map(table.offer, contexts, users), strict=True))
    return replace(auctions, held_out=held_out), bids


def with_lots(events: Events) -> Events:
    """As a file's reader gives them."""
    users, flags = events.bids["user_id"].combine_chunks(), events.bids["holdout"].to_numpy()
    return events._replace(bids=events.bids.append_column("lot", [lots_of(users, flags)]))


def widths(seed: int) -> tuple[float, float]:
    """Half of the revenue's interval: bidlift's, and that of a difference in users' mean spend."""
    shop, setup = EXPERIMENTS["holdout"], Setup(seed=seed)
    played = play_habits(shop, setup)
    (bids, _, orders), (statement,) = played.logs.events, played.statements.values()
    users = label_numbers(bids["user_id"].combine_chunks())
    users, first = np.unique(users, return_index=True)
    buyers = label_numbers(orders["key"].combine_chunks())
    spend = np.bincount(buyers, orders["value"].to_numpy(), users.max() + 1)[users]
    held_out = bids["holdout"].to_numpy()[first]
    variance = sum(spend[arm].var() / arm.sum() for arm in (held_out, ~held_out))
    returns = statement.returns
    own = (returns.incremental_revenue_high - returns.incremental_revenue_low) / 2
    return own, INTERVAL * variance**0.5 * (~held_out).sum()


def criteo(share: float, seed: int) -> Returns:
    """A week's logs with that share of the counts. Times and prices are made up."""
    rng = np.random.default_rng(seed)
    users, buyers = (
        np.round(share * np.array(one)).astype(int) for one in zip(*CRITEO.values(), strict=True)
    )
    arm = np.repeat(list(CRITEO), users)
    bought = np.concatenate(
        [np.arange(count) < some for count, some in zip(users, buyers, strict=True)]
    )
    start_ms, count, won = 20_000 * DAY_MS, len(arm), arm == "won"
    time, ids = start_ms + rng.integers(7 * DAY_MS, size=count), label("u", rng.permutation(count))
    later = time + rng.integers(HOUR_MS, size=count)
    every = {"auction_id": ids, "time": time, "arrival": time}
    bids = every | {"user_id": ids, "bid": 2.0 * (arm != "held_out"), "holdout": arm == "held_out"}
    bids |= {"context": pa.repeat("web", count), "campaign": pa.repeat("default", count)}
    wins = every | {"price": rng.uniform(1, 2, count), "won": won, "min_to_win": time * np.nan}
    orders = {"time": later, "arrival": later, "key": ids, "conversion_id": ids}
    orders |= {"value": np.ones(count), "campaign": pa.nulls(count, pa.string())}
    rules = Rules(auction="second_price", max_bid=100, attribution_window="1d", history_every="1d")
    learner = Learner(rules)
    events = pa.table(bids), pa.table(wins).filter(won), pa.table(orders).filter(bought)
    learner.advance(*events, start_ms + 8 * DAY_MS, reviews=True)
    return learner.statements["default"].returns


def detects(kind: str, seed: int) -> bool:
    """Whether a test with as much traffic as is planned for 80% power finds the lift by itself."""
    changes, equations = TESTS[kind]
    shop = replace(PLANNED, **changes)
    probe = UserMarket(shop, Setup(seed=seed))
    chances = probe.truth.prices.win_share(np.tile(probe.opening, (shop.contexts, 1)))
    trial = Trial(
        auctions_per_day=1,
        win_rate=float(chances.mean()),
        conversion_rate=shop.background[0] + shop.effect[0] * chances.mean() * RATE,
        order_value=shop.order_value,
        value_spread=math.sqrt(math.expm1(ORDER_LOG_SD**2)),
        lift=shop.effect[0] * shop.order_value,
        auctions_per_user=1 + RATE,
        reach=RATE / (1 + RATE),
        bid_spread=float(np.log(probe.opening).std()),
        rival_scale=shop.rival_scale,
    )
    auctions = plan(trial, error_to_detect(trial.lift, 0.8), 0.1)[kind].days
    setup = Setup(seed=seed, auctions=round(auctions / shop.rounds))
    logs, listed = shop_logs(shop, setup), None
    rules = replace(logs.truth.rules, history_every="1000d")
    if kind == "assignments":
        listed = Assignments.of(UserMarket(shop, setup).assignments(), rules)
    learner = Learner(rules, assignments=listed)
    learner.advance(*logs.events, logs.until_ms, reviews=True)
    if equations is None:
        return learner.statements["default"].returns.incremental_revenue_low > 0
    rows = assess(learner._campaigns.campaigns[0], True, rules, Remedies()).fit.rows
    spend, variance = rows.residual(equations, AFTER, 0)
    return spend > INTERVAL * variance**0.5


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["nightly", "width", "criteo", "power"])
    parser.add_argument("loops", nargs="*", help=f"Default: all of {', '.join(LOOPS)}.")
    parser.add_argument("--seeds", type=int, default=20, metavar="N")
    parser.add_argument("--first_seed", type=int, default=0, metavar="N")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        if args.part == "width":
            own, plain = np.mean(list(pool.map(widths, seeds)), axis=0)
            print(f"bidlift ±{own:.1f}, difference in means ±{plain:.1f}: {own / plain:.2f} times")
        elif args.part == "power":
            for kind in TESTS:
                found = sum(pool.map(detects, [kind] * len(seeds), seeds))
                print(f"{kind}: {found} times in {len(seeds)}", flush=True)
        elif args.part == "criteo":
            found = list(pool.map(criteo, [0.1] * len(seeds), seeds))
            ends = [
                [
                    getattr(one, f"incremental_revenue{end}") / one.wins
                    for end in ("", "_low", "_high")
                ]
                for one in found
            ]
            lift, low, high = np.array(ends).T
            print(
                f"A win adds {lift.mean():.4f} conversions ({lift.min():.4f} to {lift.max():.4f}), "
                f"±{np.mean((high - low) / 2 / lift):.1%}"
            )
        else:
            print(
                f"{'Shop':<28}{'Profit':>8}{'Worst':>8}{'Spend':>8}{'Most':>8}{'Holdout':>9}{'Stops':>7}"
            )
            for name in args.loops or LOOPS:
                shop, holds_out = ([one] * len(seeds) for one in LOOPS[name])
                profit, spend, holdout, stops = np.array(
                    list(pool.map(play_nightly, shop, holds_out, seeds))
                ).T
                figures = profit.mean(), profit.min(), spend.mean(), spend.max()
                cells = "".join(f"{one:>8.3f}" for one in figures)
                print(f"{name:<28}{cells}{holdout.mean():>9.3f}{stops.sum():>7.0f}", flush=True)


if __name__ == "__main__":
    main()

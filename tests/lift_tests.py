"""A small shop's lift test as data frames, whose truth is known: a win adds 2."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from logs import DAY, HOUR, START

from bidlift.messages.wire.users import HASH_RANGE, holdout_hash

LIFT, DAYS = 2.0, 8
SETTINGS = {"auction": "second_price", "max_bid": 10, "price_unit": "impression", "round": "1d"}
SETTINGS |= {"attribution_window": "2d", "shards": 2}


@dataclass
class Shop:
    """Rivals bid more for the loyal, who buy ten times as often. Arrays are by auction or user."""

    user: np.ndarray
    time: np.ndarray
    rival: np.ndarray
    loyal: np.ndarray
    lot: np.ndarray
    """The clients' hash, from 0 to 1."""
    coin: np.ndarray
    """Another split's."""

    @staticmethod
    def of(users=4000, auctions=24_000, seed=0):
        rng = np.random.default_rng(seed)
        user, loyal = rng.integers(users, size=auctions), rng.random(users) < 0.2
        rival = np.exp(rng.gumbel(0, 0.4, auctions) + 0.7 * loyal[user])
        lot = np.array([holdout_hash(f"u{number}") for number in range(users)]) / HASH_RANGE
        time = np.sort(rng.integers(1, DAYS * DAY - HOUR, auctions))
        return Shop(user, time, rival, loyal, lot, rng.random(users))

    def logs(self, flagged, skipped=None, delays=HOUR // 2):
        """A bid of 1.5 in each auction that is not `skipped`, by default the `flagged` ones."""
        rng, skipped = np.random.default_rng(1), flagged if skipped is None else skipped
        ids = np.char.add("a", np.arange(len(self.user)).astype(str))
        bids = pd.DataFrame({"auction_id": ids, "time": START + self.time, "context": "web"})
        bids = bids.assign(user_id=names(self.user), bid=1.5 * ~skipped, holdout=flagged)
        won = (self.rival < 1.5) & ~skipped
        wins = bids[["auction_id", "time"]].assign(price=self.rival)[won]
        caused = won & (rng.random(len(won)) < LIFT / 10)
        rate = np.where(self.loyal, 1.5, 0.15)
        anyway = np.repeat(np.arange(len(rate)), rng.poisson(rate))
        times = (self.time + delays)[caused], rng.integers(-2 * DAY, DAYS * DAY, len(anyway))
        buyers = names(np.r_[self.user[caused], anyway])
        orders = pd.DataFrame({"user_id": buyers, "time": START + np.concatenate(times)})
        return bids, wins, orders.assign(value=10.0, conversion_id=np.arange(len(orders)))

    def listed(self, held_out):
        return pd.DataFrame({"user_id": names(np.arange(len(held_out))), "holdout": held_out})


def names(users):
    return np.char.add("u", users.astype(str))


def impressions(bids, wins, orders):
    return bids[bids.auction_id.isin(wins.auction_id)].drop(columns="holdout"), wins, orders


def holds_the_truth(result, width):
    """Whether the revenue is within 3.4 standard errors of it, and its margin under `width`."""
    (row,) = result.campaigns.to_pylist()
    half = (row["incremental_revenue_high"] - row["incremental_revenue_low"]) / 2
    truth = LIFT * row["wins"]
    return abs(row["incremental_revenue"] - truth) < 2 * half < 2 * width * truth

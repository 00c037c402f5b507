"""Inputs of the statistics whose truth is known: markets, exposures and evidence."""

from dataclasses import fields, replace
from datetime import timedelta
from typing import NamedTuple

import blocks
import numpy as np
import pyarrow as pa
from logs import DAY, HOUR, START, conversion, rules
from scipy import stats

from bidlift.models.base.inbox import Inbox
from bidlift.models.base.labels import Labels
from bidlift.models.campaign.assessment import assess
from bidlift.models.campaign.campaign import Batch, Campaign
from bidlift.models.campaign.learner import Learner
from bidlift.models.joins.aggregates import Totals
from bidlift.models.joins.attribution import AttributionJoin
from bidlift.models.joins.bid_win import HELD_OUT, UNPRICED, WON
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.exposures import Exposures
from bidlift.models.joins.strata import stratum_of
from bidlift.models.lift.draws import DRAWS
from bidlift.models.lift.evidence import Evidence
from bidlift.models.rules.remedies import Remedies

RULES = rules(round=timedelta(hours=6), shards=1)
WINDOW = RULES.window_ms
EFFECT = stats.truncexpon(6, scale=WINDOW / 6)
"""The delay of an order that a win caused."""


def is_uniform(ranks, draws):
    """Whether the truth's ranks among `draws` draws are. It fails by chance once in a thousand."""
    possible = np.bincount(np.arange(draws + 1) * 10 // (draws + 1))
    seen = np.bincount(np.array(ranks) * 10 // (draws + 1), minlength=10)
    return stats.chisquare(seen, possible / possible.sum() * len(ranks)).pvalue > 1e-3


class Market(NamedTuple):
    """Times are from `START`. The first four columns are [user, auction]."""

    time: np.ndarray
    arm: np.ndarray
    context: np.ndarray
    spend: np.ndarray
    """The user's, in the window after the auction."""
    orders: list
    """(user, time, value)"""


def market(users, each=1, gap=0, sticky=0, anyway=0.3, caused=0.3, keen=0, held_out=0, contexts=1):
    """Half the auctions are won, and a win causes an order with chance `caused`.

    A user has `each` auctions `gap` apart, which share one rival price with chance `sticky`, and
    buys `anyway` times in a window. `keen` adds to that for a user whose first auction is won.
    """
    rng = np.random.default_rng(0)
    time = rng.integers(1, HOUR, (users, 1)) + gap * np.arange(each)
    luck = rng.random((users, each))
    arm = (np.where(rng.random((users, 1)) < sticky, luck[:, :1], luck) < 0.5).astype(int)
    rate = 3 * (anyway + keen * arm[:, 0])
    arm[rng.random(users) < held_out] = HELD_OUT
    context = np.arange(users).repeat(each).reshape(users, each) % contexts

    steady = np.repeat(np.arange(users), rng.poisson(rate))
    moved, nth = np.nonzero((arm == WON) & (rng.random(arm.shape) < caused))
    delay = EFFECT.rvs(len(moved), rng)
    at = np.r_[rng.integers(-WINDOW, 2 * WINDOW, len(steady)), time[moved, nth] + delay.astype(int)]
    buyer, spend = np.r_[steady, moved], np.zeros(arm.shape)
    value = rng.lognormal(-0.125, 0.5, len(buyer))
    since = at[:, None] - time[buyer]
    np.add.at(spend, buyer, value[:, None] * (since >= -RULES.skew_ms) * (since <= WINDOW))
    orders = list(zip(buyer.tolist(), at.tolist(), value.tolist(), strict=True))
    return Market(time, arm, context, spend, orders)


def campaign_of(log, until=DAY, remedies=None):
    """The running sums of a market, round by round."""
    ties = np.random.default_rng(1).integers(2**31, size=log.time.shape)
    auctions = [
        blocks.auction(time, f"u{at[0]}", f"c{log.context[at]}", arm=log.arm[at], tie=ties[at])
        for at, time in np.ndenumerate(log.time)
    ]
    orders = [conversion(f"u{user}", at, value) for user, at, value in log.orders]
    inbox, join = (
        Inbox([blocks.auctions(*auctions), blocks.conversions(*orders)]),
        AttributionJoin(),
    )
    campaign = Campaign.opening("default", START, Totals.empty(), RULES)
    for now in [*range(START + RULES.round_ms, START + until, RULES.round_ms), START + until]:
        reported = Inbox(list(join.step(inbox, now, RULES)))
        batch = Batch(*(reported.take(kind, now) for kind in Batch.__annotations__.values()))
        campaign.add_round(batch, now, RULES, remedies or Remedies())
    return campaign


def fitted(log, until=DAY, remedies=None):
    """A market's campaign and its fit, whose last context is that of the unseen ones."""
    campaign = campaign_of(log, until, remedies)
    return campaign, assess(campaign, True, RULES, Remedies()).fit


def event_tables(auctions, orders):
    """Bids of 0.3, their wins at unknown prices, and orders, from columns with times from `START`.

    `auctions` are (user, time, arm, context, campaign), and `orders` (user, time, value, campaign).
    """

    def text(prefix, numbers):
        return np.char.add(prefix, numbers.astype(str))

    def when(time):
        return dict.fromkeys(["time", "arrival"], START + time.astype(np.int64))

    user, time, arm, context, campaign = map(np.ravel, np.broadcast_arrays(*auctions))
    shared = {"auction_id": text("a", np.arange(len(user))), **when(time)}
    bids = {"user_id": text("u", user), "context": text("c", context), "campaign": campaign}
    bids |= {"bid": 0.3 * (arm != HELD_OUT), "holdout": arm == HELD_OUT}
    wins = {"won": arm == WON, "price": np.nan * time, "min_to_win": np.nan * time}
    buyer, at, value, named = orders
    blank = pa.nulls(len(buyer), pa.string())
    bought = {"key": text("u", buyer), "value": value, "conversion_id": blank, **when(at)}
    bought["campaign"] = blank if named is None else named
    return pa.table(shared | bids), pa.table(shared | wins).filter(arm == WON), pa.table(bought)


def learned(log, until=DAY, remedies=None, **settings):
    """A market's tables and statement."""
    buyer, at, value = np.array(log.orders).reshape(-1, 3).T
    users = np.arange(len(log.time))[:, None]
    events = event_tables(
        (users, log.time, log.arm, log.context, "default"), (buyer.astype(int), at, value, None)
    )
    learner = Learner(replace(RULES, **settings), remedies)
    return learner.advance(*events, START + until, reviews=True), learner.statements["default"]


def _block(kind, types, **columns):
    arrays = dict(
        zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True)
    )
    arrays = {name: array.astype(types.get(name, np.int8)) for name, array in arrays.items()}
    return kind.from_stored(
        label=blocks.labels([("default", "web")] * len(arrays["arm"])), **arrays
    )


def exposures(
    settled, arm, auctions=1, step=0, group=0, activity=0, frequency=0, discount=UNPRICED
):
    types = dict.fromkeys(["auctions", "settled", "settled_variance"], float)
    return _block(
        Exposures,
        types | {"arrival": int, "step": np.int16},
        arrival=settled,
        settled=settled,
        settled_variance=0,
        arm=arm,
        auctions=auctions,
        step=step,
        activity=activity,
        group=group,
        frequency=frequency,
        discount=discount,
    )


def credits(settled, arrival, arm, value, step=0, group=0, frequency=0):
    types = {"arrival": int, "settled": int, "value": float, "stratum": int, "siblings": np.int32}
    return _block(
        Credits,
        types | {"placed": int, "named": bool},
        arrival=arrival,
        settled=settled,
        arm=arm,
        value=value,
        stratum=stratum_of(np.array(step), np.array(0)),
        group=group,
        frequency=frequency,
        discount=UNPRICED,
        **dict.fromkeys(["counted", "first"], 1),
        **dict.fromkeys(["last_touch", "siblings", "before", "placed", "named"], 0),
    )


def evidence(rows=1, **columns):
    """A lift of 0.2 from 10,000 auctions an arm, under a flat prior."""
    usual = {
        "arrival": START,
        "final": True,
        "warnings": 0,
        "followed": [1e4, 1e4],
        "compared": 5e3,
        "noise_shares": [0.5, 0.5],
        "rival": [-1.0, 0.5],
        "ceiling": 10.0,
        "has_whole_window": True,
        "ratio": 0.2,
        "noise": 4e-5,
        "centres": np.zeros(DRAWS),
        "prior_variance": 1e6,
        "shift": np.zeros(DRAWS),
        "scale": np.ones(DRAWS),
        "stated_prior": [0, np.inf],
        "pace": 1.0,
    }
    assert columns.keys() <= {field.name for field in fields(Evidence)}
    made = {}
    for name in (field.name for field in fields(Evidence)):
        default = np.asarray(usual.get(name, 0.0))
        given = np.asarray(columns.get(name, default))
        by_row = given.ndim > default.ndim
        made[name] = given if by_row else np.repeat(given[None], rows, axis=0)
    names = tuple(("default", f"c{row}") for row in range(rows))
    return Evidence(**made | {"label": Labels(np.arange(rows, dtype=np.int32), names)})

"""Inputs of the statistics whose truth is known: markets, exposures and evidence."""

from dataclasses import fields
from datetime import timedelta
from typing import NamedTuple

import blocks
import numpy as np
from logs import DAY, HOUR, START, conversion, rules
from scipy import stats

from bidlift.models.base.inbox import Inbox
from bidlift.models.base.labels import Labels
from bidlift.models.campaign.campaign import Batch, Campaign
from bidlift.models.joins.attribution import AttributionJoin
from bidlift.models.joins.bid_win import HELD_OUT, WON
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.exposures import Exposures
from bidlift.models.joins.strata import stratum_of
from bidlift.models.lift.design import design_of
from bidlift.models.lift.evidence import Evidence
from bidlift.models.lift.moments import estimate_moments
from bidlift.models.outcomes.delays import delay_edges
from bidlift.models.outcomes.gibbs import MIN_VARIANCE
from bidlift.models.outcomes.outcomes import Outcomes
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


def campaign_of(log, until=DAY):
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
    campaign = Campaign("default", START, 0.3, Outcomes.starting(RULES))
    for now in [*range(START + RULES.round_ms, START + until, RULES.round_ms), START + until]:
        reported = Inbox(list(join.step(inbox, now, RULES)))
        batch = Batch(*(reported.take(kind, now) for kind in Batch.__annotations__.values()))
        campaign.add_round(batch, now, RULES, Remedies())
    return campaign


def fitted(log, until=DAY):
    """A market's campaign, design and moments. Their last row is that of unseen contexts."""
    campaign = campaign_of(log, until)
    at_risk = campaign.outcomes.cohorts.at_risk(campaign.time_ms, delay_edges(RULES))
    design = design_of(campaign.discordance, at_risk, nothing_hidden(at_risk))
    moments = estimate_moments(campaign.outcomes, design, campaign.guess(RULES), RULES)
    return campaign, design, moments


def nothing_hidden(at_risk):
    return np.zeros((*at_risk.shape[:2], 3, at_risk.shape[2]))


def _block(kind, types, **columns):
    arrays = dict(
        zip(columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True)
    )
    arrays = {name: array.astype(types.get(name, np.int8)) for name, array in arrays.items()}
    return kind(label=blocks.labels([("default", "web")] * len(arrays["arm"])), **arrays)


def exposures(settled, arm, auctions=1, step=0, group=0):
    types = dict.fromkeys(["auctions", "settled", "settled_variance"], float)
    when = {"arrival": settled, "settled": settled, "settled_variance": 0}
    columns = {"arm": arm, "auctions": auctions, "step": step, "activity": 0, "group": group}
    return _block(Exposures, types | {"arrival": int, "step": np.int16}, **when, **columns)


def credits(settled, arrival, arm, value, step=0, group=0):
    types = {"arrival": int, "settled": int, "value": float, "stratum": int, "siblings": np.int32}
    flags = {"counted": 1, "first": 1, "last_touch": 0, "siblings": 0, "before": 0, "placed": 0}
    stratum = stratum_of(np.array(step), np.array(0))
    columns = {"arm": arm, "value": value, "stratum": stratum, "group": group}
    return _block(Credits, types, arrival=arrival, settled=settled, **flags, **columns)


def evidence(rows=1, **columns):
    """Orders worth 1, at rates of 0.1 and 0.3 in 10,000 auctions an arm, under a flat prior."""
    mixture = [[0], [1e-9], [1e6], [1e3], [1]]
    usual = {
        "arrival": START,
        "final": True,
        "followed": [1e4, 1e4],
        "compared": 5e3,
        "signs": [-1.0, 1.0],
        "rate": [[1e3, 1e4], [3e3, 1e4]],
        "values": np.zeros((2, 1, 3)),
        "location_prior": [[-MIN_VARIANCE / 2, 1e-9]] * 2,
        "mixture_prior": [mixture] * 2,
        "misfit": [[0, 1e-12]] * 2,
        "plain_value": [[1, np.inf]] * 2,
        "refunds": np.zeros((2, 2)),
        "denominator": [1.0, 0.0],
        "expected": [0.1, 0.3],
        "noise": 4e-5,
        "lift_prior": [0, 1e6],
        "stated_prior": [0, np.inf],
        "rival": [-1.0, 0.5],
        "pace": 1.0,
        "bias": [0.0, 0.0],
    }
    made = {}
    for name in (field.name for field in fields(Evidence)):
        default = np.asarray(usual.get(name, 0.0))
        given = np.asarray(columns.get(name, default))
        by_row = given.ndim > default.ndim
        made[name] = given if by_row else np.repeat(given[None], rows, axis=0)
    names = tuple(("default", f"c{row}") for row in range(rows))
    return Evidence(**made | {"label": Labels(np.arange(rows, dtype=np.int32), names)})

"""One shop with each of the habits that mislead an estimator, and the truth of its logs."""

import math
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ...models.bidding.tables import Tables
from ...models.campaign.learner import Learner
from ...models.joins.assignments import Assignments
from ...models.returns.statement import Statement
from ...models.rules.durations import DAY_MS
from ...models.rules.rules import Rules
from ..markets.auctions import is_won, label_numbers
from ..markets.audience import Audience
from ..markets.catalog import BIDDER
from ..markets.delays import Delays
from ..markets.events import Events, gather
from ..markets.layouts import CitiesBySites
from ..markets.market import Setup
from ..markets.truth import Truth
from ..markets.users import UserMarket
from .seat import Seat

# Rivals' log price is Gumbel at 1, and our log bid is even over a range that makes it 1.25 ± 0.25.
_RIVAL_SCALE = 0.55
_MEDIAN_PRICE = math.exp(1 - _RIVAL_SCALE * math.log(math.log(2)))
_LOWEST_BID, _HIGHEST_BID = (math.exp(1.25 + side * 0.25 * math.sqrt(3)) for side in (-1, 1))

SOUND = replace(
    BIDDER,
    rounds=40,
    auctions=15_000,
    round=timedelta(hours=6),
    contexts=8,
    background=(0.03, 0.03),
    activity_spread=1,
    buying_score_slope=1.15,
    order_value=0.25,
    effect=(0.03, 0.03),
    median_price=_MEDIAN_PRICE,
    rival_scale=_RIVAL_SCALE,
    opening=(_LOWEST_BID / _MEDIAN_PRICE, _HIGHEST_BID / _MEDIAN_PRICE),
    opening_bids=512,
    earlier_orders=timedelta(days=3),
)
"""60,000 users meet 60,000 auctions a day for ten days, and a win is worth 7.5 CPM on average."""

_CROWDED = replace(SOUND, auctions_per_user=30)
_NEIGHBOURS = replace(_CROWDED, campaigns=(1, 0), price_spread=0.5)
_NO_EFFECT = replace(SOUND, effect=(0, 0))
_CARTS = 0.16
_ALL = replace(_NEIGHBOURS, rival_score_slope=0.3, wear_out=0.5, carts=_CARTS)


def _short(audience: Audience, days: int) -> Audience:
    """Fewer days of the same users, whose orders take one to three days."""
    rounds = timedelta(days=days) // audience.round
    return replace(
        audience,
        rounds=rounds,
        auctions_per_user=audience.auctions_per_user * rounds / audience.rounds,
        delays=Delays(hours=(24, 72), shares=(0, 1)),
    )


def _cities(size_spread: float) -> Audience:
    # The lifts are spread by 3.2 CPM, once those below zero are cut off.
    layout = CitiesBySites(effect_spread=0.445, size_spread=size_spread)
    return replace(SOUND, contexts=600, layout=layout)


HABITS = {
    "sound": SOUND,
    "keen_buyers": replace(SOUND, rival_score_slope=0.3),
    "keen_buyers_weak": replace(SOUND, rival_score_slope=0.1),
    "keen_buyers_strong": replace(SOUND, rival_score_slope=0.6),
    "keen_buyers_no_earlier_orders": replace(
        SOUND, rival_score_slope=0.3, earlier_orders=timedelta(0)
    ),
    "wear_out": replace(_CROWDED, wear_out=0.5),
    "wear_out_weak": replace(_CROWDED, wear_out=0.8),
    "wear_out_strong": replace(_CROWDED, wear_out=0.2),
    "two_campaigns": _NEIGHBOURS,
    "two_campaigns_weak": replace(_NEIGHBOURS, price_spread=0.2),
    "two_campaigns_strong": replace(_NEIGHBOURS, price_spread=1),
    "200_campaigns": replace(_NEIGHBOURS, campaigns=(1, 0) * 100),
    "carts": replace(SOUND, carts=_CARTS),
    "carts_weak": replace(SOUND, carts=_CARTS, cart_premium=0.2),
    "carts_strong": replace(SOUND, carts=_CARTS, cart_premium=1.4),
    "slow_orders": _short(SOUND, days=2),
    "slow_orders_weak": _short(SOUND, days=4),
    "slow_orders_strong": replace(_short(SOUND, days=2), delays=Delays((36, 72), (0, 1))),
    "won_users": replace(_NO_EFFECT, logged_orders="ever_won"),
    "won_users_weak": replace(_NO_EFFECT, logged_orders="ever_won", auctions_per_user=30),
    "won_users_strong": replace(_NO_EFFECT, logged_orders="ever_won", auctions_per_user=3),
    "after_first_win": replace(_NO_EFFECT, logged_orders="after_first_win"),
    "all": _ALL,
    "all_targeted": replace(
        _ALL,
        bid_score_slope=0.5,
        frequency_cap=4,
        exclusion=timedelta(days=2),
        traffic_swing=0.5,
        buying_swing=0.6,
        price_swing=0.25,
    ),
    "all_poor_logs": _short(replace(_ALL, logged_orders="ever_won"), days=2),
    "cities": _cities(size_spread=1.2),
    "cities_weak": _cities(size_spread=0.6),
    "cities_strong": _cities(size_spread=2),
    "cities_small_orders": _cities(size_spread=2.3).with_order_value(0.015),
}

_HELD_OUT = replace(SOUND, holdout=0.1)
_KEEN_HELD_OUT = replace(_HELD_OUT, rival_score_slope=0.3)

EXPERIMENTS = {
    "holdout": replace(_HELD_OUT, earlier_orders=timedelta(0)),
    "holdout_faint_carts": replace(_HELD_OUT, carts=_CARTS, cart_premium=0.06),
    "holdout_weak_carts": replace(_HELD_OUT, carts=_CARTS, cart_premium=0.2),
    "holdout_carts": replace(_HELD_OUT, carts=_CARTS),
    "holdout_wear_out": replace(_CROWDED, holdout=0.1, wear_out=0.5),
    "holdout_two_campaigns": replace(_NEIGHBOURS, holdout=0.1),
    "holdout_all": replace(_ALL, holdout=0.1),
    "ghost_wins": replace(_KEEN_HELD_OUT, logged_bids="ghost_wins"),
    "ghost_wins_capped": replace(_KEEN_HELD_OUT, logged_bids="ghost_wins", frequency_cap=2),
    "list": replace(_KEEN_HELD_OUT, logged_bids="impressions"),
    "list_two_campaigns": replace(_NEIGHBOURS, holdout=0.1, logged_bids="impressions"),
    "random_bids": replace(SOUND, random_bids=True),
    "random_bids_carts": replace(SOUND, carts=_CARTS, random_bids=True),
}
"""The same shop with each kind of experiment."""


class TrueCampaign(NamedTuple):
    """What a campaign's wins cause within the window, in expectation.

    A frequency is the campaign's wins of the same user in the 24 hours before, from 0 up.
    """

    revenue: float
    """In plain currency."""
    wins: np.ndarray
    """[frequency]"""
    lift: np.ndarray
    """[frequency]: the mean own effect of those wins, in CPM."""


class Logs(NamedTuple):
    events: Events
    until_ms: int
    truth: Truth
    campaigns: dict[str, TrueCampaign]


class PlayedHabits(NamedTuple):
    logs: Logs
    statements: dict[str, Statement]
    tables: Tables


def play_habits(audience: Audience, setup: Setup) -> PlayedHabits:
    """What bidlift makes of a shop's logs, with its default settings wherever it can."""
    logs = shop_logs(audience, setup)
    rules = Rules(
        auction=setup.auction,
        max_bid=logs.truth.rules.max_bid,
        round=timedelta(hours=6),
        attribution_window=logs.truth.rules.attribution_window,
        random_bids=audience.random_bids,
    )
    listed = None
    if audience.holdout and audience.logged_bids == "impressions":
        listed = Assignments.of(UserMarket(audience, setup).assignments(), rules)
    learner = Learner(rules, assignments=listed)
    tables = learner.advance(*logs.events, logs.until_ms, reviews=True)
    assert tables is not None
    return PlayedHabits(logs, learner.statements, tables)


def shop_logs(audience: Audience, setup: Setup) -> Logs:
    """The logs of a bidder who keeps to the opening bids."""
    market = UserMarket(audience, setup)
    truth, schedule, seat = market.truth, market.schedule, Seat(market)
    choices = np.tile(market.opening, (len(truth.contexts), 1))
    batches, wins = [], []
    for number in range(schedule.rounds):
        auctions = market.auctions(number)
        assert auctions.user_id is not None
        bids, events = seat.bid(number, auctions, choices)
        users = label_numbers(auctions.user_id)
        columns = np.stack([auctions.time, users, auctions.campaign, auctions.context])
        batches.append(events)
        wins.append(columns[:, is_won(auctions, bids)])

    time, user, campaign, context = np.concatenate(wins, axis=1)
    day_ms = round(DAY_MS * (schedule.round / audience.round))
    campaigns = {}
    for position, name in enumerate(market.campaigns):
        own = campaign == position
        frequency = _frequencies(user[own], time[own] - schedule.start_ms, day_ms)
        unworn = audience.campaigns[position] * truth.lift[context[own]]
        lift, count = unworn * audience.wear_out**frequency, np.bincount(frequency)
        campaigns[name] = TrueCampaign(
            revenue=float(lift.sum() / truth.rules.units_per_currency),
            wins=count,
            lift=np.bincount(frequency, lift) / count,
        )
    return Logs(gather(batches), schedule.end_ms(), truth, campaigns)


def _frequencies(user: np.ndarray, time_ms: np.ndarray, day_ms: int) -> np.ndarray:
    """For each win, how many of the same user's came in the day before."""
    key = user * (time_ms.max(initial=0) + day_ms) + time_ms
    order = np.argsort(key, kind="stable")
    older = np.searchsorted(key[order], key[order] - day_ms, side="right")
    frequency = np.empty(len(key), np.int64)
    frequency[order] = np.arange(len(key)) - older
    return frequency

"""Plays one campaign, and sets what is said of it in money beside what the market knows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...models.campaign.learner import Learner
from ...models.returns.statement import Statement
from ...models.rules.durations import DAY_MS
from ..markets.auctions import ScoredAuctions, is_won
from ..markets.events import gather
from ..markets.market import Market
from .seat import Seat


class Played(NamedTuple):
    statement: Statement
    bids: np.ndarray
    """[context]: the last that were recommended."""
    true_revenue: float
    true_spend: float


def play_campaign(
    market: Market,
    closed: bool = False,
    knows: float = 0,
    bidding_rounds: int | None = None,
    rounds: int | None = None,
) -> Played:
    """The bidder keeps to the opening bids, or if the loop is `closed` follows the tables.

    Its opening bids go by each context's true lift to the power `knows`. After `bidding_rounds`
    only orders come, until `rounds` or the market's end.
    """
    truth, schedule = market.truth, market.schedule
    learner, seat = Learner(truth.rules), Seat(market)
    worth = np.maximum(truth.lift / truth.lift.mean(), 0.2) ** knows if knows else truth.lift**0
    choices, bids = np.outer(worth, market.opening), np.zeros(0)
    unread, money = [], np.zeros(2)
    rounds = min(rounds or schedule.rounds, schedule.rounds)
    for number in range(rounds):
        auctions, is_last = market.auctions(number), number == rounds - 1
        is_over = bidding_rounds is not None and number >= bidding_rounds
        placed, events = seat.bid(number, auctions, choices * (not is_over))
        money += [truth.lift[auctions.context] @ is_won(auctions, placed), _paid(events.wins)]
        unread.append(events._replace(bids=events.bids.slice(0, 0)) if is_over else events)
        if closed or is_last:
            tables = learner.advance(*gather(unread), schedule.end_ms(number), reviews=is_last)
            assert tables is not None
            rows = tables.rows_for(truth.contexts)
            choices, bids, unread = tables.choices[rows], tables.bid[rows], []
    revenue, spend = (money / truth.rules.units_per_currency).tolist()
    return Played(learner.statements["default"], bids, revenue, spend)


def daily_spend(market: Market, bids: np.ndarray) -> float:
    """What these bids cost when they are placed unscored, under the bidder's cap and exclusions."""
    schedule, seat, spend = market.schedule, Seat(market), 0.0
    for number in range(schedule.rounds):
        auctions = market.auctions(number)
        if isinstance(auctions, ScoredAuctions):
            auctions = replace(auctions, bid_factor=np.ones(len(auctions)))
        spend += _paid(seat.bid(number, auctions, bids[:, None]).events.wins)
    days = schedule.rounds * schedule.round_ms / DAY_MS
    return spend / days / market.truth.rules.units_per_currency


def _paid(wins: pa.Table) -> float:
    return float(np.nansum(wins["price"].to_numpy()))

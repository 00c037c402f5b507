"""One bidder's seat in a market: its own targeting, and its events that are yet to arrive."""

from typing import NamedTuple

import numpy as np

from ..markets.auctions import Auctions
from ..markets.events import DelayQueue, Events
from ..markets.market import Market, new_targeting


class Placed(NamedTuple):
    bids: np.ndarray
    """[auction]"""
    events: Events
    """Those that arrive within the round, from these bids or from earlier ones."""


class Seat:
    def __init__(self, market: Market) -> None:
        self._schedule = market.schedule
        self._targeting = new_targeting(market)
        self._queue = DelayQueue()

    def bid(self, number: int, auctions: Auctions, choices: np.ndarray) -> Placed:
        """Plays a round, from a row of equally likely bids for each context. Rounds go in order."""
        bids = auctions.choose(choices)
        if self._targeting is not None:
            bids = self._targeting.restrict(auctions, bids)
        answer = getattr(self._targeting, "answer", None)
        events = answer(auctions, bids) if answer else auctions.answer(bids)
        return Placed(bids, self._queue.deliver(events, self._schedule.end_ms(number)))

"""Plays bidders against a market, round by round."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from ...messages.errors import InputError
from ..markets.auctions import Auctions
from ..markets.events import Events, gather
from ..markets.market import Market
from ..methods.policy import Advice, MakePolicy, brief
from .seat import Seat


@dataclass(frozen=True)
class Loop:
    """How bidding and learning are tied together.

    Attributes:
        kind: `closed` bids as the method advises. `watched` keeps to the opening bids while the
            method learns each round. `logs` keeps to them too, and shows the method all at the end.
        bid_growth: The opening bids of the last round, over those of the first.
    """

    kind: Literal["closed", "watched", "logs"] = "closed"
    bid_growth: float = 1

    def opening(self, market: Market, number: int) -> np.ndarray:
        """The opening bids in a round, with a row for each context."""
        progress = (number + 0.5) / market.schedule.rounds - 0.5
        bids = market.opening * self.bid_growth**progress
        return np.broadcast_to(bids, (len(market.truth.contexts), len(bids)))


CLOSED = Loop()


class Turn(NamedTuple):
    """One method's round: its table, the events that arrived, and its view afterwards."""

    method: str
    auctions: Auctions
    choices: np.ndarray
    events: Events
    advice: Advice | None


def play(market: Market, methods: Mapping[str, MakePolicy], loop: Loop = CLOSED) -> Iterator[Turn]:
    """Every method's turn in every round. All meet the same auctions, and open alike."""
    bidders = [_Bidder(name, make, market, loop) for name, make in methods.items()]
    for number in range(market.schedule.rounds):
        auctions = market.auctions(number)
        for bidder in bidders:
            yield bidder.take_turn(number, auctions)


def logs(market: Market, bid_growth: float = 1) -> Iterator[Events]:
    """The events that arrive in each round, for a bidder who keeps to the opening bids."""
    loop, seat = Loop("logs", bid_growth), Seat(market)
    for number in range(market.schedule.rounds):
        yield seat.bid(number, market.auctions(number), loop.opening(market, number)).events


class _Bidder:
    def __init__(self, name: str, make: MakePolicy, market: Market, loop: Loop) -> None:
        self._name, self._market, self._loop = name, market, loop
        self._policy = make(brief(market))
        self._seat = Seat(market)
        self._unread: list[Events] = []
        self._advice: Advice | None = None

    def take_turn(self, number: int, auctions: Auctions) -> Turn:
        if self._advice is None or self._loop.kind != "closed":
            choices = self._loop.opening(self._market, number)
        else:
            choices = self._advice.choices
        until_ms = self._market.schedule.end_ms(number)
        events = self._seat.bid(number, auctions, choices).events
        self._unread.append(events)
        if self._loop.kind != "logs" or until_ms == self._market.schedule.end_ms():
            self._accept_advice(self._policy.learn(gather(self._unread), until_ms))
            self._unread.clear()
        return Turn(self._name, auctions, choices, events, self._advice)

    def _accept_advice(self, advice: Advice | None) -> None:
        if advice is None:
            return
        contexts, shape = len(self._market.truth.contexts), np.shape(advice.choices)
        if len(shape) != 2 or shape[0] != contexts or not shape[1]:
            raise InputError(
                f"The policy {self._name} gave choices of shape {shape}. "
                f"Give an array with one row of bids for each of the {contexts} contexts."
            )
        if not np.all(np.isfinite(advice.choices) & (advice.choices >= 0)):
            raise InputError(
                f"The policy {self._name} gave a bid that is negative or not finite. "
                "Bid 0 to stay out of an auction."
            )
        self._advice = advice

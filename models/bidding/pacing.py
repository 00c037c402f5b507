"""Paces a daily budget with one multiplier on all of a campaign's values.

Scaling values, not bids, buys the impressions with the most lift for their cost. The multiplier
spends what is left of today's budget evenly over the auctions still expected today.
"""

from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from ..base.packing import stored
from ..base.tally import divide, padded
from ..lift.evidence import Evidence
from ..rules.durations import HOUR_MS
from ..rules.rules import Rules
from .holdout import held_up
from .shading import expected_cost, shade

_MULTIPLIERS = np.geomspace(1e-4, 1, 160)
_RECENT_WINS = 1000
_FOLLOWED = 1.15
"""Bids within this factor of the plan are taken to follow it. Cost is some three times as steep."""


@stored("Allowance")
@dataclass(frozen=True)
class Allowance:
    """What a campaign may spend after a round, and what that round was like."""

    cost: float
    """What an auction may cost on average. It is negative once the day's budget is spent."""
    traffic: np.ndarray
    """[context]: its recent auctions."""
    last_auctions: np.ndarray
    last_cost: float
    last_bid: float
    """The round's mean above zero."""


@stored("Plan")
@dataclass
class Plan:
    """Chooses the multiplier, and learns from what its last choices really cost."""

    campaign: str
    planned: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    """[(bid, cost), context]: what the last table should have led to."""
    calibration: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Recent real cost, and the planned cost of the same auctions."""

    def multiplier(
        self, values: np.ndarray, contexts: Evidence, allowance: Allowance, rules: Rules
    ) -> float:
        """`values` are the contexts' lifts in `price_unit`."""
        correction = self._correction(allowance)
        first_price, chance = rules.auction == "first_price", contexts.win_chance
        bids = np.maximum(values, 0)[:, None] * _MULTIPLIERS
        if first_price:
            bids = shade(bids, chance, contexts.grid_top)
        bids = held_up(bids, np.outer(contexts.anchor, _MULTIPLIERS), contexts.hold)
        bids = np.minimum(bids, contexts.ceiling[:, None])
        costs = expected_cost(bids, chance, int(contexts.grid_top[0]), first_price)
        cost = correction * allowance.traffic @ costs / (allowance.traffic.sum() + 1e-300)
        affordable = np.flatnonzero(cost <= allowance.cost)
        if len(affordable) == 0:
            self.planned = np.zeros((2, len(values)))
            return 0.0
        self.planned = np.stack([bids[:, affordable[-1]], costs[:, affordable[-1]]])
        return float(_MULTIPLIERS[affordable[-1]])

    def _correction(self, allowance: Allowance) -> float:
        auctions, cost = allowance.last_auctions, allowance.last_cost
        planned = padded(self.planned, len(auctions), axis=1)
        (bids, planned_cost), bidding = planned @ auctions, auctions @ (planned[0] > 0)
        # The cost of other bids than the plan's, as in most logs, gives no cause to correct it.
        followed = bids / _FOLLOWED < allowance.last_bid * bidding < bids * _FOLLOWED
        self.calibration = 0.7 * self.calibration + [cost, planned_cost if followed else cost]
        return float(np.clip(divide(*self.calibration, otherwise=1), 0.25, 4))


@stored("Pacer", renamed={"planned": None, "calibration": None})
@dataclass
class Pacer:
    """Keeps the day's account. Its clock is that of the bids, which runs `win_timeout` late."""

    day_ms: int = 0
    spent: float = 0.0
    """Since `day_ms`, in `price_unit`."""
    hourly: np.ndarray = field(default_factory=lambda: np.zeros((2, 25)))
    """[(auctions, milliseconds watched), hour of the day]. Each midnight halves both."""
    traffic: np.ndarray = field(default_factory=lambda: np.zeros(0))
    paid: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """The cost of about the last `_RECENT_WINS` wins, and their number."""
    last_auctions: np.ndarray = field(default_factory=lambda: np.zeros(0))
    last_cost: float = 0.0
    last_bid: float = 0.0

    def with_unseen(self, cost: float, wins: float, unseen: float) -> float:
        """A round's cost, with that of the `unseen` wins, whose notices were lost."""
        self.paid = self.paid * np.exp(-wins / _RECENT_WINS) + [cost, wins]
        return cost + unseen * float(divide(*self.paid))

    def record(
        self, auctions: np.ndarray, cost: float, bid: float, span: tuple[int, int], rules: Rules
    ) -> None:
        """Takes in a round: its `auctions` by context, their cost, and their mean `bid` above 0."""
        self.traffic = 0.8 * padded(self.traffic, len(auctions)) + auctions
        self.last_auctions, self.last_cost, self.last_bid = auctions, cost, bid
        start, end = (moment - rules.timeout_ms for moment in span)
        while start < end:
            midnight, next_midnight = _day_of(start, rules)
            if midnight != self.day_ms:
                self.day_ms, self.spent = midnight, 0.0
                self.hourly /= 2
            stop = min(end, next_midnight)
            self.spent += cost * (stop - start) / (span[1] - span[0])
            watched = _by_hour(start - midnight, stop - midnight)
            self.hourly += [watched * auctions.sum() / (span[1] - span[0]), watched]
            start = stop

    def allowance(self, now_ms: int, rules: Rules) -> Allowance:
        midnight, next_midnight = _day_of(now_ms + rules.round_ms // 2, rules)
        spent = self.spent if midnight == self.day_ms else 0.0
        left = (rules.daily_budget or 0.0) * rules.units_per_currency - spent
        auctions, watched = self.hourly
        # An hour not watched yet is taken to be an average one.
        usual = auctions.sum() / (watched.sum() + 1e-9)
        rate = (auctions + usual * 1e-3) / (watched + 1e-3)
        expected = rate @ _by_hour(now_ms - rules.timeout_ms - midnight, next_midnight - midnight)
        cost = left / (expected + 1e-9)
        return Allowance(cost, self.traffic, self.last_auctions, self.last_cost, self.last_bid)


def _day_of(time_ms: int, rules: Rules) -> tuple[int, int]:
    zone = ZoneInfo(rules.timezone)
    day = datetime.fromtimestamp(time_ms / 1000, zone).date()
    start, end = (datetime.combine(day + timedelta(days), time(), zone) for days in (0, 1))
    return int(start.timestamp() * 1000), int(end.timestamp() * 1000)


def _by_hour(start_ms: int, stop_ms: int) -> np.ndarray:
    """How much of each hour since midnight a span covers. A day may have 25."""
    return np.diff(np.clip(np.arange(26) * HOUR_MS, start_ms, stop_ms)).astype(float)

"""How long a test must run, and what it costs. Its variance falls as one over its auctions."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..base.packing import stored

INTERVAL = 1.696
"""Standard errors on each side of a 90% interval, by Student's t for 32 groups of users."""
FOR_BIAS = 1.5
"""The variance of won against lost grows by this, since the model allows for what rivals know."""


@stored("Trial")
@dataclass(frozen=True)
class Trial:
    """A campaign as it will run in a test. Money is plain currency, for one order or impression."""

    auctions_per_day: float
    win_rate: float
    conversion_rate: float
    """The orders in the window after a lost auction."""
    order_value: float
    value_spread: float = 1.0
    """The standard deviation of orders' values, over their mean."""
    price: float = float("nan")
    lift: float = float("nan")
    auctions_per_user: float = 1.0
    """Those of an auction's user within a window, its own included."""
    design_effect: float = 1.0
    """The real variance of won against lost, over that of independent auctions."""
    user_design_effect: float = 1.0
    """The same for a holdout, beyond what `auctions_per_user` explains."""
    reach: float = 0.5
    """The share of a list's users who have an auction within a window."""
    bid_spread: float = 0.25
    """The standard deviation of a random log bid."""
    rival_scale: float = 0.6
    """The Gumbel scale of the log rival bid."""

    @property
    def baseline(self) -> float:
        """What a user spends after a lost auction."""
        return self.conversion_rate * self.order_value

    def won_against_lost(self, lift: float) -> float:
        """The variance of the lift, times the auctions."""
        lost, won = self.baseline, max(self.baseline + lift, 0)
        arms = won / self.win_rate + lost / (1 - self.win_rate)
        return FOR_BIAS * self.design_effect * self._noise * arms

    def against_holdout(self, lift: float, holdout: float) -> float:
        """The same for users who are bid on against those who are not, who differ by their wins."""
        wins = self.win_rate * self.auctions_per_user
        bid_on = max(self.baseline + lift * self.win_rate, 0)
        arms = bid_on / (1 - holdout) + max(bid_on - lift * wins, 0) / holdout
        return self.user_design_effect * self._noise * arms * self.auctions_per_user / wins**2

    def against_ghosts(self, lift: float, holdout: float) -> float:
        """The same for the users who are won, against the held-out ones who would have been."""
        wins = 1 + self.win_rate * (self.auctions_per_user - 1)
        bid_on = max(self.baseline + lift, 0)
        arms = bid_on / (1 - holdout) + max(bid_on - lift * wins, 0) / holdout
        return self.user_design_effect * self._noise * arms / (self.win_rate * wins)

    def against_list(self, lift: float, holdout: float) -> float:
        """The same for a list, whose other users add their spend, and no wins."""
        unprompted = max(self.baseline - lift * self.win_rate * (self.auctions_per_user - 1), 0)
        arms = unprompted * (1 / self.reach - 1) / (holdout * (1 - holdout))
        others = self._noise * arms / (self.auctions_per_user * self.win_rate**2)
        return self.against_holdout(lift, holdout) + self.user_design_effect * others

    def by_random_bids(self, lift: float) -> float:
        """The same for high draws against low ones, which differ by their chance of winning."""
        draws = self.bid_spread / self.rival_scale * 3**0.5 * np.linspace(-1, 1, 21)
        chances = self.win_rate ** np.exp(-draws)
        spend = max(self.baseline + lift * self.win_rate, 0)
        return self.design_effect * self._noise * spend / float(chances.var())

    @property
    def _noise(self) -> float:
        """The variance of spend over its mean, for orders that come at random."""
        return self.order_value * (1 + self.value_spread**2)


class Plan(NamedTuple):
    """A test's length and cost, were the lift as supposed."""

    days: float
    wins: float
    spend: float
    profit: float
    forgone: float
    """The revenue that held-out users would have added."""


def plan(
    trial: Trial, standard_error: float, holdout: float, margin: float = 1.0
) -> dict[str, Plan]:
    """The tests that measure `trial.lift` to that standard error, by what each compares."""

    def costing(variance: float, held_out: float) -> Plan:
        auctions = variance / standard_error**2
        wins, withheld = (auctions * trial.win_rate * share for share in (1 - held_out, held_out))
        money = (
            wins * trial.price,
            wins * (margin * trial.lift - trial.price),
            withheld * trial.lift,
        )
        return Plan(auctions / trial.auctions_per_day, wins, *money)

    lift = trial.lift
    plans = {
        "lost_auctions": costing(trial.won_against_lost(lift), 0),
        "random_bids": costing(trial.by_random_bids(lift), 0),
    }
    if holdout:
        plans["beside_holdout"] = costing(trial.won_against_lost(lift) / (1 - holdout), holdout)
        plans["holdout"] = costing(trial.against_holdout(lift, holdout), holdout)
        plans["ghost_wins"] = costing(trial.against_ghosts(lift, holdout), holdout)
        plans["assignments"] = costing(trial.against_list(lift, holdout), holdout)
    return plans


def error_to_detect(lift: float, power: float) -> float:
    """The standard error at which a 90% interval lies above zero with that chance."""
    return lift / (INTERVAL + NormalDist().inv_cdf(power))


def error_for_precision(lift: float, precision: float) -> float:
    """The standard error at which half a 90% interval is that share of the lift."""
    return lift * precision / INTERVAL

"""The account's stage: where the campaigns' equations meet, round by round."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter

import numpy as np

from ..base.packing import stored
from ..lift.equations import Equations
from ..lift.system import Solution, solve
from ..outcomes.spend import ORDERS, VALUE


@stored("Effects")
@dataclass(frozen=True)
class Effects:
    """What the account's system says of one campaign. Arrays end in an axis of draws."""

    campaign: str
    time_ms: int
    solution: Solution
    marginal: np.ndarray
    """The effect of one more win, net of its toll on later ones."""
    orders: np.ndarray
    """The orders that the mean win has caused. It is empty unless the campaign is reviewed."""


@stored("Account")
@dataclass
class Account:
    latest: list[Equations] = field(default_factory=list)
    """Each campaign's last whole round. An idle one's wins still count in its neighbours' sums."""

    def step(self, arrived: Iterable[Equations], seed: int) -> Iterator[Effects]:
        latest, by_time = {one.campaign: one for one in self.latest}, attrgetter("time_ms")
        for time_ms, together in groupby(sorted(arrived, key=by_time), by_time):
            new = {one.campaign: one for one in together}
            yield from _solved(new, latest | new, seed, time_ms)
            latest |= {name: one for name, one in new.items() if one.final}
        self.latest = list(latest.values())


def _solved(
    new: dict[str, Equations], known: dict[str, Equations], seed: int, time_ms: int
) -> Iterator[Effects]:
    """Only campaigns that share users, at any remove, are solved together."""
    waiting = set(new)
    while waiting:
        names = [min(waiting)]
        for name in names:
            names += sorted(known.keys() & set(known[name].rows.campaigns) - set(names))
        equations = [known[name] for name in sorted(names)]
        solutions = solve(equations, VALUE, seed, time_ms)
        is_reviewed = any(new[name].reviewed for name in waiting.intersection(names))
        in_orders = solve(equations, ORDERS, seed, time_ms) if is_reviewed else solutions
        for one, solution, orders in zip(equations, solutions, in_orders, strict=True):
            if one.campaign in waiting:
                yield _effects(one, solution, orders)
        waiting.difference_update(names)


def _effects(equations: Equations, solution: Solution, in_orders: Solution) -> Effects:
    orders = equations.shares @ in_orders.effects / equations.rows.order_value
    return Effects(
        campaign=equations.campaign,
        time_ms=equations.time_ms,
        solution=solution,
        marginal=equations.rows.marginal @ solution.effects,
        orders=orders if equations.reviewed else np.zeros(0),
    )

"""The pipeline's own learner, as a method in a study."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...models.base.warnings import WarningFlag, names_of
from ...models.campaign.learner import Learner
from ...models.lift.draws import interval
from ...models.returns.planning import INTERVAL
from ...models.rules.remedies import Remedies
from ..markets.events import Events
from .policy import Advice, Briefing, CheckedAdvice


class Bidlift:
    """The functions that the pipeline's DoFns call. `settings` override the market's rules."""

    def __init__(
        self, briefing: Briefing, remedies: Remedies | None = None, **settings: Any
    ) -> None:
        self._contexts = briefing.contexts
        self._learner = Learner(replace(briefing.rules, **settings), remedies or Remedies())

    def learn(self, events: Events, until_ms: int) -> Advice | None:
        tables = self._learner.advance(events.bids, events.wins, events.conversions, until_ms)
        if tables is None:
            return None
        rows = tables.rows_for(self._contexts)
        weights = tables.evidence.compared[rows]
        draws = np.average(tables.draws[rows], 0, weights + 1e-30)
        mean, low, high = interval(draws).tolist()
        unit = self._learner.rules.price_per_value
        return CheckedAdvice(
            choices=tables.choices[rows],
            lift=tables.lift[rows],
            lift_low=tables.lift_low[rows],
            lift_high=tables.lift_high[rows],
            bid=tables.bid[rows],
            lift_sd=tables.lift_sd[rows],
            mean_lift=mean * unit,
            mean_lift_sd=(high - low) / 2 / INTERVAL * unit,
            weights=weights if weights.any() else None,
            warnings=frozenset(names_of(int(np.bitwise_or.reduce(tables.warnings)))),
            confounded=bool((tables.warnings & int(WarningFlag.CONFOUNDED)).any()),
        )


def bits(briefing: Briefing) -> Bidlift:
    """As in the paper: the posterior mean, no pooling of lifts, and a Gumbel of given scale."""
    remedies = Remedies(within_rounds=False, bias=False, pooled_lifts=False, free_win_curve=False)
    return Bidlift(briefing, remedies, policy="mean", rival_scale=briefing.rival_scale)

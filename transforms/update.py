"""The steps of the stateful DoFn, keyed by context, that runs the MCMC update and gives bids."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from apache_beam.pvalue import TaggedOutput

from ..models.base.bare_rows import BareRows, joined
from ..models.base.packing import stored_name
from ..models.bidding.tables import refresh
from ..models.lift.evidence import Evidence
from ..models.lift.posterior import Chains
from ..models.returns.response import Markets, forecast
from .rows import bid_rows, lift_summaries
from .runtime.steps import ACCOUNTS, Due, Steps

BIDS = "bids"

_ROWS_A_CALL = 125
"""Enough that Python's share of a call is small, and few enough that the draws stay in cache."""


class _Context(NamedTuple):
    campaign: str
    chains: Chains
    evidence: list[BareRows]
    """In order of time."""
    rounds: int
    markets: BareRows | None


class Update(Steps[Chains]):
    name, label, position = "update", "_Update", 7

    def start(self) -> Chains:
        return Chains()

    def step(self, due: Due[Chains]) -> Iterator[object]:
        return self.step_all([due])

    def step_all(self, keys: Sequence[Due[Chains]]) -> Iterator[object]:
        for contexts in _in_calls([one for one in map(_take, keys) if one]):
            yield from self._refresh(contexts)

    def _refresh(self, contexts: list[_Context]) -> Iterator[object]:
        rules = self.rules.for_campaign(contexts[0].campaign)
        evidence = joined(Evidence, [rows for one in contexts for rows in one.evidence])
        tables = refresh(
            evidence, [one.chains for one in contexts for _ in range(one.rounds)], rules
        )
        yield from lift_summaries(tables, rules)
        yield from (TaggedOutput(BIDS, row) for row in bid_rows(tables, rules))
        if markets := [one.markets for one in contexts if one.markets]:
            last_rows = np.cumsum([one.rounds for one in contexts]) - 1
            reviewed = last_rows[[bool(one.markets) for one in contexts]]
            yield TaggedOutput(
                ACCOUNTS, forecast(joined(Markets, markets), tables, reviewed, rules)
            )


def _take(due: Due[Chains]) -> _Context | None:
    arrived = sorted(due.inbox.take_all(BareRows), key=attrgetter("last_ms"))
    due.inbox.records += (rows for rows in arrived if rows.last_ms > due.now_ms)
    evidence, markets = (
        [rows for rows in arrived if rows.kind == stored_name(kind) and rows.last_ms <= due.now_ms]
        for kind in (Evidence, Markets)
    )
    if not evidence:
        return None
    rounds = sum(rows.count for rows in evidence)
    return _Context(evidence[0].name[0], due.state, evidence, rounds, (markets or [None])[-1])


def _in_calls(contexts: list[_Context]) -> Iterator[list[_Context]]:
    """Each call is of one campaign, and has all the rows of its contexts."""
    by_campaign = attrgetter("campaign")
    for _, own in groupby(sorted(contexts, key=by_campaign), by_campaign):
        call, rows = [], 0
        for context in own:
            call.append(context)
            if (rows := rows + context.rounds) >= _ROWS_A_CALL:
                yield call
                call, rows = [], 0
        if call:
            yield call

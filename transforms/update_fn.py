"""The stateful DoFn, keyed by context, that runs the MCMC update and refreshes the bids."""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from apache_beam.pvalue import TaggedOutput

from ..models.base.segments import Archive
from ..models.bidding.tables import Tables, refresh
from ..models.joins.inbox import Inbox
from ..models.lift.chains import Chains
from ..models.lift.evidence import Evidence
from ..models.returns.response import Forecasts, Markets, forecast
from .buffering import stamped
from .rows import bid_rows, lift_summaries
from .stage_fn import ACCOUNTS, StageFn

BIDS = "bids"

_ROWS_HELD = 2000
_ROWS_A_CALL = 125
"""Enough that Python's share of a call is small, and few enough that the draws stay in cache."""


class _Context(NamedTuple):
    campaign: str
    chains: Chains
    evidence: Evidence
    markets: Markets | None


class UpdateFn(StageFn[Chains]):
    """Bounded input steps each key once, and stores nothing after that. So its steps can wait to be
    taken together, on all cores. A stream takes each at once, while it can still write the state.
    """

    name, position, progress = "update", 5, "contexts updated"

    def default_label(self) -> str:
        """The step's name, by which an update finds a running job's state."""
        return "_Update"

    def start(self) -> Chains:
        return Chains()

    def start_bundle(self) -> None:
        self._waiting: list[_Context] = []
        self._saves: list[Iterable[object]] = []
        self._rows = self._now_ms = 0

    def step(self, state: Chains, inbox: Inbox, now_ms: int, archive: Archive) -> Iterator[object]:
        evidence = inbox.take(Evidence, now_ms).in_order()
        if len(evidence):
            campaign, _ = evidence.label.names[evidence.label.codes[0]]
            *_, markets = None, *inbox.take_all(Markets)
            self._waiting.append(_Context(campaign, state, evidence, markets))
            self._rows, self._now_ms = self._rows + len(evidence), now_ms
        if not self.bounded or self._rows >= _ROWS_HELD:
            yield from self._flush()

    def save(
        self, key: str, state: Chains, inbox: Inbox, now_ms: int, is_last: bool
    ) -> Iterable[object]:
        snapshots = super().save(key, state, inbox, now_ms, is_last)
        if not self._waiting:
            return snapshots
        self._saves.append(snapshots)  # A generator, which packs the chains once they have run.
        return ()

    def finish_bundle(self) -> Any:
        return stamped(self._flush(), self.timer_for(self._now_ms).micros)

    def _flush(self) -> Iterator[object]:
        calls, saves = list(_in_calls(self._waiting)), self._saves
        self._waiting, self._saves, self._rows = [], [], 0
        if len(calls) > 1:
            with ThreadPoolExecutor(os.cpu_count()) as threads:
                results = list(threads.map(self._refresh, calls))
        else:
            results = map(self._refresh, calls)
        for tables, forecasts in results:
            rules = self.rules.for_campaign(tables.campaign[0])
            yield from lift_summaries(tables, rules)
            yield from (TaggedOutput(BIDS, row) for row in bid_rows(tables, rules))
            if len(forecasts):
                yield TaggedOutput(ACCOUNTS, forecasts)
        for snapshots in saves:
            yield from snapshots

    def _refresh(self, contexts: list[_Context]) -> tuple[Tables, Forecasts]:
        rules = self.rules.for_campaign(contexts[0].campaign)
        chains = [one.chains for one in contexts for _ in range(len(one.evidence))]
        tables = refresh(Evidence.concat([one.evidence for one in contexts]), chains, rules)
        last_rows = np.cumsum([len(one.evidence) for one in contexts]) - 1
        reviewed = [one.markets is not None for one in contexts]
        if not any(reviewed):
            return tables, Forecasts.empty()
        markets = Markets.concat([one.markets for one in contexts if one.markets is not None])
        return tables, forecast(markets, tables, last_rows[reviewed], rules)


def _in_calls(contexts: list[_Context]) -> Iterator[list[_Context]]:
    """Each call is of one campaign, and has all the rows of its contexts."""
    for _, own in groupby(sorted(contexts, key=lambda one: one.campaign), lambda one: one.campaign):
        call, rows = [], 0
        for context in own:
            call.append(context)
            if (rows := rows + len(context.evidence)) >= _ROWS_A_CALL:
                yield call
                call, rows = [], 0
        if call:
            yield call

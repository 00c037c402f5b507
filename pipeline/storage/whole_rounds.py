"""Tells a whole round of bid rows from one that is still coming, or was cut short.

A round has a row for each of its campaign's contexts, and a context is never dropped. So a round is
whole once it has all the contexts of those before it.
"""

from collections.abc import Iterable
from datetime import datetime

from ...messages.wire.rows import BidRow
from ...models.rules.rules import UNSEEN

_Round = dict[str, BidRow]
"""One campaign's rows of one time, by context."""


def newest_whole_table(rows: Iterable[BidRow], may_shrink: bool = False) -> list[BidRow]:
    """Each campaign's newest whole round, in the order of the log. Of repeats, the last counts.

    If it `may_shrink`, two rounds that agree with each other begin a new history, as of a job that
    has started afresh.
    """
    campaigns: dict[str, dict[datetime, _Round]] = {}
    for row in rows:
        campaigns.setdefault(row.campaign, {}).setdefault(row.time, {})[row.context] = row
    unfinished = {time for rounds in campaigns.values() for time in _unfinished(rounds, may_shrink)}
    table: list[BidRow] = []
    for _, rounds in sorted(campaigns.items()):
        # Campaigns move on together, so one waits for another that is in mid-round.
        newest = rounds[max(rounds.keys() - unfinished, default=min(rounds))]
        table += sorted(newest.values(), key=lambda row: (row.context == UNSEEN, row.context))
    return table


def _unfinished(rounds: dict[datetime, _Round], may_shrink: bool) -> Iterable[datetime]:
    known: set[str] = set()
    previous: _Round = {}
    for time, own in sorted(rounds.items()):
        if may_shrink and UNSEEN in previous and previous.keys() <= own.keys():
            known = set()
        if not known <= own.keys():
            yield time
        known, previous = known | own.keys(), own

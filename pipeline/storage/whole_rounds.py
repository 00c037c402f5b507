"""Tells a whole round of bid rows from one that is still coming, or was cut short.

A round has a row for each of its campaign's contexts, and a context is never dropped. So a round is
whole once it has all the contexts of those before it.
"""

from collections.abc import Iterable
from datetime import datetime

from ...messages.wire.rows import BidRow
from ...models.base.rules import UNSEEN

_Round = dict[str, BidRow]
"""One campaign's rows of one time, by context."""


def newest_whole_table(rows: Iterable[BidRow]) -> list[BidRow]:
    """Each campaign's newest whole round, in the order of the log. Of repeats, the last counts."""
    campaigns: dict[str, dict[datetime, _Round]] = {}
    for row in rows:
        campaigns.setdefault(row.campaign, {}).setdefault(row.time, {})[row.context] = row
    unfinished = {time for rounds in campaigns.values() for time in _unfinished(rounds)}
    table: list[BidRow] = []
    for _, rounds in sorted(campaigns.items()):
        # Campaigns move on together, so one waits for another that is in mid-round.
        newest = rounds[max(rounds.keys() - unfinished, default=min(rounds))]
        table += sorted(newest.values(), key=lambda row: (row.context == UNSEEN, row.context))
    return table


def _unfinished(rounds: dict[datetime, _Round]) -> Iterable[datetime]:
    known: set[str] = set()
    previous: _Round = {}
    for time, own in sorted(rounds.items()):
        # The same contexts twice running are all that there are now, as after a rollback.
        if UNSEEN in own and own.keys() == previous.keys():
            known = set()
        if not known <= own.keys():
            yield time
        known, previous = known | own.keys(), own

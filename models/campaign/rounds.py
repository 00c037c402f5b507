"""Cuts what the joins report into rounds, and takes each campaign through them in order."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..base.packing import stored
from ..base.remedies import Remedies
from ..base.rules import Rules
from ..joins.inbox import Inbox
from ..lift.evidence import Evidence
from .assessment import assess
from .campaign import Batch, Campaign
from .format_1 import upgraded

_KINDS = tuple(Batch.__annotations__.values())
_NOTHING = Batch(*(kind.empty() for kind in _KINDS))
_MAX_IDLE_ROUNDS = 500


@stored("Campaigns")
@dataclass
class Campaigns:
    """The campaigns of one shard."""

    campaigns: list[Campaign] = field(default_factory=list)

    def step(
        self, inbox: Inbox, now_ms: int, rules: Rules, remedies: Remedies
    ) -> Iterator[Evidence]:
        """Closes every round that has ended, and gives a preview of one that is cut short."""
        self.campaigns = [upgraded(one, rules) for one in self.campaigns]
        closed_ms = now_ms - now_ms % rules.round_ms
        done_ms = max((campaign.time_ms for campaign in self.campaigns), default=0)
        if closed_ms > done_ms or closed_ms == now_ms:
            yield from _advance(self.campaigns, inbox, closed_ms, rules, remedies)
        if now_ms > closed_ms:
            yield from _advance(
                deepcopy(self.campaigns), Inbox(inbox.records), now_ms, rules, remedies
            )


def _advance(
    campaigns: list[Campaign], inbox: Inbox, until_ms: int, rules: Rules, remedies: Remedies
) -> Iterator[Evidence]:
    arrived = Batch(*(inbox.take(kind, until_ms) for kind in _KINDS))
    batches = _by_campaign(arrived)
    known = {campaign.name: campaign for campaign in campaigns}
    for name in sorted(known.keys() | batches.keys()):
        own, campaign = rules.for_campaign(name), known.get(name)
        batch = batches.get(name, _NOTHING)._replace(win_matches=arrived.win_matches)
        if campaign:
            first = campaign.time_ms // rules.round_ms + 1
        elif len(batch.totals):
            first = int(rules.round_of(batch.totals.arrival.min()))
        else:
            # Its first auctions are still on their way, on a runner whose timers hold nothing back.
            inbox.records += batch[:-1]
            continue
        for number, part in _by_round(batch, first, rules.round_of(until_ms), rules):
            end_ms = min(number * rules.round_ms, until_ms)
            if campaign is None:
                start_ms = (number - 1) * rules.round_ms
                campaign = Campaign.opening(name, start_ms, part.totals, own)
                campaigns.append(campaign)
            campaign.add_round(part, max(end_ms, campaign.time_ms), own, remedies)
            yield assess(campaign, end_ms % rules.round_ms == 0, own, remedies)


def _by_campaign(arrived: Batch) -> dict[str, Batch]:
    parts: dict[str, list[Any]] = {}
    for position, block in enumerate(arrived[:-1]):
        campaigns = block.label.campaigns()
        for code, rows in block.grouped(campaigns.codes):
            parts.setdefault(campaigns.names[code][0], list(_NOTHING))[position] = rows
    return {name: Batch(*blocks) for name, blocks in parts.items()}


def _by_round(batch: Batch, first: int, last: int, rules: Rules) -> Iterator[tuple[int, Batch]]:
    """Every round in which something came or could have changed, and the last.

    A row that missed its round joins the first that is open. If none is, the last is done again.
    """
    numbers = [
        np.minimum(np.maximum(rules.round_of(block.arrival), first), last) for block in batch
    ]
    parts = [dict(block.grouped(rounds)) for block, rounds in zip(batch, numbers, strict=True)]
    busy = sorted(set().union(*parts))
    idle = min(rules.round_of(rules.open_ms), _MAX_IDLE_ROUNDS)
    due = {last}
    for start, stop in zip([first - 1, *busy], [*busy, last + 1], strict=True):
        due.update(range(start + 1, min(stop, start + idle + 1)))
    for number in sorted(due.union(busy)):
        blocks = (part.get(number, nothing) for part, nothing in zip(parts, _NOTHING, strict=True))
        yield number, Batch._make(blocks)

"""What stands now: each campaign's warnings, gaps and statement, and the input's findings."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....messages.wire.codecs import epoch_ms
from ....messages.wire.rows import BidRow
from ....models.base.packing import stored
from ....models.campaign.rounds import Gaps
from ....models.feeds.findings import Findings
from ....models.returns.response import Forecasts
from ....models.returns.statement import Review, Statement, statement_of
from ....models.rules.periods import merged
from ....models.rules.rules import Rules
from ...settings.declared import STREAMS
from ...settings.notation import moment


@stored("Standing")
@dataclass(frozen=True)
class Warnings:
    """Those on a campaign's rows of one round."""

    campaign: str
    time_ms: int
    names: tuple[str, ...]

    @staticmethod
    def of(row: BidRow) -> "Warnings":
        return Warnings(row.campaign, epoch_ms(row.time), row.warnings)


def newest_warnings(some: Iterable[Warnings]) -> list[Warnings]:
    """One for each campaign."""
    newest: dict[str, Warnings] = {}
    for one in sorted(set(some), key=lambda one: one.time_ms):
        known = newest.get(one.campaign, one)
        names = {*one.names, *(known.names if known.time_ms == one.time_ms else ())}
        newest[one.campaign] = Warnings(one.campaign, one.time_ms, tuple(sorted(names)))
    return list(newest.values())


def newest_findings(known: Findings, arrived: list[Findings]) -> Findings:
    """Each shard of campaigns has those of the input, and its own campaigns'."""
    time_ms = max((one.time_ms for one in arrived), default=-1)
    found = (finding for one in arrived if one.time_ms == time_ms for finding in one.found)
    in_order = sorted(set(found), key=lambda one: (-one.flag, one.detail))
    return Findings(time_ms, tuple(in_order)) if time_ms >= known.time_ms else known


def newest_gaps(some: Iterable[Gaps]) -> list[Gaps]:
    return list({one.campaign: one for one in sorted(some, key=lambda one: one.time_ms)}.values())


def newest_statements(
    reviews: list[Review], forecasts: list[Forecasts], rules: Rules
) -> list[Statement]:
    """By campaign. If a round was done twice, its last forecast for each context counts."""
    newest = {one.campaign: one for one in sorted(reviews, key=lambda one: one.time_ms)}
    rows = Forecasts.concat(forecasts).in_order()
    last = dict(zip(rows.label.rows(), itertools.count()))
    rows = rows[np.array([last[name] for name in sorted(last)], int)]
    campaigns = rows.label.campaigns()
    own = {campaigns.names[code][0]: some for code, some in rows.grouped(campaigns.codes)}
    return [
        statement_of(review, own.get(name, Forecasts.empty()), rules.for_campaign(name))
        for name, review in sorted(newest.items())
    ]


def listed_findings(findings: Findings) -> list[dict[str, str]]:
    """As in warnings.json."""
    return [{"warning": one.warning, "detail": one.detail} for one in findings.found]


def listed_gaps(by_campaign: list[Gaps]) -> list[dict[str, Any]]:
    """As in gaps.json. Campaigns' gaps of one stream that overlap are one."""
    listed = []
    for stream in STREAMS:
        own = [
            (one.campaign, gap[1:])
            for one in by_campaign
            for gap in one.periods
            if gap[0] == stream
        ]
        periods = np.array([period for _, period in own], np.int64).reshape(-1, 2)
        for start, end in merged(periods).tolist():
            names = sorted({campaign for campaign, period in own if start <= period[0] <= end})
            listed.append((start, stream, end, names))
    return [
        {"stream": stream, "start": moment(start), "end": moment(end), "campaigns": names}
        for start, stream, end, names in sorted(listed)
    ]

"""One table, encoded once for all who ask for it."""

import gzip
import hashlib
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ...messages.wire.rows import BidRow
from ...messages.wire.tables import encode_table

_GZIP_LEVEL = 1
"""Most of a table is digits, on which the default level saves 6% more in four times as long."""


class Body(NamedTuple):
    plain: bytes
    gzipped: bytes
    digest: str
    """Of the content alone, so that it holds across restarts and replicas."""

    @staticmethod
    def of(rows: list[BidRow]) -> "Body":
        plain = encode_table(rows)
        gzipped = gzip.compress(plain, _GZIP_LEVEL, mtime=0)
        return Body(plain, gzipped, hashlib.sha256(plain).hexdigest()[:32])


class CampaignTable(NamedTuple):
    body: Body
    time: datetime
    rows: int
    warnings: list[str]

    @staticmethod
    def of(rows: list[BidRow]) -> "CampaignTable":
        warnings = sorted({name for row in rows for name in row.warnings})
        time = max(row.time for row in rows)
        return CampaignTable(Body.of(rows), time, len(rows), warnings)


@dataclass(frozen=True)
class Snapshot:
    rows: list[BidRow]
    body: Body
    time: datetime
    campaigns: dict[str, CampaignTable]
    price_unit: str | None = None

    @staticmethod
    def of(rows: list[BidRow]) -> "Snapshot":
        grouped: dict[str, list[BidRow]] = {}
        for row in rows:
            grouped.setdefault(row.campaign, []).append(row)
        campaigns = {name: CampaignTable.of(own) for name, own in grouped.items()}
        first, *others = campaigns.values()
        body = Body.of(rows) if others else first.body
        time = max(one.time for one in campaigns.values())
        return Snapshot(rows, body, time, campaigns)

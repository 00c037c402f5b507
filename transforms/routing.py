"""Which key of the next stage each row goes to."""

import zlib
from collections.abc import Iterator

import numpy as np
import orjson

from ..models.base.columns import Block
from ..models.base.rules import Rules
from ..models.campaign.campaign import Labelled
from ..models.joins.aggregates import WinMatches
from ..models.joins.order_counts import OrderCounts
from ..models.lift.evidence import Evidence

CampaignRows = Labelled | WinMatches | OrderCounts

CAMPAIGN_KEYS = tuple(map(str, range(8)))

_ROWS_PER_ENVELOPE = 250_000
"""This keeps an element under 30 MB, where Dataflow allows 80."""


def shard_keys(rules: Rules) -> list[str]:
    return [str(shard) for shard in range(rules.shards)]


def by_hash(block: Block, hashes: np.ndarray, rules: Rules) -> Iterator[tuple[str, Block]]:
    return _keyed(block, (hashes % np.uint64(rules.shards)).astype(np.int32))


def by_campaign(block: CampaignRows) -> Iterator[tuple[str, Block]]:
    if isinstance(block, WinMatches | OrderCounts):
        # A win that found no bid has no campaign, and nor have most orders, so all are told.
        return ((key, block) for key in CAMPAIGN_KEYS if len(block))
    shards = [zlib.crc32(name.encode()) % len(CAMPAIGN_KEYS) for name, _ in block.label.names]
    return _keyed(block, np.array(shards, np.int32)[block.label.codes])


def by_context(block: Evidence) -> Iterator[tuple[str, Evidence]]:
    for code, rows in block.grouped(block.label.codes):
        yield orjson.dumps(block.label.names[code]).decode(), rows


def _keyed(block: Block, shards: np.ndarray) -> Iterator[tuple[str, Block]]:
    for shard, rows in block.grouped(shards):
        for start in range(0, len(rows), _ROWS_PER_ENVELOPE):
            yield str(shard), rows[start : start + _ROWS_PER_ENVELOPE]

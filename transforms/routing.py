"""Which key of the next stage each row goes to."""

import zlib
from collections.abc import Iterator

import numpy as np
import orjson

from ..models.base.bare_rows import BareRows, by_name
from ..models.base.columns import Block
from ..models.campaign.campaign import Labelled
from ..models.campaign.combining import Summed
from ..models.joins.aggregates import WinMatches
from ..models.joins.assignments import ListedOrders, ListedWins
from ..models.joins.exposures import Exposures
from ..models.joins.order_counts import OrderCounts
from ..models.joins.resharding import shard_of
from ..models.lift.evidence import Evidence
from ..models.returns.response import Markets
from ..models.rules.rules import Rules

CAMPAIGN_KEYS = tuple(map(str, range(8)))
ACCOUNT_KEY = "account"

_SHARDS_PER_COMBINER = 4


def shard_keys(rules: Rules) -> list[str]:
    return [str(shard) for shard in range(rules.shards)]


def by_hash(block: Block, hashes: np.ndarray, rules: Rules) -> Iterator[tuple[str, Block]]:
    return _keyed(block, shard_of(hashes, rules.shards))


def by_cell(block: Summed, rules: Rules) -> Iterator[tuple[str, Block]]:
    """Rows that can be added up meet at one key, and a large context's are spread over many."""
    if isinstance(block, WinMatches | OrderCounts):
        return _keyed(block, np.zeros(len(block), np.int32))
    places = (block.label.names.hashes >> 48).astype(np.int32)[block.label.codes]
    places += block.group if isinstance(block, Exposures) else 0
    return _keyed(block, places % -(-rules.shards // _SHARDS_PER_COMBINER))


def by_campaign(
    block: Labelled | Summed | ListedWins | ListedOrders,
) -> Iterator[tuple[str, Block]]:
    if not isinstance(block, Labelled):
        # Most orders have no campaign, and nor has a list or a win that found no bid.
        return ((key, rows) for key in CAMPAIGN_KEYS for rows in block.chunks())
    campaigns = block.label.campaigns()
    places = [int(key_of_campaign(name)) for (name,) in campaigns.names]
    return _keyed(block, np.array(places, np.int8)[campaigns.codes])


def key_of_campaign(name: str) -> str:
    return CAMPAIGN_KEYS[zlib.crc32(name.encode()) % len(CAMPAIGN_KEYS)]


def by_context(block: Evidence | Markets) -> Iterator[tuple[str, BareRows]]:
    return ((orjson.dumps(rows.name).decode(), rows) for rows in by_name(block))


def _keyed(block: Block, shards: np.ndarray) -> Iterator[tuple[str, Block]]:
    return ((str(shard), some) for shard, rows in block.grouped(shards) for some in rows.chunks())

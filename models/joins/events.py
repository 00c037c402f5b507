"""The three kinds of event, as blocks with hashed ids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.columns import Block, Flags, Floats, Hashes, Ints, Labels, Text, Times, added_column
from ..base.hashing import NO_ID, hash_ids, mix
from ..base.packing import stored
from ..base.rules import Rules
from .spellings import SPELLINGS, other_spellings


@stored("Bids")
@dataclass(frozen=True)
class Bids(Block):
    auction: Hashes
    key: Hashes
    """What conversions name: the user or the auction, by `join_on`."""
    time: Times
    label: Labels
    bid: Floats
    holdout: Flags

    @staticmethod
    def of(table: Any, rules: Rules) -> "Bids":
        auction = hash_ids(table["auction_id"])
        key = auction if rules.join_on == "auction_id" else hash_ids(table["user_id"])
        arrival, time, bid, holdout = _arrays(table, "arrival", "time", "bid", "holdout")
        return Bids(arrival, auction, key, time, _labels(table), bid, holdout)


@stored("Wins")
@dataclass(frozen=True)
class Wins(Block):
    """Win and loss notices. Any may yet find no bid, so each keeps where it came from."""

    auction: Hashes
    won: Flags
    price: Floats
    min_to_win: Floats
    source: Labels
    position: Ints
    raw: Text

    @staticmethod
    def of(table: Any, source: str, positions: np.ndarray, raw: Any) -> "Wins":
        arrival, *outcome = _arrays(table, "arrival", "won", "price", "min_to_win")
        sources = Labels(np.zeros(len(table), np.int32), ((source,),))
        won, price, min_to_win = outcome
        auction = hash_ids(table["auction_id"])
        return Wins(arrival, auction, won, price, min_to_win, sources, positions, raw)


@stored("Conversions")
@dataclass(frozen=True)
class Conversions(Block):
    conversion: Hashes
    key: Hashes
    time: Times
    value: Floats
    campaign: Hashes
    """`NO_ID` where the conversion counts for every campaign."""
    spellings: Hashes = added_column((0,) * SPELLINGS)
    """[row, spelling]: the key as another system might write it."""
    is_probe: Flags = added_column(False)
    """A probe is a copy under one of those keys. It only finds out whether that one would match."""

    @staticmethod
    def of(table: Any, values: np.ndarray) -> "Conversions":
        ids = hash_ids(table["conversion_id"])
        # A refund often repeats the id of its order, and is no duplicate of it.
        ids = np.where((values < 0) & (ids != NO_ID), mix(ids), ids)
        arrival, time = _arrays(table, "arrival", "time")
        key, campaign = hash_ids(table["key"]), hash_ids(table["campaign"])
        spellings, is_probe = other_spellings(table["key"], key), np.zeros(len(key), bool)
        return Conversions(arrival, ids, key, time, values, campaign, spellings, is_probe)

    def probes(self) -> "Conversions":
        rows, spelling = np.nonzero(self.spellings.reshape(-1, SPELLINGS))
        key = self.spellings.reshape(-1, SPELLINGS)[rows, spelling]
        return replace(self[rows], key=key, is_probe=np.ones(len(rows), bool))


def _arrays(table: Any, *names: str) -> list[np.ndarray]:
    return [np.array(table[name].to_numpy()) for name in names]


def _labels(table: Any) -> Labels:
    campaign, context = (_encoded(table[name]) for name in ("campaign", "context"))
    campaigns, contexts = campaign.dictionary.to_pylist(), context.dictionary.to_pylist()
    pairs = (
        campaign.indices.to_numpy().astype(np.int64) * len(contexts) + context.indices.to_numpy()
    )
    pair = _encoded(pa.chunked_array([pairs]))
    used = (divmod(code, len(contexts)) for code in pair.dictionary.to_pylist())
    return Labels(np.array(pair.indices), tuple((campaigns[a], contexts[b]) for a, b in used))


def _encoded(column: Any) -> Any:
    return column.combine_chunks().dictionary_encode()

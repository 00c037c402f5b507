"""The three kinds of event, as blocks with hashed ids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.columns import Block, Codes, Flags, Floats, Hashes, Ints, Text, Times, added_column
from ..base.hashing import NO_ID, hash_ids, mix
from ..base.labels import Labels
from ..base.packing import stored
from ..rules.rules import Rules
from .spellings import SPELLINGS, hash_as_stored, other_spellings

OWN, REFUND, CORRECTION = range(3)
"""A conversion stands alone, or else it refunds an order or corrects that order's value."""

UNNAMED, NAMED, UNSURE, NO_VALUE = range(4)
"""What a row's value is to its order. It is of a line with no name, or of a named one; or it may
be the order's total on one of its items' rows; or the row stated none."""

_LOTS, NO_LOT = 128, 90
"""An unknown lot lies in the middle of the range, as those of anyone else's split do on average."""


def share_of_lot(lot: np.ndarray) -> np.ndarray:
    """The least `holdout` at which the clients hold out a user with this lot."""
    return ((lot + 0.5) / _LOTS) ** 2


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
    lot: Codes = added_column(NO_LOT)
    """Where the clients' hash puts a held-out user, in steps that are finer near zero."""

    @staticmethod
    def of(table: Any, rules: Rules) -> "Bids":
        auction = hash_as_stored(table["auction_id"], rules)
        key = auction if rules.join_on == "auction_id" else hash_as_stored(table["user_id"], rules)
        arrival, time, bid, holdout = _arrays(table, "arrival", "time", "bid", "holdout")
        lot = np.full(len(table), NO_LOT, np.int8)
        if "lot" in table.column_names:
            lot[:] = _LOTS * np.sqrt(table["lot"].to_numpy())
        return Bids(arrival, auction, key, time, _labels(table), bid, holdout, lot)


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
    is_filtered: Flags = added_column(False)
    """Whether the bid was lost before it met a rival's, as an invalid or blocked one is."""

    @staticmethod
    def of(table: Any, source: str, positions: np.ndarray, raw: Any, rules: Rules) -> "Wins":
        arrival, *outcome = _arrays(table, "arrival", "won", "price", "min_to_win")
        sources = Labels(np.zeros(len(table), np.int32), ((source,),))
        won, price, min_to_win = outcome
        auction = hash_as_stored(table["auction_id"], rules)
        is_filtered = np.zeros(len(table), bool)
        if "is_filtered" in table.column_names:
            is_filtered[:] = table["is_filtered"].to_numpy()
        return Wins(arrival, auction, won, price, min_to_win, sources, positions, raw, is_filtered)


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
    is_alias: Flags = added_column(False)
    """Whether those keys are surely its own user's, so that their probes are credited too."""
    order: Hashes = added_column(NO_ID)
    """The id as it was given, which an order's lines and refunds share."""
    amount: Floats = added_column(np.nan)
    """The value in its own currency, which no change of rates alters."""
    has_currency: Flags = added_column(False)
    """A row that names none is in its order's."""
    line: Hashes = added_column(NO_ID)
    part: Codes = added_column(UNNAMED)
    version: Floats = added_column(0.0)
    role: Codes = added_column(OWN)
    had_no_id: Flags = added_column(False)
    """Whether its ids have been made from its content."""
    source: Hashes = added_column(NO_ID)
    """Its file. Equal rows with no id are several orders only within one."""
    refunded: Floats = added_column(0.0)
    """What has been taken off `amount` on the row itself. It only grows, as a version does."""

    @staticmethod
    def of(table: Any, amounts: np.ndarray, rules: Rules, rates: Any = np.nan) -> "Conversions":
        """`rates` are NaN where a row names no currency."""
        order = hash_as_stored(table["conversion_id"], rules)
        # A refund often repeats the id of its order, and is no duplicate of it.
        ids = np.where((amounts < 0) & (order != NO_ID), mix(order), order)
        arrival, time = _arrays(table, "arrival", "time")
        if rules.format_1_until:
            # Format 1 knew a refund by that other id alone, and may have counted this one.
            order = np.where(time <= 1000 * rules.format_1_until.timestamp(), ids, order)
        key, campaign = hash_as_stored(table["key"], rules), hash_ids(table["campaign"])
        spellings, is_alias = other_spellings(table["key"], key, rules)
        values, rates = amounts * np.nan_to_num(rates, nan=1), np.broadcast_to(rates, len(key))
        stated = {"version", "refunded"}.intersection(table.column_names)
        return Conversions.from_stored(
            arrival=arrival,
            conversion=ids,
            key=key,
            time=time,
            value=values,
            campaign=campaign,
            spellings=spellings,
            is_alias=is_alias,
            order=order,
            amount=amounts,
            has_currency=~np.isnan(rates),
            **{name: np.nan_to_num(table[name].to_numpy()) for name in stated},
        )

    @property
    def identity(self) -> np.ndarray:
        """What its repeats and refunds share: its id, or else its user."""
        ids = np.where(self.order == NO_ID, self.conversion, self.order)
        return np.where(self.had_no_id | (ids == NO_ID), self.key, ids)

    def probes(self) -> "Conversions":
        rows, spelling = np.nonzero(self.spellings.reshape(-1, SPELLINGS))
        key = self.spellings.reshape(-1, SPELLINGS)[rows, spelling]
        return replace(self[rows], key=key, is_probe=np.ones(len(rows), bool))


@stored("Cancellations")
@dataclass(frozen=True)
class Cancellations(Block):
    """Orders that are worth nothing now, if they were ever counted. They arrive at once."""

    identity: Hashes
    """As `Conversions.order`."""

    @staticmethod
    def of(ids: Any, rules: Rules) -> "Cancellations":
        return Cancellations(
            np.zeros(len(ids), np.int64), hash_as_stored(pa.chunked_array([ids]), rules)
        )

    def as_rows(self, now_ms: int) -> Conversions:
        """Each takes back an amount without end."""
        times, endless = np.full(len(self), now_ms), np.full(len(self), -np.inf)
        return Conversions.from_stored(
            arrival=times,
            time=times,
            conversion=self.identity,
            order=self.identity,
            key=np.full(len(self), NO_ID),
            campaign=np.full(len(self), NO_ID),
            value=endless,
            amount=endless,
        )


def _arrays(table: Any, *names: str) -> list[np.ndarray]:
    return [np.array(table[name].to_numpy()) for name in names]


def _labels(table: Any) -> Labels:
    campaign, context = (_encoded(table[name]) for name in ("campaign", "context"))
    campaigns, contexts = campaign.dictionary.to_pylist(), context.dictionary.to_pylist()
    if len(campaigns) == 1:
        return Labels(np.array(context.indices), tuple((campaigns[0], name) for name in contexts))
    pairs = (
        campaign.indices.to_numpy().astype(np.int64) * len(contexts) + context.indices.to_numpy()
    )
    pair = _encoded(pa.chunked_array([pairs]))
    used = (divmod(code, len(contexts)) for code in pair.dictionary.to_pylist())
    return Labels(np.array(pair.indices), tuple((campaigns[a], contexts[b]) for a, b in used))


def _encoded(column: Any) -> Any:
    return column.combine_chunks().dictionary_encode()

"""One round of auctions, with the potential outcomes of winning and of losing each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from .events import Events

compute: Any = pyarrow.compute  # Its functions are made at import, unseen by type checkers.


def label(prefix: str, numbers: np.ndarray) -> pa.Array:
    """Ids such as `u17`, made without a Python loop."""
    return compute.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def label_numbers(labels: pa.Array) -> np.ndarray:
    """The numbers in ids that `label` made with a prefix of one letter."""
    return compute.utf8_slice_codeunits(labels, 1).cast(pa.int64()).to_numpy()


@dataclass(frozen=True, eq=False)
class Purchases:
    """Conversions that may happen. `key` is the auction or user id that the rules join on.

    `auction` is the row of the auction that decides a purchase, or -1 for one that happens anyway.
    """

    time: np.ndarray
    key: pa.Array
    value: np.ndarray
    auction: np.ndarray

    def where(self, kept: np.ndarray) -> "Purchases":
        return Purchases(
            self.time[kept], self.key.filter(kept), self.value[kept], self.auction[kept]
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Auctions:
    """All randomness is drawn beforehand, so that methods share common random numbers.

    A bidder may look at `auction_id`, `time`, `context` (a position in `contexts`), `campaign`
    (one in `campaigns`), `user_id` and `held_out`. `luck`, uniform on 0 to 1, picks one of a
    context's equally likely bids. An exchange that `tells_min_to_win` does so for losses too.
    """

    auction_id: pa.Array
    time: np.ndarray
    context: np.ndarray
    contexts: tuple[str, ...]
    luck: np.ndarray
    rival_bid: np.ndarray
    first_price: bool
    if_won: Purchases
    if_lost: Purchases | None = None
    user_id: pa.Array | None = None
    held_out: np.ndarray | None = None
    tells_min_to_win: bool = False
    campaign: np.ndarray | int = 0
    campaigns: tuple[str, ...] = ("default",)

    def __len__(self) -> int:
        return len(self.time)

    def choose(self, choices: np.ndarray) -> np.ndarray:
        """One bid an auction, from a table with a row of equally likely bids for each context."""
        bids = choices[self.context, (self.luck * choices.shape[1]).astype(np.intp)]
        return bids if self.held_out is None else np.where(self.held_out, 0.0, bids)

    def answer(self, bids: np.ndarray) -> Events:
        """The events that these bids lead to, among them conversions that are yet to arrive."""
        bids = np.asarray(bids, dtype=float)
        won = is_won(self, bids)
        conversions = [_realised(self._if_won, self.if_won, won)]
        if self.if_lost is not None:
            conversions.append(_realised(self._if_lost, self.if_lost, ~won))
        return Events(
            self._requests.add_column(4, "bid", pa.array(bids)),
            self._notices(bids, won),
            pa.concat_tables(conversions),
        )

    @cached_property
    def _requests(self) -> pa.Table:
        count = len(self)
        return pa.table(
            {
                "auction_id": self.auction_id,
                "time": self.time,
                "arrival": self.time,
                "context": pa.array(self.contexts, pa.string()).take(self.context),
                "user_id": pa.nulls(count, pa.string()) if self.user_id is None else self.user_id,
                "campaign": pa.array(self.campaigns).take(np.full(count, self.campaign)),
                "holdout": np.zeros(count, bool) if self.held_out is None else self.held_out,
            }
        )

    def _notices(self, bids: np.ndarray, won: np.ndarray) -> pa.Table:
        rows = np.flatnonzero(bids > 0 if self.tells_min_to_win else won)
        price = (bids if self.first_price else self.rival_bid)[rows]
        unknown = np.full(len(rows), np.nan)
        return pa.table(
            {
                "auction_id": self.auction_id.take(rows),
                "time": self.time[rows],
                "arrival": self.time[rows],
                "price": np.where(won[rows], price, unknown),
                "won": won[rows],
                "min_to_win": self.rival_bid[rows] if self.tells_min_to_win else unknown,
            }
        )

    @cached_property
    def _if_won(self) -> pa.Table:
        return self._conversions(self.if_won, "w")

    @cached_property
    def _if_lost(self) -> pa.Table:
        assert self.if_lost is not None
        return self._conversions(self.if_lost, "l")

    def _conversions(self, purchases: Purchases, arm: str) -> pa.Table:
        count = len(purchases.time)
        return pa.table(
            {
                "time": purchases.time,
                "arrival": purchases.time,
                "key": purchases.key,
                "conversion_id": label(f"{self.auction_id[0].as_py()}{arm}", np.arange(count)),
                "value": purchases.value,
                "campaign": pa.nulls(count, pa.string()),
            }
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoredAuctions(Auctions):
    """For a bidder that multiplies each bid by its own `bid_factor`, and may log less than all."""

    bid_factor: np.ndarray
    logs_zero_bids: bool
    loss_notices: bool
    ghosts: np.ndarray | None = None
    """If given, only the wins and these auctions are logged."""

    def choose(self, choices: np.ndarray) -> np.ndarray:
        return super().choose(choices) * self.bid_factor

    def answer(self, bids: np.ndarray) -> Events:
        logged, notices, conversions = super().answer(bids)
        is_logged = np.greater(bids, 0) | self.logs_zero_bids
        if self.ghosts is not None:
            is_logged = is_won(self, bids) | self.ghosts
        return Events(
            logged if is_logged.all() else logged.filter(pa.array(is_logged)),
            notices if self.loss_notices else notices.filter(notices["won"]),
            conversions,
        )


def is_won(auctions: Auctions, bids: np.ndarray) -> np.ndarray:
    return (bids >= auctions.rival_bid) & (bids > 0)


def _realised(conversions: pa.Table, purchases: Purchases, in_arm: np.ndarray) -> pa.Table:
    return conversions.filter(pa.array((purchases.auction < 0) | in_arm[purchases.auction]))

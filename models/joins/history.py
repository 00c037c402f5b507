"""What the attribution join remembers of its users, and how it looks a few of them up."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..base.hashing import mix
from ..base.segments import Archive, Digest, Log
from ..base.sorting import is_in, order_by
from ..events.blocks import Conversions
from ..rules.rules import Rules
from .bid_win import Auctions
from .bots import taken_back
from .dedup import SeenIds
from .last_day import activity_ms, sketch, visit_ms


def followed_ms(rules: Rules) -> int:
    """How long after its own time an auction can still be credited."""
    return rules.open_ms + rules.timeout_ms + rules.skew_ms


def _refundable_ms(rules: Rules) -> int:
    return followed_ms(rules) + rules.refund_ms


def _visible_ms(rules: Rules) -> int:
    """A day, and the whole of yesterday, are counted back from auctions that are still open."""
    return max(activity_ms(rules), 2 * visit_ms(rules)) + rules.timeout_ms + rules.skew_ms


_VISITS = Digest(sketch, _visible_ms)

AUCTIONS = Log("auctions", Auctions, followed_ms, "time", "key", indexed=True, digest=_VISITS)
CONVERSIONS = Log("conversions", Conversions, followed_ms, "time", "key")
"""Read whole, since they are few, and every new auction may follow one."""
CREDITED = Log("credited", Auctions, _refundable_ms, "time", "key", indexed=True)
"""Auctions that were paired with an order are kept again, for as long as it may be refunded."""
REFUNDABLE = Log("refundable", Conversions, _refundable_ms, "time", "key", indexed=True)
"""The conversions that have been attributed."""
SOLD = Log("sold", Conversions, _refundable_ms, "time", "key", indexed=True)
"""All conversions, attributed or not, for the refunds that name only their buyer."""


class Users(NamedTuple):
    """The events of some users, in order of user and time, and which of them this step brought."""

    auctions: Auctions
    new_auction: np.ndarray
    conversions: Conversions
    new_conversion: np.ndarray

    @staticmethod
    def new(auctions: Auctions, conversions: Conversions) -> "Users":
        return Users(
            *_merged(Auctions.empty(), auctions), *_merged(Conversions.empty(), conversions)
        )

    def with_old(self, old: Auctions | Conversions) -> "Users":
        if len(old) == 0:
            return self
        if isinstance(old, Auctions):
            auctions, new = _merged(old, self.auctions, self.new_auction)
            return self._replace(auctions=auctions, new_auction=new)
        conversions, new = _merged(old, self.conversions, self.new_conversion)
        return self._replace(conversions=conversions, new_conversion=new)

    def where(self, auctions: np.ndarray, conversions: np.ndarray) -> "Users":
        masks = auctions, auctions, conversions, conversions
        return Users(*(part[mask] for part, mask in zip(self, masks, strict=True)))  # pyright: ignore


@dataclass
class History:
    """The tails of one shard's logs, and its bots."""

    LOGS: ClassVar[tuple[Log[Any], ...]] = AUCTIONS, CONVERSIONS, CREDITED, REFUNDABLE, SOLD

    auctions: Auctions = field(default_factory=Auctions.empty)
    conversions: Conversions = field(default_factory=Conversions.empty)
    credited: Auctions = field(default_factory=Auctions.empty)
    refundable: Conversions = field(default_factory=Conversions.empty)
    sold: Conversions = field(default_factory=Conversions.empty)
    bots: SeenIds = field(default_factory=SeenIds.empty)
    """With when each was last seen. All that it did until then has been taken back."""
    suspects: SeenIds = field(default_factory=SeenIds.empty)
    """Users who have lately had a day that was busy enough for a bot."""
    time_ms: int = 0
    picked: None = None
    attributed: None = None

    @classmethod
    def from_stored(cls, picked: Any = None, attributed: Any = None, **fields: Any) -> Self:
        """Format 1 held its whole window, with those two beside its rows. That is a long tail."""
        history = cls(**fields)
        if picked is not None:
            history.auctions = replace(history.auctions, picked=picked)
            history.refundable = history.conversions[attributed]
            history.credited = history.auctions[is_in(history.auctions.key, history.refundable.key)]
        return history

    def recall(self, log: Log[Any], keys: np.ndarray, archive: Archive, rules: Rules) -> Any:
        rows = log.recall(self, archive, rules, keys)
        return rows[~taken_back(self.bots, rows)]

    def recall_credited(
        self, keys: np.ndarray, archive: Archive, rules: Rules
    ) -> tuple[Auctions, Conversions, np.ndarray]:
        """What is kept only for refunds, and the `fingerprints` of the attributed conversions."""
        auctions, orders = (
            self.recall(log, keys, archive, rules) for log in (CREDITED, REFUNDABLE)
        )
        oldest_ms = self.time_ms - followed_ms(rules)
        auctions = auctions[auctions.time < oldest_ms]
        # An auction is there once for each step in which it was paired.
        _, once = np.unique(fingerprints(auctions), return_index=True)
        return auctions[once], orders[orders.time < oldest_ms], np.sort(fingerprints(orders))


def fingerprints(events: Auctions | Conversions) -> np.ndarray:
    prints = events.key
    for column in events.time, events.arrival, _tie(events):
        prints = mix(prints) + column.astype(np.uint64)
    return prints


def _tie(events: Auctions | Conversions) -> np.ndarray:
    return events.tie if isinstance(events, Auctions) else events.conversion


def _merged(old: Any, others: Any, are_new: np.ndarray | bool = True) -> tuple[Any, np.ndarray]:
    both = old.concat([old, others])
    order = order_by(both.key, both.time, _tie(both))
    new = np.append(np.zeros(len(old), bool), np.broadcast_to(are_new, len(others)))
    return both[order], new[order]

"""The bid table, as a bidder holds it in memory."""

import math
import os
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import random
from typing import NamedTuple, Self
from unicodedata import normalize
from zlib import crc32

from ..errors import InputError
from ..wire.rows import BidRow
from .saved_tables import read_saved_rows
from .subscriber import Subscriber

_UNSEEN = "*"
_HASH_RANGE = 1 << 32
_HASH_MULTIPLIER = 0x9E3779B1
_NULL_USER_IDS = frozenset("-1 -1.0 null (null) \\n none nil nan n/a #n/a <na> undefined".split())  # noqa: SIM905
_MACROS = ("${", "{{", "[", "%")


class Offer(NamedTuple):
    """What to bid in one auction. Log `holdout` with the bid."""

    bid: float
    holdout: bool


class _Entry(NamedTuple):
    choices: tuple[float, ...]
    holdout_threshold: int
    row: BidRow | None


_HELD_OUT = Offer(0.0, True)
_NO_CONTEXTS: dict[str, _Entry] = {}
_new_tuple = tuple.__new__


class BidTable:
    """The newest row of each campaign and context. Safe across threads; look-ups take no lock.

    Args:
        source: The bid topic to subscribe to, or a subscription that this table alone reads.
        saved: A bid_tables.jsonl or latest.csv to start from.
        opening_bid: What to bid for a campaign that has no row yet.
        opening_holdout: The share of users to hold out until the first row says.
        stale_after: The age at which the table counts as stale. Allow a few rounds.
    """

    def __init__(
        self,
        source: str | None = None,
        *,
        saved: str | os.PathLike[str] | None = None,
        opening_bid: float = 0.0,
        opening_holdout: float = 0.0,
        stale_after: timedelta = timedelta(minutes=90),
    ) -> None:
        self._opening = _entry((opening_bid,), opening_holdout, None)
        self._stale_after = stale_after
        self._campaigns: dict[str, dict[str, _Entry]] = {}
        self._time: datetime | None = None
        self._write_lock = threading.Lock()
        if saved is not None:
            self._load(Path(saved))
        self._subscriber = None if source is None else Subscriber(source, self.update)

    def offer(self, context: str, user_id: str | None = None, campaign: str = "default") -> Offer:
        """Draws a bid from the context's row, or failing that from the campaign's `*` row."""
        entry = self._campaigns.get(campaign, _NO_CONTEXTS).get(context)
        choices, threshold, _ = entry or self._find(context, campaign)
        # This hash must never change, or the held-out users would. The multiplication breaks the
        # tie to others' experiments that also split users by CRC-32.
        if (
            threshold
            and user_id
            and crc32(user_id.encode()) * _HASH_MULTIPLIER % _HASH_RANGE < threshold
            and _is_real_user_id(user_id)
        ):
            return _HELD_OUT
        # Offer(...) and random.choice would each cost as much as all the rest.
        return _new_tuple(Offer, (choices[int(random() * len(choices))], False))

    def row(self, context: str, campaign: str = "default") -> BidRow | None:
        """The row that `offer` draws from, if there is one."""
        entry = self._campaigns.get(campaign, _NO_CONTEXTS).get(context)
        return (entry or self._find(context, campaign)).row

    def update(self, row: BidRow) -> bool:
        """Takes a row, unless one as new is held already. Says whether it did."""
        return self._store(row, replace_equal=False)

    @property
    def time(self) -> datetime | None:
        """The end of the newest round seen."""
        return self._time

    @property
    def stale(self) -> bool:
        """Whether the table is empty, or older than `stale_after`. It still answers then."""
        return self._time is None or datetime.now(UTC) - self._time > self._stale_after

    def close(self) -> None:
        """Stops the subscriber."""
        if self._subscriber:
            self._subscriber.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find(self, context: str, campaign: str) -> _Entry:
        # The pipeline trims names and composes their accents, so rows are keyed that way.
        contexts = self._campaigns.get(normalize("NFC", campaign.strip()), _NO_CONTEXTS)
        entry = contexts.get(normalize("NFC", context.strip()))
        return entry or contexts.get(_UNSEEN) or self._opening

    def _load(self, path: Path) -> None:
        # A round that was run again stands twice in the file, and the later line counts.
        for row in read_saved_rows(path):
            self._store(row, replace_equal=True)

    def _store(self, row: BidRow, replace_equal: bool) -> bool:
        entry = _entry(row.bid_choices or (row.bid,), row.holdout, row)
        with self._write_lock:
            contexts = self._campaigns.setdefault(row.campaign, {})
            current = contexts[row.context].row if row.context in contexts else None
            if current and (
                row.time < current.time or (row.time == current.time and not replace_equal)
            ):
                return False
            contexts[row.context] = entry
            if self._time is None or row.time >= self._time:
                self._time = row.time
                self._opening = self._opening._replace(holdout_threshold=entry.holdout_threshold)
        return True


def _entry(choices: tuple[float, ...], holdout: float, row: BidRow | None) -> _Entry:
    subject = f"The row for {row.context!r}" if row else "The opening"
    if not (math.isfinite(sum(choices)) and min(choices) >= 0):
        raise InputError(f"{subject} has a bid that is negative or not a number.")
    if not 0 <= holdout < 1:
        raise InputError(f"{subject} has a holdout of {holdout}. It must be from 0 to below 1.")
    return _Entry(choices, round(holdout * _HASH_RANGE), row)


def _is_real_user_id(user_id: str) -> bool:
    """False for the ids that exchanges send in place of none."""
    text = user_id.strip().lower()
    return text not in _NULL_USER_IDS and bool(text.strip("0-.")) and not text.startswith(_MACROS)

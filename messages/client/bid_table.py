"""The bid table, as a bidder holds it in memory."""

import os
import threading
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import random
from typing import NamedTuple, Self

from ..errors import InputError
from ..wire.names import canonical_name
from ..wire.rows import BidRow
from ..wire.tables import STALE_AFTER, check_bids, checked, choices_of
from ..wire.users import HASH_RANGE, holdout_hash, is_user
from .poller import Poller, is_url
from .saved_tables import read_saved_rows
from .subscriber import Subscriber
from .table_cache import TableCache

_UNSEEN = "*"
_CACHE_DELAY_SECONDS = 1.0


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
        source: What to follow: the bid topic, a subscription that this table alone reads, or the
            http:// or https:// address of `bidlift serve`, whose table is fetched at once.
        saved: What to start from: a bid_tables.jsonl, a latest.csv, or such an address.
        cache: A file in which the table keeps itself, and from which it starts the next time.
        token: The server's bearer token. By default, the environment's BIDLIFT_TOKEN.
        poll_every: How often to ask a server that is followed.
        opening_bid: What to bid for a campaign that has no row yet.
        opening_holdout: The share of users to hold out until the first row says.
        stale_after: The age at which the table counts as stale. Allow a few rounds.
    """

    def __init__(
        self,
        source: str | None = None,
        *,
        saved: str | os.PathLike[str] | None = None,
        cache: str | os.PathLike[str] | None = None,
        token: str | None = None,
        poll_every: timedelta = timedelta(seconds=10),
        opening_bid: float = 0.0,
        opening_holdout: float = 0.0,
        stale_after: timedelta = STALE_AFTER,
    ) -> None:
        check_bids("The opening", (opening_bid,), opening_holdout)
        if not isinstance(poll_every, timedelta) or poll_every <= timedelta(0):
            raise InputError(f"poll_every must be a timedelta above zero, not {poll_every!r}.")
        if source is not None and not is_url(source) and not source.startswith("projects/"):
            raise InputError(
                f"{source!r} must look like http://HOST:PORT, projects/PROJECT/topics/NAME or "
                "projects/PROJECT/subscriptions/NAME. Give a file as `saved`."
            )
        self._opening = _Entry((opening_bid,), _threshold(opening_holdout), None)
        self._stale_after = stale_after
        self._campaigns: dict[str, dict[str, _Entry]] = {}
        self._time: datetime | None = None
        self._write_lock = threading.RLock()
        self._cache = None if cache is None else TableCache(cache)
        self._cache_timer: threading.Timer | None = None
        self._merge(self._cache.read() if self._cache else (), replace_equal=True)
        if is_url(saved):
            Poller(str(saved), token, self._replace).close()
        elif saved is not None:
            # A round that was run again stands twice in the file, and the later line counts.
            self._take(map(checked, read_saved_rows(Path(saved))), replace_equal=True)
        self._follower: Poller | Subscriber | None = None
        if source is not None and is_url(source):
            self._follower = Poller(source, token, self._replace)
            self._follower.start(poll_every)
        elif source is not None:
            self._follower = Subscriber(source, self._take, can_wait=self._time is not None)

    def offer(self, context: str, user_id: str | None = None, campaign: str = "default") -> Offer:
        """Draws a bid from the context's row, or failing that from the campaign's `*` row."""
        entry = self._campaigns.get(campaign, _NO_CONTEXTS).get(context)
        choices, threshold, _ = entry or self._find(context, campaign)
        if threshold and user_id and holdout_hash(user_id) < threshold and is_user(user_id):
            return _HELD_OUT
        # Offer(...) and random.choice would each cost as much as all the rest.
        return _new_tuple(Offer, (choices[int(random() * len(choices))], False))

    def row(self, context: str, campaign: str = "default") -> BidRow | None:
        """The row that `offer` draws from, if there is one."""
        entry = self._campaigns.get(campaign, _NO_CONTEXTS).get(context)
        return (entry or self._find(context, campaign)).row

    def update(self, row: BidRow) -> bool:
        """Takes a row, unless one as new is held already. Says whether it did."""
        with self._write_lock:
            is_new = self._merge([checked(row)], replace_equal=False)
            if is_new and self._cache and not self._cache_timer:
                # The rest of its round is about to follow.
                self._cache_timer = threading.Timer(_CACHE_DELAY_SECONDS, self._save)
                self._cache_timer.start()
        return is_new

    @property
    def time(self) -> datetime | None:
        """The end of the newest round seen."""
        return self._time

    @property
    def stale(self) -> bool:
        """Whether the table is empty, or older than `stale_after`. It still answers then."""
        return self._time is None or datetime.now(UTC) - self._time > self._stale_after

    def close(self) -> None:
        """Stops following the source, and brings the cache up to date."""
        if self._follower:
            self._follower.close()
        if self._cache_timer:
            self._save()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _find(self, context: str, campaign: str) -> _Entry:
        contexts = self._campaigns.get(canonical_name(campaign) or "default", _NO_CONTEXTS)
        return contexts.get(canonical_name(context)) or contexts.get(_UNSEEN) or self._opening

    def _take(self, rows: Iterable[BidRow], replace_equal: bool = False) -> None:
        if self._merge(rows, replace_equal):
            self._save()

    def _merge(self, rows: Iterable[BidRow], replace_equal: bool) -> bool:
        changed = False
        with self._write_lock:
            for row in rows:
                contexts = self._campaigns.setdefault(row.campaign, {})
                held = contexts[row.context].row if row.context in contexts else None
                if not held or row.time > held.time or (row.time == held.time and replace_equal):
                    contexts[row.context], changed = _entry(row), True
                    if self._time is None or row.time >= self._time:
                        self._date_by(row)
        return changed

    def _replace(self, rows: list[BidRow]) -> None:
        """A server's table counts even if it is older than this one, as after a rollback."""
        campaigns: dict[str, dict[str, _Entry]] = {}
        for row in rows:
            campaigns.setdefault(row.campaign, {})[row.context] = _entry(row)
        with self._write_lock:
            if self._cache:
                self._cache.write(rows)
            self._campaigns = campaigns
            self._date_by(max(reversed(rows), key=lambda row: row.time))

    def _date_by(self, newest: BidRow) -> None:
        self._time = newest.time
        self._opening = self._opening._replace(holdout_threshold=_threshold(newest.holdout))

    def _save(self) -> None:
        with self._write_lock:
            if self._cache_timer:
                self._cache_timer.cancel()
                self._cache_timer = None
            if self._cache:
                entries = (entry for own in self._campaigns.values() for entry in own.values())
                self._cache.write(entry.row for entry in entries if entry.row)


def _entry(row: BidRow) -> _Entry:
    return _Entry(choices_of(row), _threshold(row.holdout), row)


def _threshold(holdout: float) -> int:
    return round(holdout * HASH_RANGE)

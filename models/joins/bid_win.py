"""Settles bids against wins: each auction becomes won or lost, `win_timeout` after its bid."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pyarrow as pa

from ..base.columns import Block, Codes, Flags, Hashes, Ints, Steps, Times, added_column
from ..base.hashing import NO_ID, mix
from ..base.inbox import Inbox
from ..base.labels import Labels
from ..base.packing import stored
from ..base.segments import NO_ARCHIVE, Archive, Log
from ..base.sorting import order_by, spans
from ..base.tally import divide
from ..events.blocks import NO_LOT, Bids, Wins
from ..events.ledger import Ledger
from ..events.letters import Letters
from ..events.notes import Notes
from ..rules.periods import excluded, within
from ..rules.rules import Rules
from .aggregates import (
    UNKNOWN_BID,
    ZERO_BID,
    Offers,
    RivalBids,
    Totals,
    WinMatches,
    rival_bids_shown,
    step_of,
    sum_offers,
    sum_rival_bids,
    sum_totals,
)
from .billing import bill_late, bills_among, note_prices, with_prices
from .dedup import SeenIds, first_occurrences
from .strata import UNCOUNTED, stratum_of

LOST, WON, HELD_OUT, LISTED, LISTED_OUT = range(5)
"""The arms. The first two are the paper's D = 0 and D = 1, and the last two a list's users."""

GROUPS = 32
"""Users are hashed into groups, whose spread gives variances that allow for shared orders."""

DISCOUNTS, UNPRICED = 16, -1
"""A win's discount is how far the rival's bid lay under ours, in this many steps of our bid."""

AGAIN_TODAY, AFTER_A_GAP, AFTER_YESTERDAY = range(3)
"""Visits: an auction is its user's first of the day in its campaign, after a day with none or with
some, or else it is a later one."""

Rows = TypeVar("Rows", Bids, Wins)

_TOO_LATE = "the win came more than win_timeout after its bid"
_NO_BID = "no bid with this auction_id came within win_timeout"


@stored("Auctions")
@dataclass(frozen=True)
class Auctions(Block):
    """Settled auctions. They arrive when they settle."""

    key: Hashes
    time: Times
    label: Labels
    arm: Codes
    tie: Ints
    """Random bits of the auction's id, to order auctions of the same moment and to sample."""
    step: Steps = added_column(UNKNOWN_BID)
    """Our own bid, on the price grid."""
    activity: Codes = added_column(0)
    """How busy its user had been. The attribution join, which follows users, fills it in."""
    picked: Codes = added_column(0)
    """How rare it was for that join to pair it with its neighbours, or 0 if it did not."""
    frequency: Codes = added_column(UNCOUNTED)
    """The level of its campaign's wins of its user in the last day, which that join counts too."""
    discount: Codes = added_column(UNPRICED)
    lot: Codes = added_column(NO_LOT)
    visit: Codes = added_column(AFTER_A_GAP)
    switched: Flags = added_column(False)
    """Whether just one of it and its user's last auction was held out. That join finds both."""

    @property
    def stratum(self) -> np.ndarray:
        return stratum_of(self.step, self.activity)

    @property
    def group(self) -> np.ndarray:
        return group_of(self.key)


def group_of(key: np.ndarray) -> np.ndarray:
    """Which of the `GROUPS` each user is in."""
    return (key >> 59).astype(np.int8)


_SEEN_BIDS, _SEEN_WINS = (
    Log(name, SeenIds, lambda rules: rules.repeat_ms) for name in ("seen_bids", "seen_wins")
)
BACKLOG = tuple(Log(f"later_{kind.__name__.lower()}", kind, lambda _: 0) for kind in (Bids, Wins))
"""What a drained job had read ahead of its clock: a segment for each round, and no tail."""


@stored("Settler")
@dataclass
class BidWinJoin:
    """One shard's open auctions, and the ids that it still recognises."""

    LOGS: ClassVar[tuple[Log[Any], ...]] = _SEEN_BIDS, _SEEN_WINS

    bids: Bids = field(default_factory=Bids.empty)
    wins: Wins = field(default_factory=Wins.empty)
    seen_bids: SeenIds = field(default_factory=SeenIds.empty)
    seen_wins: SeenIds = field(default_factory=SeenIds.empty)
    unpriced: Bids = field(default_factory=Bids.empty)
    """Those that were won with no price, for as long as a billing notice would be recognised."""
    time_ms: int = 0

    def step(
        self, inbox: Inbox, now_ms: int, rules: Rules, archive: Archive = NO_ARCHIVE
    ) -> Iterator[Auctions | Totals | Offers | RivalBids | WinMatches | Letters | Ledger | Notes]:
        """Settles all that is due. One long step decides every event as many short ones do."""
        until_ms = rules.round_of(now_ms) * rules.round_ms
        for rows in (rows for log in BACKLOG for rows in archive.read(log, None, until_ms)):
            inbox.records.append(rows[(rows.arrival > self.time_ms) & (rows.arrival <= now_ms)])
        seen_bids, seen_wins = (log.recall(self, archive, rules).sorted() for log in self.LOGS)
        new_bids = yield from self._take_bids(inbox.take(Bids, now_ms), seen_bids, rules)
        new_wins, repeats, bills = self._take_wins(inbox.take(Wins, now_ms), seen_wins, rules)
        yield repeats
        bids, wins, timeout = self.bids, self.wins, rules.timeout_ms

        start, stop = spans(
            bids.auction, bids.arrival, wins.auction, wins.arrival - timeout, wins.arrival + timeout
        )
        found = stop > start
        before = wins.auction, wins.arrival - rules.repeat_ms, wins.arrival
        late = ~found & (seen_bids.between(*before) | new_bids.between(*before))
        orphan = ~found & ~late & (wins.arrival + timeout <= now_ms)
        yield _letters(wins[late], _TOO_LATE)
        yield _letters(wins[orphan], _NO_BID)

        due = bids.arrival + timeout <= now_ms
        used = found.copy()
        used[found] = due[start[found]]
        notice = np.full(len(bids), -1)
        # A win beats a loss notice for the same auction, so it is written last.
        for rows in np.flatnonzero(used & ~wins.won), np.flatnonzero(used & wins.won):
            notice[start[rows]] = rows
        yield from _settled(bids[due], notice[due], wins, rules)
        unpriced = due & np.append(wins.won & np.isnan(wins.price), False)[notice]
        yield from self._bill_late(bids[unpriced], bills, now_ms, rules)

        matched, unmatched = int((notice >= 0).sum()), late | orphan
        yield Ledger.deciding(
            "wins", matched=matched, duplicate=used.sum() - matched, rejected=unmatched.sum()
        )
        decided = wins.won & (used | unmatched)
        decided_at = wins.arrival + timeout * orphan
        decided_at[used] = bids.arrival[start[used]] + timeout
        yield WinMatches.of(decided_at[decided], used[decided], rules)
        missed = decided & unmatched & ~within(wins.arrival, excluded(rules))
        yield Notes.of({("decided",): decided.sum(), ("unmatched",): missed.sum()}, "wins")

        self.bids, self.wins = bids[~due], wins[~used & ~unmatched]
        _SEEN_BIDS.append(self, new_bids, now_ms, rules)
        _SEEN_WINS.append(self, new_wins, now_ms, rules)
        self.time_ms = now_ms

    def _bill_late(
        self, settled: Bids, bills: Wins, now_ms: int, rules: Rules
    ) -> list[Totals | Notes]:
        unpriced = Bids.concat([self.unpriced, settled])
        billed, changes = bill_late(unpriced, bills, rules) if bills else (False, [])
        is_open = unpriced.arrival >= now_ms - rules.timeout_ms - rules.repeat_ms
        self.unpriced = unpriced[is_open & np.logical_not(billed)]
        unknown = ~is_open & np.logical_not(billed) & ~unpriced.holdout
        return [*changes, Notes.of({("wins", "prices", "unknown"): unknown.sum()})]

    def _take_bids(
        self, arrived: Bids, seen: SeenIds, rules: Rules
    ) -> Generator[Ledger | Notes, None, SeenIds]:
        rows, new = first_occurrences(
            seen, arrived.auction, arrived.arrival, _content(arrived), rules.repeat_ms
        )
        bids = Bids.concat([self.bids, arrived[rows]])
        self.bids = bids[order_by(bids.auction, bids.arrival, bids.key)] if self.bids else bids
        yield Ledger.deciding("bids", duplicate=len(arrived) - len(rows))
        if len(rows) < len(arrived):
            # Only its id is kept of a bid that an earlier step settled, so that is not compared.
            repeats = _others(arrived, rows)
            near = repeats.arrival - rules.repeat_ms, repeats.arrival + rules.repeat_ms
            start, stop = spans(self.bids.auction, self.bids.arrival, repeats.auction, *near)
            differ = _content(self.bids[start[stop > start]]) != _content(repeats[stop > start])
            yield Notes.of({("bids", "shared_id"): differ.sum()})
        return new

    def _take_wins(
        self, arrived: Wins, seen: SeenIds, rules: Rules
    ) -> tuple[SeenIds, Ledger, Wins]:
        """Also gives the repeats that have a price."""
        ids = np.where(arrived.won, arrived.auction, mix(arrived.auction))
        # The bits of NaN sort above any price, so of two copies the one with a price counts.
        content = arrived.price.view(np.uint64)
        rows, new = first_occurrences(seen, ids, arrived.arrival, content, rules.repeat_ms)
        self.wins = Wins.concat([self.wins, arrived[rows]])
        bills = bills_among(_others(arrived, rows))
        self.wins = with_prices(self.wins, bills, self.bids, rules) if bills else self.wins
        return new, Ledger.deciding("wins", duplicate=len(arrived) - len(rows)), bills


def _letters(wins: Wins, reason: str) -> Letters:
    reasons = pa.repeat(reason, len(wins))
    return Letters.of("wins", wins.source, wins.position, wins.raw, reasons)


def _others(block: Rows, rows: np.ndarray) -> Rows:
    return block[np.delete(np.arange(len(block)), rows)]


def _content(bids: Bids) -> np.ndarray:
    return bids.key ^ bids.bid.view(np.uint64) ^ bids.label.names.hashes[bids.label.codes]


def _settled(
    bids: Bids, notice: np.ndarray, wins: Wins, rules: Rules
) -> Iterator[Auctions | Totals | Offers | RivalBids | Ledger | Notes]:
    """`notice` holds each bid's row in `wins`, or -1, which picks the blank appended here."""
    bids = replace(bids, arrival=bids.arrival + rules.timeout_ms)
    won = np.append(wins.won, False)[notice]
    price = np.where(won, np.append(wins.price, np.nan)[notice], np.nan)
    min_to_win = np.append(wins.min_to_win, np.nan)[notice]
    yield Ledger.deciding("bids", won=won.sum(), lost=(~won).sum())
    yield sum_totals(bids, won, price, rules)
    # A log of ghost wins gives a held-out user the bid and the notice that they would have had.
    bids, won = replace(bids, bid=bids.bid * ~bids.holdout), won & ~bids.holdout

    rows = ~within(bids.time, excluded(rules))
    bids, won = bids[rows], won[rows]
    yield Notes.of({("bids", "settled"): (bids.bid > 0).sum(), ("wins", "won"): won.sum()})
    yield note_prices(price[rows][won], bids.bid[won])
    step = np.where(bids.bid > 0, step_of(bids.bid), ZERO_BID).astype(np.int16)
    yield sum_offers(bids, step, won, notice[rows] < 0, rules)
    rival = rival_bids_shown(bids, won, price[rows], min_to_win[rows], rules)
    met_rivals = ~np.append(wins.is_filtered, False)[notice[rows]]
    yield sum_rival_bids(replace(bids, bid=bids.bid * met_rivals), won, rival, rules)
    discount = (DISCOUNTS * (1 - divide(rival, bids.bid))).clip(0, DISCOUNTS - 1)
    blank = np.zeros(len(bids), np.int8)
    auctions = Auctions(
        arrival=bids.arrival,
        key=bids.key,
        time=bids.time,
        label=bids.label,
        arm=np.where(won, WON, np.where(bids.holdout, HELD_OUT, LOST)).astype(np.int8),
        tie=(bids.auction >> 33).astype(np.int32),
        step=step,
        activity=blank,
        picked=blank,
        frequency=blank,
        discount=np.where(won & ~np.isnan(rival), discount, UNPRICED).astype(np.int8),
        lot=bids.lot,
        visit=blank,
        switched=blank.view(bool),
    )
    yield auctions[bids.key != NO_ID]

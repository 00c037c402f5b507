"""A list of users that a test has split in two, and their wins and orders.

A listed user is followed all the time, and not from auction to auction. So no window applies: the
arms differ by all their orders, and by all their wins.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..base.columns import Block, Codes, Flags, Floats, Hashes, Times
from ..base.hashing import NO_ID
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import distinct, is_in, sum_by
from ..events.blocks import Conversions
from ..events.spellings import hash_as_stored
from ..rules.rules import Rules
from .bid_win import GROUPS, LISTED, LISTED_OUT, WON, Auctions, group_of
from .crediting import decided_at


@stored("ListedWins")
@dataclass(frozen=True)
class ListedWins(Block):
    """Every campaign is told of these, whichever won them."""

    win_label: Labels
    arm: Codes
    group: Codes
    frequency: Codes
    wins: Floats


@stored("ListedOrders")
@dataclass(frozen=True)
class ListedOrders(Block):
    arm: Codes
    group: Codes
    placed: Times
    value: Floats
    campaign: Hashes
    before: Flags
    """Whether it came before its user's own `time`."""


@dataclass(frozen=True, eq=False)
class Assignments:
    """One row a user, sorted by `key`."""

    key: np.ndarray
    arm: np.ndarray
    time: np.ndarray
    """When each joined the test, or 0 for from the start."""
    in_both: int
    """The users who were left out for being in both arms."""

    @staticmethod
    def of(table: Any, rules: Rules) -> "Assignments":
        """A user who is listed again keeps their first time."""
        key = hash_as_stored(table["user_id"], rules)
        held_out, time = table["holdout"].to_numpy(), np.zeros(len(key), np.int64)
        if "time" in table.column_names:
            time = table["time"].to_numpy()
        in_both = np.intersect1d(key[held_out], key[~held_out])
        rows = np.lexsort((time, key))
        rows = rows[np.unique(key[rows], return_index=True)[1]]
        rows = rows[(key[rows] != NO_ID) & ~is_in(key[rows], in_both)]
        arm = np.where(held_out[rows], LISTED_OUT, LISTED).astype(np.int8)
        return Assignments(key[rows], arm, time[rows], int((in_both != NO_ID).sum()))

    def wins_among(self, auctions: Auctions, rules: Rules) -> ListedWins:
        wins = auctions[auctions.arm == WON]
        wins = wins[is_in(wins.key, self.key)]
        user = np.searchsorted(self.key, wins.key)
        has_joined = wins.time >= self.time[user]
        wins, arm = wins[has_joined], self.arm[user[has_joined]]
        group = wins.group
        cell = rules.round_of(wins.arrival), wins.label.campaigns().codes, wins.frequency
        rows, places = distinct(*cell, arm, group)
        return ListedWins(
            arrival=wins.arrival[rows],
            win_label=wins.label[rows].compacted(),
            arm=arm[rows],
            group=group[rows],
            frequency=wins.frequency[rows],
            wins=sum_by(places, np.ones(len(wins)), len(rows)),
        )

    def orders_among(self, conversions: Conversions, rules: Rules) -> ListedOrders:
        orders = conversions[is_in(conversions.key, self.key)]
        user = np.searchsorted(self.key, orders.key)
        return ListedOrders(
            arrival=decided_at(orders, rules),
            arm=self.arm[user],
            group=group_of(orders.key),
            placed=orders.time,
            value=orders.value,
            campaign=orders.campaign,
            before=orders.time < self.time[user],
        )

    def user_ms(self, start_ms: int, end_ms: int) -> np.ndarray:
        """[(LISTED, LISTED_OUT), group]: how long its users have been in the test, in that span."""
        spans = np.zeros(2 * GROUPS)
        for cell, times in enumerate(self._times):
            early, late = np.searchsorted(times, [start_ms, end_ms])
            spans[cell] = early * float(end_ms - start_ms) + (end_ms - times[early:late]).sum()
        return spans.reshape(2, GROUPS)

    @cached_property
    def has_times(self) -> bool:
        return bool(self.time.any())

    @cached_property
    def shares(self) -> np.ndarray:
        """Of the users: those held out, and those bid on."""
        return np.array([(self.arm == arm).mean() for arm in (LISTED_OUT, LISTED)])

    @cached_property
    def _times(self) -> list[np.ndarray]:
        cell = (self.arm - LISTED) * GROUPS + group_of(self.key)
        return [np.sort(self.time[cell == one]) for one in range(2 * GROUPS)]

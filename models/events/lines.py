"""Tells apart the lines of an order, among rows that were read together."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.hashing import NO_ID, mix
from ..base.sorting import rank_within
from .blocks import NAMED, NO_VALUE, UNNAMED, UNSURE, Conversions
from .notes import Key
from .respelling import hash_any_spelling


def with_lines(
    rows: Conversions, table: Any, blank: np.ndarray
) -> tuple[Conversions, Counter[Key]]:
    """Gives each row its `line` and `part`. `blank` marks those that stated no value."""
    given, item = (_hashes(table, name) for name in ("line_id", "item"))
    line = np.where(given != NO_ID, given, item)
    part = np.select([blank, given != NO_ID, item != NO_ID], [NO_VALUE, NAMED, UNSURE], UNNAMED)
    is_line = (rows.order != NO_ID) & ~(rows.value < 0)
    order = _groups(rows.order, rows.key, rows.time, rows.version)
    valued = is_line & ~blank & (rows.value + rows.refunded > 0)
    # The total may stand on the first row alone, with nothing or zero on the others.
    nothing = is_line & ~valued & (np.bincount(order, valued)[order] > 0)
    part[nothing] = NO_VALUE
    value, amount = (np.where(nothing, 0.0, column) for column in (rows.value, rows.amount))

    group, paid = _groups(order, rows.arrival), np.round(amount + rows.refunded, 6)
    at = np.flatnonzero(valued & (given == NO_ID) & (np.bincount(group)[group] > 1))
    part[at], number = _guess_parts(group[at], item[at], paid[at], part[at])
    line[at] += number.astype(np.uint64)
    notes: Counter[Key] = Counter({("unnamed_lines",): len(np.unique(group[at][number > 0]))})
    return replace(rows, value=value, amount=amount, line=line, part=part.astype(np.int8)), notes


def _groups(*columns: np.ndarray) -> np.ndarray:
    """One number for each distinct mix of 64-bit values."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for column in columns:
        hashes = mix(hashes) + column.view(np.uint64)
    return np.unique(hashes, return_inverse=True)[1]


def _guess_parts(
    group: np.ndarray, item: np.ndarray, amount: np.ndarray, part: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Also numbers the different values of one item, or of none, from the lowest."""
    amounts, items = (np.bincount(group, _is_first(group, of))[group] for of in (amount, item))
    # Where some orders' items differ in value, those that do not are items too, and no totals.
    if ((items > 1) & (amounts > 1)).any():
        part = np.where(part == UNSURE, NAMED, part)
    same_item = _groups(group, item)
    _, rows, place = np.unique(_groups(same_item, amount), return_index=True, return_inverse=True)
    return part, rank_within(same_item[rows], amount[rows].view(np.int64), rows)[place]


def _is_first(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Marks one row for each of a group's different values."""
    same = _groups(group, values)
    return rank_within(same, same, np.arange(len(same))) == 0


def _hashes(table: Any, name: str) -> np.ndarray:
    if name not in table.column_names:
        return np.zeros(len(table), np.uint64)
    return hash_any_spelling(table[name])

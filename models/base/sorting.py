"""Sorting, searching and summing by key: what the joins are made of."""

import numpy as np

from .compiling import compiled


def order_by(key: np.ndarray, time: np.ndarray, tie: np.ndarray) -> np.ndarray:
    """The order of rows by key, then time, then tie. Several times faster than `np.lexsort`."""
    key = key.astype(np.uint64, copy=False)
    order = np.argsort(key)
    _sort_within_keys(key[order], time[order], tie[order].astype(np.uint64, copy=False), order)
    return order


def rank_within(key: np.ndarray, time: np.ndarray, tie: np.ndarray) -> np.ndarray:
    """For each row, how many rows of its key come before it by time, then tie."""
    order = order_by(key, time, tie)
    positions = np.arange(len(order))
    ranks = np.empty(len(order), np.int32)
    ranks[order] = positions - np.maximum.accumulate(positions * _starts(key[order]))
    return ranks


def spans(
    keys: np.ndarray, times: np.ndarray, key: np.ndarray, earliest: np.ndarray, latest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where each key's rows from `earliest` to `latest` start and stop in sorted keys and times."""
    return search(keys, times, key, earliest), search(keys, times, key, latest + 1)


def search(keys: np.ndarray, times: np.ndarray, key: np.ndarray, time: np.ndarray) -> np.ndarray:
    """As `np.searchsorted`, for rows that are sorted by two columns."""
    found = np.empty(len(key), np.int64)
    _search(keys, times, key, time, found)
    return found


def search_apart(
    groups: np.ndarray, steps: np.ndarray, group: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """As `search`, for 32-bit columns and queries in no order, where it is three times as fast."""
    found = np.zeros(len(group), np.int64)
    _search_in_lockstep(groups, steps, group, step, found)
    return found


def expand(start: np.ndarray, stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (span, position) pair that the spans hold."""
    lengths = stop - start
    span = np.repeat(np.arange(len(start)), lengths)
    return span, np.arange(len(span)) + (start - np.cumsum(lengths) + lengths)[span]


def is_in(values: np.ndarray, sorted_set: np.ndarray) -> np.ndarray:
    if len(sorted_set) == 0:
        return np.zeros(len(values), bool)
    return sorted_set[np.searchsorted(sorted_set[:-1], values)] == values


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each distinct mix of small integers, and each row's place among those."""
    key, cells = np.zeros(len(columns[0]), np.int64), 1
    for column in columns if len(key) else ():
        cells *= _append_digit(key, np.ascontiguousarray(column, np.int64))
    some_row = np.empty(len(key), np.int64)
    if cells <= 8 * len(key):
        count = _number_by_table(key, np.full(cells, -1), some_row)
    else:
        count = _number_in_order(key, _order_of(key, cells), some_row)
    return some_row[:count], key


def rows_by_group(groups: np.ndarray) -> dict[int, np.ndarray | slice]:
    """Each distinct integer, in order, with the rows that hold it."""
    if len(groups) == 0:
        return {}
    low, high = int(groups.min()), int(groups.max())
    if low == high:
        return {low: slice(None)}
    # NumPy's stable sort is a radix sort on 16 bits, and several times faster there.
    small = (groups - low).astype(np.uint16) if high - low < 1 << 16 else groups
    order = np.argsort(small, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(small[order])) + 1)
    return {int(groups[rows[0]]): rows for rows in parts}


def sum_by(places: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(places, values, size).astype(np.float64, copy=False)


def _order_of(key: np.ndarray, cells: int) -> np.ndarray:
    """Sorting keys with their rows in the low bits is several times faster than `np.argsort`."""
    bits = len(key).bit_length()
    if cells << bits >= 1 << 63:
        return np.argsort(key)
    order = key << bits | np.arange(len(key))
    order.sort()
    return order & ((1 << bits) - 1)


@compiled
def _append_digit(key: np.ndarray, column: np.ndarray) -> int:
    """Gives the digit's base."""
    low = high = column[0]
    for row in range(len(key)):
        low, high = min(low, column[row]), max(high, column[row])
    for row in range(len(key)):
        key[row] = key[row] * (high - low + 1) + (column[row] - low)
    return high - low + 1


@compiled
def _number_by_table(key: np.ndarray, table: np.ndarray, some_row: np.ndarray) -> int:
    """Replaces each key with its place among the distinct ones, and counts those."""
    for row in range(len(key)):
        table[key[row]] = row
    count = 0
    for cell in range(len(table)):
        if table[cell] >= 0:
            some_row[count], table[cell], count = table[cell], count, count + 1
    for row in range(len(key)):
        key[row] = table[key[row]]
    return count


@compiled
def _number_in_order(key: np.ndarray, order: np.ndarray, some_row: np.ndarray) -> int:
    """The same, for keys that are too far apart for a table."""
    count, last = 0, -1
    for row in order:
        count, last = count + (key[row] != last), key[row]
        some_row[count - 1], key[row] = row, count - 1
    return count


def _starts(sorted_key: np.ndarray) -> np.ndarray:
    starts = np.ones(len(sorted_key), bool)
    starts[1:] = sorted_key[1:] != sorted_key[:-1]
    return starts


@compiled
def _sort_within_keys(key: np.ndarray, time: np.ndarray, tie: np.ndarray, row: np.ndarray) -> None:
    """A Shell sort of each run of equal keys. Most runs are a few rows long."""
    start = 0
    while start < len(key):
        stop = start + 1
        while stop < len(key) and key[stop] == key[start]:
            stop += 1
        gap = stop - start
        while gap > 1:
            gap = 1 if gap < 16 else gap * 4 // 9
            for i in range(start + gap, stop):
                its_time, its_tie, its_row, j = time[i], tie[i], row[i], i
                while j - gap >= start and (
                    time[j - gap] > its_time
                    or (time[j - gap] == its_time and tie[j - gap] > its_tie)
                ):
                    time[j], tie[j], row[j] = time[j - gap], tie[j - gap], row[j - gap]
                    j -= gap
                time[j], tie[j], row[j] = its_time, its_tie, its_row
        start = stop


@compiled
def _search(
    keys: np.ndarray, times: np.ndarray, key: np.ndarray, time: np.ndarray, found: np.ndarray
) -> None:
    """The first row that is not before each (key, time). Sorted queries gallop from the last."""
    low = 0
    for i in range(len(key)):
        high = len(keys)
        if i and (key[i] > key[i - 1] or (key[i] == key[i - 1] and time[i] >= time[i - 1])):
            stride = 4
            while low + stride < high and keys[low + stride] <= key[i]:
                stride *= 4
            high = min(high, low + stride)
        else:
            low = 0
        while low < high:
            middle = (low + high) // 2
            if keys[middle] < key[i] or (keys[middle] == key[i] and times[middle] < time[i]):
                low = middle + 1
            else:
                high = middle
        found[i] = low


@compiled
def _search_in_lockstep(
    groups: np.ndarray, steps: np.ndarray, group: np.ndarray, step: np.ndarray, found: np.ndarray
) -> None:
    """Many binary searches halve their ranges together, so that their reads from memory overlap."""
    for start in range(0, len(group) if len(groups) else 0, 256):
        left = len(groups)
        while left:
            half = left // 2
            for i in range(np.uint64(start), np.uint64(min(start + 256, len(group)))):
                row = np.uint64(found[i] + half)
                here = (np.int64(groups[row]) << 32) + steps[row]
                found[i] += (left - half) * (here < (np.int64(group[i]) << 32) + step[i])
            left = half

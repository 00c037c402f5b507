from bisect import bisect_left, bisect_right

import numpy as np
import pytest

from bidlift.models.base.sorting import (
    distinct,
    expand,
    is_in,
    order_by,
    rank_within,
    spans,
    sum_by,
)


def test_order_and_ranks_agree_with_numpy():
    key, time, tie = np.random.default_rng(0).integers(0, [[7], [40], [1 << 40]], (3, 3000))
    assert order_by(key, time, tie).tolist() == np.lexsort((tie, time, key)).tolist()
    before = (time < time[:, None]) | ((time == time[:, None]) & (tie < tie[:, None]))
    assert rank_within(key, time, tie).tolist() == (before & (key == key[:, None])).sum(1).tolist()


def test_hashes_with_the_top_bit_set_sort_last():
    hashes, zeros = np.array([2**63, 1, 2**64 - 1], np.uint64), np.zeros(3, np.int64)
    assert order_by(hashes, zeros, zeros).tolist() == [1, 0, 2]
    assert order_by(zeros, zeros, hashes).tolist() == [1, 0, 2]


@pytest.mark.parametrize("sort_queries", [False, True])
@pytest.mark.parametrize(("size", "kinds"), [(0, 3), (1, 3), (600, 5), (600, 400)])
def test_spans_agree_with_bisection_and_include_both_ends(size, kinds, sort_queries):
    rng = np.random.default_rng(size + kinds)
    rows = rng.integers(0, [kinds, 30], (size, 2))
    rows = rows[np.lexsort(rows.T[::-1])]
    queries = rng.integers(0, [kinds + 1, 30, 10], (200, 3)).tolist()
    key, earliest, length = np.array(sorted(queries) if sort_queries else queries).T.copy()
    latest, pairs = earliest + length, list(map(tuple, rows.tolist()))
    start, stop = spans(np.uint64(rows[:, 0]), rows[:, 1].copy(), np.uint64(key), earliest, latest)
    assert start.tolist() == [bisect_left(pairs, at) for at in zip(key, earliest, strict=True)]
    assert stop.tolist() == [bisect_right(pairs, at) for at in zip(key, latest, strict=True)]


def test_expand_lists_every_position_of_every_span():
    span, position = expand(np.array([5, 9, 0, 6]), np.array([8, 9, 1, 8]))
    assert span.tolist() == [0, 0, 0, 2, 3, 3]
    assert position.tolist() == [5, 6, 7, 0, 6, 7]


@pytest.mark.parametrize("members", [[], [3], [1, 3, 3, 6]])
def test_is_in_finds_members_and_nothing_below_between_or_above_them(members):
    assert is_in(np.arange(8), np.array(members, int)).tolist() == [n in members for n in range(8)]


@pytest.mark.parametrize("spread", [1, 1000], ids=["dense", "sparse"])
@pytest.mark.parametrize("size", [0, 1, 200])
def test_distinct_gives_one_row_of_each_mix_in_order(size, spread):
    mixes = np.random.default_rng(0).integers(-2, 3, (size, 3)) * spread
    rows, places = distinct(*mixes.T)
    assert list(map(tuple, mixes[rows])) == sorted(set(map(tuple, mixes)))
    assert mixes[rows][places].tolist() == mixes.tolist()


def test_distinct_does_not_overflow_a_narrow_column():
    _, places = distinct(np.int8([127, -128, 0]))
    assert places.tolist() == [2, 0, 1]


def test_sums_are_floats_with_zeros_where_nothing_fell():
    assert sum_by(np.array([2, 0, 2]), np.array([1.0, 2.0, 4.0]), 4).tolist() == [2, 0, 5, 0]
    assert sum_by(np.zeros(0, int), np.zeros(0), 2).dtype == np.float64

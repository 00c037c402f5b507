from collections import defaultdict

import numpy as np

from bidlift.models.base.tally import Tally, add_at, divide, padded


def tally_of(group, step, *columns):
    tally = Tally.of_width(len(columns))
    tally.add(np.array(group), np.array(step), *map(np.array, columns))
    return tally


def test_batches_sum_to_what_a_dictionary_holds_in_order_of_group_and_step():
    rng, tally, expected = np.random.default_rng(0), Tally.of_width(2), defaultdict(int)
    for size in 0, 30, 1, 0, 50:
        batch = rng.integers([0, -4, -9, -9], [5, 4, 9, 9], (size, 4))
        tally.add(*batch.T)
        for row in batch:
            expected[row[0], row[1]] += row[2:]
    assert list(zip(tally.group, tally.step, strict=True)) == sorted(expected)
    assert tally.sums.tolist() == [expected[cell].tolist() for cell in sorted(expected)]


def test_decay_scales_sums_and_forgets_only_rows_that_faded_in_every_column():
    tally = tally_of([0, 1, 2], [7, 8, 9], [4.0, 1e-12, 0.0], [2.0, 0.0, -6.0])
    tally.decay(0.5)
    assert (tally.group.tolist(), tally.step.tolist()) == ([0, 2], [7, 9])
    assert tally.sums.tolist() == [[2, 1], [0, -3]]


def test_group_with_no_rows_starts_where_it_stops():
    tally = tally_of([2, 0, 0], [1, 1, 2], [1.0, 1.0, 1.0])
    assert tally.starts(4).tolist() == [0, 2, 2, 3, 3]


def test_padding_grows_one_axis_and_keeps_the_type():
    array = np.array([[1, 2]], np.int32)
    assert padded(array, 1).tolist() == [[1, 2]]
    assert padded(array, 2).tolist() == [[1, 2], [0, 0]]
    assert padded(array, 4, axis=1, fill=-1).tolist() == [[1, 2, -1, -1]]
    assert padded(array, 2).dtype == np.int32


def test_get_gives_each_cells_sums_and_zeros_before_between_and_after_them():
    tally = tally_of([1, 1, 3], [-2, 5, 0], [1.0, 2.0, 3.0], [4.0, 5.0, 6.0])
    group, step = np.array([[3, 0], [0, 5], [1, -2], [1, 0], [1, 5], [3, 1], [3, 0]]).T
    assert tally.get(group, step).T.tolist() == [[3, 0, 1, 0, 2, 0, 3], [6, 0, 4, 0, 5, 0, 6]]
    assert Tally.of_width(2).get(group, step).tolist() == [[0, 0]] * 7


def test_keep_forgets_the_other_rows():
    tally = tally_of([0, 1, 2], [7, 8, 9], [1.0, 2.0, 3.0])
    tally.keep(np.array([True, False, True]))
    assert tally.get(np.arange(3), np.array([7, 8, 9])).tolist() == [[1], [0], [3]]


def test_add_at_adds_repeated_cells_in_place_with_a_column_for_each_sum():
    sums, rows = np.ones((2, 3, 2)), np.array([1, 0, 1])
    add_at(sums, (rows, 2), np.array([1.0, 2.0, 4.0]), np.array([10.0, 20.0, 40.0]))
    add_at(sums[..., 1], (rows, rows), np.full(3, 100.0))
    assert sums.tolist() == [[[1, 101], [1, 1], [3, 21]], [[1, 1], [1, 201], [6, 51]]]


def test_divide_falls_back_quietly_unless_the_divisor_is_above_zero():
    with np.errstate(all="raise"):
        assert divide(6.0, np.array([3, 0, -1, 1e-40])).tolist() == [2, 0, 0, 0]
        assert divide(np.array([0.0, -4.0]), np.array([0, 2]), np.inf).tolist() == [np.inf, -2]

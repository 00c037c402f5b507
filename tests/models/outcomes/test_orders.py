import numpy as np
import pytest

from bidlift.models.outcomes.orders import Orders


def summary_of(value, max_value=np.inf):
    orders, ones = Orders(), np.ones(len(value))
    orders.add(np.zeros(len(value), int), np.array(value, float), ones, ones)
    return orders.summarise(1, max_value)


def test_summary_and_its_bins_hold_the_weighted_moments_of_each_cell():
    rng, orders = np.random.default_rng(0), Orders()
    cell, value, weight = rng.integers(0, 3, 3000), rng.lognormal(2, 1, 3000), rng.random(3000)
    orders.add(cell, value, weight, np.ones(3000))
    summary = orders.summarise(2, np.inf)
    bins = summary.bins
    for found, each in [
        (summary.orders, 1),
        (summary.value, value),
        (np.bincount(bins.cell, bins.weight, 4), 1),
        (np.bincount(bins.cell, bins.weight * np.exp(bins.log_value), 4), value),
    ]:
        assert found.ravel() == pytest.approx(np.bincount(cell, weight * each, 4))
    # Squares miss the spread within a bin 10% wide: a 1,200th.
    squares = np.bincount(cell, weight * value**2, 4)
    assert summary.squares.ravel() == pytest.approx(squares, rel=0.002)


def test_refunds_and_tiny_orders_count_at_their_value_outside_the_bins():
    summary = summary_of([50] * 20 + [-30, 0.001, 0])
    assert (summary.orders[0, 0], summary.value[0, 0]) == (20, 1000)
    assert summary.refunds[0, 0] == pytest.approx(-29.999)
    assert summary.refund_squares[0, 0] == pytest.approx(900)


@pytest.mark.parametrize("absurd", [1e6, -1e6])
def test_huge_value_set_apart_by_a_gap_is_left_out(absurd):
    summary = summary_of([50] * 20 + [absurd])
    assert summary.has_outliers
    assert summary.value.sum() + summary.refunds.sum() == 1000


def test_heavy_tail_with_no_gap_is_kept():
    value = [50] * 100 + [50 * 2**n for n in range(15)]
    assert summary_of(value).value.sum() == sum(value)


def test_max_value_binds_only_while_orders_are_few():
    assert summary_of([500] * 3, max_value=100).value.sum() == 0
    assert summary_of([500] * 30, max_value=100).value.sum() == 15_000


@pytest.mark.parametrize(
    ("usual", "large", "kept"), [(50, 9, True), (20_000, 19, False), (20_000, 21, True)]
)
def test_large_orders_are_real_once_they_pass_eight_and_one_in_a_thousand(usual, large, kept):
    assert summary_of([50] * usual + [50_000] * large).has_outliers != kept

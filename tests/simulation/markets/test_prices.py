import json

import numpy as np
import pytest

from bidlift.messages.errors import InputError
from bidlift.simulation.markets.prices import (
    Gumbel,
    Histogram,
    floor_price_histogram,
    read_histogram,
)


def test_a_bid_wins_a_histogram_price_that_it_equals_but_a_zero_bid_wins_nothing():
    prices = Histogram(np.array([0.0, 5.0, 8.0]), np.array([1, 2, 1]))
    bids = np.array([[0, 4.99, 5, 9]])
    assert prices.win_share(bids).tolist() == [[0, 0.25, 0.75, 1]]
    assert prices.second_price_cost(bids).tolist() == [[0, 0, 2.5, 4.5]]


def test_gumbel_around_a_median_is_beaten_by_that_median_half_the_time():
    prices = Gumbel.around(np.array([6.0]), 0.5)
    assert prices.win_share(np.array([[6.0, 0.0]]))[0] == pytest.approx([0.5, 0])


def test_the_built_in_histogram_piles_up_at_its_floors():
    prices = floor_price_histogram()
    assert sorted(prices.steps[np.argsort(prices.counts)[-4:]]) == [2, 5, 7, 8]


def test_ipinyou_histogram_has_the_mean_price_that_its_file_states(shared_data):
    path = shared_data / "ipinyou" / "1458.info.json"
    stated = json.loads(path.read_text())
    cost = read_histogram(path).second_price_cost(np.array([[300.0]]))
    assert cost.item() == pytest.approx(stated["cost_train"] / stated["imp_train"])


@pytest.mark.parametrize(
    "text",
    ["", "[]", "{}", '{"price_counter_train": "x"}']
    + [f'{{"price_counter_train": {c}}}' for c in ("[]", "3", "[9, 1]", "[1, -2, 9]", "[0, null]")],
)
def test_a_file_without_a_usable_histogram_is_refused_by_name(tmp_path, text):
    path = tmp_path / "prices.json"
    path.write_text(text)
    with pytest.raises(InputError, match=r"prices\.json.*price_counter_train"):
        read_histogram(path)

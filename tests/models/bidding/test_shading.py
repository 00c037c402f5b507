import numpy as np
import pytest

from bidlift.models.bidding.shading import expected_cost, shade
from bidlift.models.joins.aggregates import step_of
from bidlift.models.market.win_curves import price_grid


def test_shading_against_a_gumbel_inverts_the_papers_chi():
    top, location, scale = step_of(np.array([20.0])), -0.6, 0.94
    chance = np.exp(-np.exp(-(np.log(price_grid(top)) - location) / scale)).astype(np.float32)
    bids = np.array([[0.2, 0.7, 2.0]])
    chi = bids + scale * bids ** (1 + 1 / scale) * np.exp(-location / scale)
    assert shade(chi, chance, top) == pytest.approx(bids, rel=0.011)


def test_shading_finds_the_most_profitable_bid_on_any_curve():
    rng, top = np.random.default_rng(0), np.zeros(20, np.int32)
    mass = rng.dirichlet(np.full(1024, 0.01), 20)
    chance, values = np.cumsum(mass, axis=1).astype(np.float32), rng.uniform(0, 1.5, (20, 30))
    bids = shade(values, chance, top)
    won = np.take_along_axis(chance, np.searchsorted(price_grid(0), bids), axis=1) * (bids > 0)
    best = ((values[..., None] - price_grid(0)) * chance[:, None]).max(axis=2).clip(0)
    assert (values - bids) * won == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("first_price", [False, True])
def test_expected_cost_is_the_mean_payment_against_each_rival_bid(first_price):
    rng, grid = np.random.default_rng(0), price_grid(0)
    rivals, bids = rng.choice(grid, 500), np.r_[0, rng.choice(grid, 30), 1]
    chance = (rivals <= grid[:, None]).mean(axis=1)
    paid = [np.mean((rivals <= bid) * (bid if first_price else rivals)) for bid in bids]
    assert expected_cost(bids[None], chance[None], 0, first_price)[0] == pytest.approx(paid)

import numpy as np
import pytest
from scipy import stats

from bidlift.models.joins.aggregates import ABOVE, BELOW, EXACT
from bidlift.models.market.nonparametric import blend

STEPS = np.arange(200)
GUMBEL = stats.gumbel_r.cdf(STEPS, 80, 25)


def blended(truth, shown, seed=0, auctions=100_000):
    rng, counts = np.random.default_rng(seed), np.zeros((3, 201))
    rival, bid = np.searchsorted(truth, rng.random(auctions)), rng.integers(30, 170, auctions)
    side = np.where(rival > bid, ABOVE, EXACT if shown else BELOW)
    np.add.at(counts, (side, np.where(side == EXACT, rival, bid)), 1)
    return blend(GUMBEL, counts, rng)


@pytest.mark.parametrize("shown", [False, True])
def test_gumbel_that_is_true_is_kept(shown):
    assert blended(GUMBEL, shown)[0] == pytest.approx(GUMBEL, abs=0.005)


@pytest.mark.parametrize("shown", [False, True])
def test_floor_price_is_found_and_the_curve_stays_a_distribution(shown):
    truth = GUMBEL * (STEPS >= 90)
    curve, misfit = blended(truth, shown)
    assert misfit > 0.95
    # A step has 700 bids, so its share is good to 0.02 before any smoothing.
    assert curve[30:170] == pytest.approx(truth[30:170], abs=0.06)
    assert (np.diff(np.r_[0, curve, 1]) > -1e-9).all()


def test_smooth_prices_of_another_shape_give_a_steady_best_bid():
    truth, surplus = stats.norm.cdf(STEPS, 90, 33), np.exp(1.6) - np.exp(STEPS / 100)
    best = [np.argmax(surplus * blended(truth, False, seed, 10_000)[0]) for seed in range(60)]
    # The steps of a plain isotonic fit scatter it by over 4%.
    assert np.std(best) < 2.5 and np.mean(best) == pytest.approx(np.argmax(surplus * truth), abs=2)


def test_curve_follows_the_gumbels_tails_beyond_the_bids_tried():
    counts, tried = np.zeros((3, 201)), slice(70, 130)
    truth = 0.1 + 0.6 * GUMBEL
    counts[BELOW, tried], counts[ABOVE, tried] = 1e7 * truth[tried], 1e7 * (1 - truth[tried])
    curve = blend(GUMBEL, counts, np.random.default_rng(0))[0]
    assert curve[:70] == pytest.approx(GUMBEL[:70] * truth[70] / GUMBEL[70], abs=0.01)
    lost = (1 - GUMBEL[130:]) * (1 - truth[129]) / (1 - GUMBEL[129])
    assert 1 - curve[130:] == pytest.approx(lost, abs=0.01)


@pytest.mark.parametrize("errors", [2, 4, 10])
def test_misfit_at_one_bid_is_the_share_of_its_squared_error_beyond_chance(errors):
    counts, chance = np.zeros((3, 201)), GUMBEL[80]
    wins = 1e6 * chance + errors * np.sqrt(1e6 * chance * (1 - chance))
    counts[[BELOW, ABOVE], 80] = wins, 1e6 - wins
    allowed = stats.chi2.mean(1) + 3 * stats.chi2.std(1)
    misfit = blend(GUMBEL, counts, np.random.default_rng(0))[1]
    assert misfit == pytest.approx(max(1 - allowed / errors**2, 0), abs=1e-4)


def test_wins_that_hide_their_price_count_beside_those_that_show_it():
    rng, counts, truth = np.random.default_rng(0), np.zeros((3, 201)), GUMBEL * (STEPS >= 90)
    rival, bid = np.searchsorted(truth, rng.random(100_000)), rng.integers(30, 170, 100_000)
    side = np.where(rival > bid, ABOVE, rng.choice([EXACT, BELOW], 100_000, p=[0.2, 0.8]))
    np.add.at(counts, (side, np.where(side == EXACT, rival, bid)), 1)
    assert blend(GUMBEL, counts, rng)[0][30:170] == pytest.approx(truth[30:170], abs=0.02)

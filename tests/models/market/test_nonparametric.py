import numpy as np
import pytest
from scipy import stats

from bidlift.models.joins.aggregates import ABOVE, BELOW, EXACT
from bidlift.models.market.nonparametric import blend

STEPS = np.arange(200)
GUMBEL = stats.gumbel_r.cdf(STEPS, 80, 25)


def blended(truth, shown):
    rng, counts = np.random.default_rng(0), np.zeros((3, 201))
    rival, bid = np.searchsorted(truth, rng.random(100_000)), rng.integers(30, 170, 100_000)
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

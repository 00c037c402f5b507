"""The sampler of rival bids against independent truth.

Simulation-based calibration draws parameters from the prior and data from those. If the sampler is
right, the truth's rank among its draws is uniform.
"""

import numpy as np
import pytest
from scipy import stats
from statistics_inputs import is_uniform

from bidlift.models.base.tally import Tally
from bidlift.models.joins.aggregates import STEP
from bidlift.models.market import gumbel
from bidlift.models.market.gumbel import LEVEL_SD, LOG_SLOPE_SD, MEDIAN, fit_gumbel, gumbel_cdf


@pytest.mark.parametrize("shown", [False, True])
def test_metropolis_hastings_for_the_rivals_bids_is_calibrated(shown):
    rng, ranks = np.random.default_rng(1), []
    for seed in range(400):
        scale = np.exp(rng.normal(0, LOG_SLOPE_SD))
        location, context = rng.normal(0, LEVEL_SD * scale, 2), np.arange(80) % 2
        step = rng.integers(-10, 10, 80) * 20
        rival = rng.gumbel(location[context], scale)
        won = rival < (step - 0.5) * STEP
        tally, exact = Tally.of_width(3), won & shown
        step = np.where(exact, np.ceil(rival / STEP), step).astype(int)
        tally.add(context, step, won & ~exact, ~won, exact)
        drawn = fit_gumbel(tally, 2, 0.0, None, seed, draws=320)
        kept = slice(16, None, 16)
        ranks.append(
            [(drawn.location[kept, 0] < location[0]).sum(), (drawn.scale[kept] < scale).sum()]
        )
    assert all(is_uniform(column, 19) for column in np.array(ranks).T)


def test_distribution_and_median_are_scipys():
    z = np.linspace(-3, 8, 23)
    assert gumbel_cdf(z) == pytest.approx(stats.gumbel_r.cdf(z))
    assert stats.gumbel_r.cdf(MEDIAN) == pytest.approx(0.5)


def test_stated_scale_is_kept_and_a_context_with_no_data_has_its_prior():
    drawn = fit_gumbel(Tally.of_width(3), 200, 1.5, 0.4, seed=0, draws=200)
    assert drawn.scale == pytest.approx(0.4)
    # About 10,000 effective draws: the mean is good to 0.006, and the spread to 1%.
    assert drawn.location.mean() == pytest.approx(1.5, abs=0.03)
    assert drawn.location.std() == pytest.approx(0.4 * LEVEL_SD, rel=0.05)


def test_chain_starts_at_the_likeliest_gumbel_and_knows_its_scale_as_fisher_does():
    rival, tally = np.random.default_rng(0).gumbel(1.0, 0.3, 20_000), Tally.of_width(3)
    step = np.ceil(rival / STEP).astype(int)
    tally.add(0 * step, step, 0 * step, 0 * step, np.ones(len(step)))
    drawn = fit_gumbel(tally, 1, 0.0, None, seed=0)
    first = drawn.location[0, 0], drawn.scale[0]
    assert first == pytest.approx(stats.gumbel_r.fit(rival), abs=0.008)
    information = (1 + np.pi**2 / 6) * len(rival)  # Given the level at the mean price.
    assert drawn.log_scale_sd == pytest.approx(information**-0.5, rel=0.03)


def test_gradient_and_curvature_are_those_of_the_log_posterior():
    rng, at, step = np.random.default_rng(0), np.array([0.3, 1.4]), 1e-5
    counts = rng.integers(1, 9, (6, 3)).astype(float)
    prices = gumbel._Prices(np.array([0, 6]), np.linspace(-1, 1, 6), counts, np.array([0.2]))

    def fit(point):
        return np.array(gumbel._fit(prices, 0, *point))

    _, by_level, level_level, by_slope, level_slope, slope_slope = fit(at)
    in_level, in_slope = ((fit(at + move) - fit(at - move)) / 2 / step for move in step * np.eye(2))
    assert in_level[[0, 1, 3]] == pytest.approx([by_level, -level_level, -level_slope], rel=1e-5)
    assert in_slope[[0, 3]] == pytest.approx([by_slope, -slope_slope], rel=1e-5)

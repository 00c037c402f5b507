"""The sampler of order values against independent truth.

Simulation-based calibration draws parameters from the prior and data from those. If the sampler is
right, the truth's rank among its draws is uniform.
"""

import numpy as np
import pytest
from row_by_row import papers_outcomes, sample_row_by_row
from statistics_inputs import is_uniform

from bidlift.models.base.draws import streams_of
from bidlift.models.outcomes import gibbs
from bidlift.models.outcomes.orders import Orders
from bidlift.models.outcomes.value_priors import starting_shape

PRIOR = np.array([[-0.4, 0.6], [0.3, 0.3], [6, 6], [5, 1.5], [3, 3]], float)


def run_gibbs(bins, location_prior, prior, sweeps, seed):
    means, shapes = np.empty((sweeps, len(bins))), np.empty((sweeps, 3, prior.shape[1]))
    state = location_prior[:, 0].copy(), starting_shape(prior)
    gibbs.sample_mixture(bins, location_prior, prior, *state, streams_of(seed)[0], means, shapes)
    return means[:, 0], shapes


def calibration_ranks(assumed_prior):
    rng, ranks = np.random.default_rng(0), []
    while len(ranks) < 500:
        location, offset = rng.normal(1, 0.7, 2), rng.normal(PRIOR[0], np.sqrt(PRIOR[1]))
        variance, weight = PRIOR[3] / rng.gamma(PRIOR[2]), rng.dirichlet(PRIOR[4])
        if variance.max() > gibbs.MAX_VARIANCE or variance.min() < gibbs.MIN_VARIANCE:
            continue
        member = rng.choice(2, (2, 20), p=weight)
        logs = rng.normal(location[:, None] + offset[member], np.sqrt(variance[member]))
        bins = np.stack([np.ones_like(logs), logs, np.zeros_like(logs)], axis=2)
        means, shapes = run_gibbs(bins, np.tile([1, 0.49], (2, 1)), assumed_prior, 620, len(ranks))
        mean = weight @ np.exp(location[0] + offset + variance / 2)
        drawn = np.column_stack([means, shapes[:, gibbs.VARIANCE, 0], shapes[:, gibbs.WEIGHT, 0]])
        ranks.append((drawn[40::30][:19] < [mean, variance[0], weight[0]]).sum(axis=0))
    return np.array(ranks).T


def test_gibbs_sampler_is_calibrated():
    assert all(is_uniform(ranks, 19) for ranks in calibration_ranks(PRIOR))


def test_calibration_check_fails_for_a_wrong_prior():
    wrong = PRIOR * [[1], [1], [1], [2], [1]]
    assert not all(is_uniform(ranks, 19) for ranks in calibration_ranks(wrong))


@pytest.mark.parametrize("orders", [60, 3000])
def test_binned_sampler_agrees_with_a_row_by_row_one(orders):
    rng = np.random.default_rng(orders)
    values, tally = papers_outcomes(orders, rng), Orders()
    tally.add(np.zeros(orders, int), values, np.ones(orders), np.ones(orders))
    bins = tally.summarise(1, np.inf).bins[:, 0].copy()
    prior = PRIOR * [[1], [10], [1], [1], [1]]
    binned = run_gibbs(bins, np.array([[0, 1e-9]]), prior, 20_000, 1)[0][500:]
    plain = sample_row_by_row(values, prior, 4000, rng)[300:]
    # The plain chain has several hundred effective draws: a quantile is good to a tenth of an sd.
    quantiles = [0.1, 0.5, 0.9]
    expected = np.quantile(plain, quantiles)
    assert np.quantile(binned, quantiles) == pytest.approx(expected, abs=0.25 * plain.std())


def test_spread_within_a_bin_counts_toward_the_variance():
    bins = np.array([[[5000, -0.5, 0.3], [5000, 0.5, 0.3]]])
    shapes = run_gibbs(bins, np.array([[0.0, 1]]), PRIOR[:, :1].copy(), 300, seed=0)[1]
    assert shapes[50:, gibbs.VARIANCE].mean() == pytest.approx(0.5**2 + 0.3, rel=0.01)

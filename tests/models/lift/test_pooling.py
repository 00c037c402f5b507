import numpy as np
import pytest
from scipy import stats

from bidlift.models.lift.pooling import pool

ESTIMATES, VARIANCES = np.array([1.0, 4, -2, 7, 3]), np.array([0.5, 2, 1, 9, 0.1])


def covariance(between):
    return 3.0**2 + np.diag(VARIANCES + between)


def test_spread_is_its_posterior_mean_by_dense_integration():
    logs = np.linspace(-6, 7, 300)
    between = (1.5 * np.exp(logs)) ** 2
    odds = [stats.multivariate_normal.pdf(ESTIMATES - 2, cov=covariance(one)) for one in between]
    expected = np.average(between, weights=odds * stats.norm.pdf(logs))
    assert pool(ESTIMATES, VARIANCES, 2, 3, 1.5).between == pytest.approx(expected, rel=1e-3)


def test_prior_and_shrunk_estimate_are_the_conditionals_of_the_joint_normal():
    prior = pool(ESTIMATES, VARIANCES, 2, 3, 1.5)
    precision = np.linalg.inv(covariance(prior.between))
    pull = precision @ (ESTIMATES - 2)
    assert prior.mean == pytest.approx(ESTIMATES - pull / precision.diagonal())
    assert prior.variance == pytest.approx(1 / precision.diagonal() - VARIANCES)
    assert prior.shrunk(ESTIMATES, VARIANCES) == pytest.approx(ESTIMATES - VARIANCES * pull)


def test_estimate_of_infinite_variance_has_no_say():
    estimates, variances = np.r_[ESTIMATES, 1e9], np.r_[VARIANCES, np.inf]
    prior = pool(estimates, variances, 2, 3, 1.5)
    assert prior.mean[:-1] == pytest.approx(pool(ESTIMATES, VARIANCES, 2, 3, 1.5).mean)
    assert prior.shrunk(estimates, variances)[-1] == prior.mean[-1]

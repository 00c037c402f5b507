import numpy as np
import pytest
from scipy import optimize

from bidlift.models.lift.regression import features_of, regress
from bidlift.models.lift.pooling import pool


def grid(cities, sites, own_sd=0.3):
    """Lifts that add a city's effect, a site's and their own, measured with unequal noise."""
    rng, (city, site) = np.random.default_rng(0), np.indices((cities, sites)).reshape(2, -1)
    shared = 5 + np.linspace(-4, 4, cities)[city] + np.linspace(-2, 2, sites)[site]
    truth, variance = rng.normal(shared, own_sd), rng.uniform(0.5, 4, len(city))
    features = features_of(tuple(f"c{c}+s{s}" for c, s in zip(city, site, strict=True)))
    return city, site, truth, rng.normal(truth, np.sqrt(variance)), variance, features


def test_levels_are_the_pieces_that_some_contexts_share_in_the_same_position():
    levels = features_of(("us+a+x", "us+b+x", "us+a+y", "us+x")).levels
    assert (levels > 0).T.tolist() == [[True, False, True, False], [True, True, False, False]]
    assert levels[0, 0] == levels[2, 0] != levels[0, 1] == levels[1, 1]


def test_contexts_that_share_no_piece_are_just_pooled():
    given = np.array([1.0, 5, 2]), np.array([1.0, 2, 3])
    prior = regress(*given, features_of(("a", "b", "c")), 2, 3, 1)
    assert prior.mean == pytest.approx(pool(*given, 2, 3, 1).mean)


def test_priors_are_a_dense_gaussians_leave_one_out_at_the_likeliest_part_variances():
    city, site, _, lift, variance, features = grid(12, 8)
    prior = regress(lift, variance, features, 4, 10, 1)

    def covariance(logs):
        same = np.array([city[:, None] == city, site[:, None] == site])
        return 100 + np.tensordot(np.exp(logs), same, 1) + np.diag(variance + prior.between)

    def deviance(logs):
        joint = covariance(logs)
        return np.linalg.slogdet(joint)[1] + (lift - 4) @ np.linalg.solve(joint, lift - 4)

    precision = np.linalg.inv(covariance(optimize.minimize(deviance, np.zeros(2)).x))
    # The weak pull of the starting variances moves the fitted ones by a percent or so.
    mean = lift - precision @ (lift - 4) / precision.diagonal()
    assert prior.mean == pytest.approx(mean, abs=0.02)
    assert prior.variance == pytest.approx(1 / precision.diagonal() - variance, rel=0.02)


def test_priors_miss_the_truth_by_as_much_as_they_say_also_with_no_data():
    *_, truth, lift, variance, features = grid(40, 30, own_sd=1.5)
    variance[::7], lift[::7] = np.inf, 0
    prior = regress(lift, variance, features, 4, 10, 1)
    squares = (truth - prior.mean) ** 2 / prior.variance
    # The spread is learned to 8%, and a mean of 172 squares is good to 11%.
    assert squares.mean() == pytest.approx(1, abs=0.25)
    assert squares[::7].mean() == pytest.approx(1, abs=0.45)


def test_parts_and_the_rest_share_the_guessed_spread_while_there_are_no_data():
    *_, lift, variance, features = grid(4, 3)
    plain = pool(lift, variance * np.inf, 4, 1e-3, 1).between
    prior = regress(lift, variance * np.inf, features, 4, 1e-3, 1)
    assert prior.variance - prior.between == pytest.approx(2 / 3 * plain, rel=1e-3)


def test_priors_are_as_sure_as_they_should_be_where_the_parts_explain_all():
    *_, truth, lift, variance, features = grid(30, 20, own_sd=0)
    prior = regress(lift, variance, features, 4, 10, 1)
    # Their errors are those of 50 effects, which is a tenth of the lifts' own variance of 7.
    assert np.mean((truth - prior.mean) ** 2) < prior.variance.mean() < 0.5


def test_piece_that_every_named_context_has_is_no_feature():
    assert features_of(("us+a", "us+a+x", "us+b", "*")).levels.shape == (4, 1)

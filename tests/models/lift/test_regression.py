import numpy as np
import pytest
from scipy import optimize

from bidlift.models.lift.regression import features_of, regress, to_zero_mean


def grid(cities, sites, own_sd=0.3):
    """Lifts that add a city's effect, a site's and their own, measured with unequal noise."""
    rng, (city, site) = np.random.default_rng(0), np.indices((cities, sites)).reshape(2, -1)
    shared = 1 + np.linspace(-4, 4, cities)[city] + np.linspace(-2, 2, sites)[site]
    truth, variance = rng.normal(shared, own_sd), rng.uniform(0.5, 4, len(city))
    features = features_of(tuple(f"c{c}+s{s}" for c, s in zip(city, site, strict=True)))
    return city, site, truth, rng.normal(truth, np.sqrt(variance)), variance, features


def regressed(lift, variance, features, covariate=0.0):
    covariate = np.broadcast_to(covariate, len(lift))
    return regress(lift, variance, features, covariate, 10, 1, np.random.default_rng(0))


def test_levels_are_the_pieces_that_some_contexts_share_in_the_same_position():
    levels = features_of(("us+a+x", "us+b+x", "us+a+y", "us+x")).levels
    assert (levels > 0).T.tolist() == [[True, False, True, False], [True, True, False, False]]
    assert levels[0, 0] == levels[2, 0] != levels[0, 1] == levels[1, 1]


def test_piece_that_every_named_context_has_is_no_feature():
    assert features_of(("us+a", "us+a+x", "us+b", "*")).levels.shape == (4, 1)


def test_contexts_that_share_no_piece_have_one_centre_at_their_weighted_mean():
    lift, variance = np.array([1.0, 5, 2]), np.array([1.0, 2, 3])
    centres, between = regressed(lift, variance, features_of(("a", "b", "c")))
    weights = np.append(1 / (variance + between), 10**-2)
    assert (centres == centres[0]).all()
    assert centres.mean() == pytest.approx(np.average([*lift, 0], weights=weights))


def test_centres_are_a_dense_gaussians_posterior_at_the_likeliest_part_variances():
    city, site, _, lift, variance, features = grid(12, 8)
    centres, between = regressed(lift, variance, features)
    noise = np.diag(variance + between)

    def shared(logs):
        same = np.array([city[:, None] == city, site[:, None] == site])
        return 100 + np.tensordot(np.exp(logs), same, 1)

    def deviance(logs):
        joint = shared(logs) + noise
        return np.linalg.slogdet(joint)[1] + lift @ np.linalg.solve(joint, lift)

    prior = shared(optimize.minimize(deviance, np.zeros(2)).x)
    gain = prior @ np.linalg.inv(prior + noise)
    # The weak pull of the starting variances moves the fitted ones by a percent or so.
    assert centres.mean(axis=1) == pytest.approx(gain @ lift, abs=0.02)
    # 192 draws of 21 effects give a mean variance to 2%.
    assert centres.var(axis=1).mean() == pytest.approx(
        np.diag(prior - gain @ prior).mean(), rel=0.08
    )


def test_spread_is_learned_and_holds_for_contexts_with_no_data():
    *_, truth, lift, variance, features = grid(40, 30, own_sd=1.5)
    variance[::7], lift[::7] = np.inf, 0
    centres, between = regressed(lift, variance, features)
    squares = (truth - centres.mean(axis=1)) ** 2 / (between + centres.var(axis=1))
    # The spread is learned to 8%, and a mean of 172 squares is good to 11%.
    assert between == pytest.approx(1.5**2, rel=0.25)
    assert squares[::7].mean() == pytest.approx(1, abs=0.45)


def test_priors_are_as_sure_as_they_should_be_where_the_parts_explain_all():
    *_, truth, lift, variance, features = grid(30, 20, own_sd=0)
    centres, between = regressed(lift, variance, features)
    # Their errors are those of 50 effects, which is a tenth of the lifts' own variance of 7.
    errors = truth - centres.mean(axis=1)
    assert np.mean(errors**2) < np.mean(between + centres.var(axis=1)) < 0.5


def test_slope_of_the_covariate_is_learned_and_speaks_for_a_context_with_no_data():
    rng, covariate = np.random.default_rng(0), np.linspace(-1, 1, 200)
    variance = np.append(np.full(199, 0.25), np.inf)
    lift = rng.normal(2 * covariate, 0.5) * np.isfinite(variance)
    centres, _ = regressed(lift, variance, features_of(("",) * 200), covariate)
    # The line's end is good to 0.07.
    assert centres[-1].mean() == pytest.approx(2, abs=0.2)


def test_move_to_a_zero_mean_is_that_of_the_draws_which_have_one():
    rng = np.random.default_rng(0)
    lift, noise = np.array([3.0, -1, 2, 0]), np.array([0.1, 1, 4, np.inf])
    variance, share = np.full(4, 1.5), np.array([0.5, 0.3, 0.2, 0])
    centres = np.tile(rng.normal(0.5, 1.5, 400_000), (4, 1))
    precision = (1 / variance + 1 / noise)[:, None]
    draws = (centres / variance[:, None] + (lift / noise)[:, None]) / precision
    draws += rng.standard_normal(draws.shape) / np.sqrt(precision)
    lift_of_all = share @ draws.mean(axis=1) - 0.8
    kept = draws[:, np.abs(share @ draws - lift_of_all) < 0.05]
    move = to_zero_mean(lift - lift_of_all, noise, centres - lift_of_all, variance, share)
    assert draws.mean(axis=1) + move == pytest.approx(kept.mean(axis=1), abs=0.05)

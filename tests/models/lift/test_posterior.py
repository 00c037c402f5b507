import numpy as np
import pytest
from scipy import stats
from statistics_inputs import evidence, is_uniform

from bidlift.models.lift import chains as chains_module
from bidlift.models.lift.chains import Chains
from bidlift.models.lift.posterior import DRAWS, condition, update
from bidlift.models.outcomes.gibbs import MIN_VARIANCE, VARIANCE
from bidlift.models.outcomes.orders import Orders


def student(centre, variance):
    return stats.t(10, centre, np.sqrt(variance * 8 / 10))


def updated(rows=1, **columns):
    return update(evidence(rows, **columns), [Chains() for _ in range(rows)], 0)


def sample_with(sampler, monkeypatch):
    """The loop over the rows runs uncompiled, so that it can call a stand-in."""
    monkeypatch.setattr(chains_module, "_sample_rows", chains_module._sample_rows.py_func)
    monkeypatch.setattr(chains_module, "sample_mixture", sampler)


def calibration_ranks(assumed_prior, rows=1000, auctions=1000):
    """Lifts come from their prior, and some 150 orders an arm from the model."""
    rng, orders = np.random.default_rng(0), Orders()
    lift = student(0.03, 0.015**2).rvs(rows, rng)
    location = rng.normal(0, 0.1, (rows, 2))
    variance = 5 / rng.gamma(21, size=(rows, 2))
    mean = rng.uniform(0.13, 0.19, (rows, 1)) + np.c_[0 * lift, 1.5 * lift]
    counts = rng.poisson(auctions * mean.clip(0) / np.exp(location + variance / 2))
    cell = np.repeat(np.arange(2 * rows), counts.ravel())
    values = rng.lognormal(location.ravel()[cell], np.sqrt(variance.ravel()[cell]))
    orders.add(cell, values, np.ones(len(cell)), np.ones(len(cell)))
    summary, usual = orders.summarise(rows, np.inf), np.array([0.16, 0.205])
    draws = updated(
        rows,
        rate=np.stack([counts + 0.5, np.full((rows, 2), auctions + 3.0)], axis=-1),
        values=summary.bins,
        location_prior=[[0, 0.01]] * 2,
        mixture_prior=[[[0], [1e-9], [21], [5], [1]]] * 2,
        plain_value=np.stack([summary.value / counts, 0.37 / counts], axis=-1),
        denominator=[1.5, 0],
        expected=usual,
        noise=usual.sum() * np.exp(0.125) / auctions / 1.5**2,
        lift_prior=assumed_prior,
    ).draws
    return (draws < lift[:, None]).sum(axis=1)


def test_published_draws_are_calibrated():
    assert is_uniform(calibration_ranks([0.03, 0.015**2]), DRAWS)


@pytest.mark.parametrize("wrong", [[0.03, 0.0075**2], [0.045, 0.015**2]], ids=["narrow", "shifted"])
def test_calibration_check_fails_for_a_wrong_prior(wrong):
    assert not is_uniform(calibration_ranks(wrong, rows=400), DRAWS)


def test_conditioned_draws_follow_the_posterior_under_students_t_by_quadrature():
    rng, count = np.random.default_rng(0), 20_000
    seen, noise = np.array([1.5, 5, 30, -2]), np.array([1, 2, 4, 0.01])
    own = rng.normal(seen[:, None], np.sqrt(noise)[:, None], (4, count))
    chance = rng.normal(size=own.shape), rng.random(own.shape)
    draws = condition(own, noise, np.ones((4, 1)), np.full(4, 2.0), *chance)
    grid = np.linspace(-20, 50, 70_001)
    for row in range(4):
        density = student(1, 2).pdf(grid) * stats.norm.pdf(grid, seen[row], np.sqrt(noise[row]))
        quantile = np.interp(draws[row], grid, density.cumsum() / density.sum())
        # Chance passes 0.014 once in a thousand, and the sample's own mean adds a little.
        assert stats.kstest(quantile, "uniform").statistic < 0.016


@pytest.mark.parametrize(
    ("columns", "mean", "variance"),
    [
        ({}, 0.2, 4e-5),
        ({"signs": [0.0, 1.0]}, 0.3, 3e-5),
        ({"denominator": [2.0, 0.0]}, 0.1, 1e-5),
        ({"denominator": [1.0, 0.01]}, 0.2, 4.404e-4),
        ({"offset": 0.05}, 0.15, 4e-5),
        ({"bias": [0.05, 6e-5]}, 0.15, 1e-4),
        ({"refunds": [[0, 0], [-0.05, 6e-5]]}, 0.15, 1e-4),
        ({"stated_prior": [0.1, 4e-5]}, 0.15, 2e-5),
        ({"noise": np.inf, "lift_prior": [0.7, 1e-4]}, 0.7, 1e-4),
    ],
)
def test_draws_have_the_mean_and_variance_of_the_closed_form(columns, mean, variance):
    found = updated(50, **columns)
    # 19,200 draws give a variance to under 2%. A stated prior's weight is noisy too.
    assert found.lift.mean() == pytest.approx(mean, abs=0.001)
    assert (found.sd**2).mean() == pytest.approx(variance, rel=0.07)


def test_diagnostics_show_stuck_chains_as_far_as_they_move_the_published_draws(monkeypatch):
    assert updated().r_hat < 1.03 and updated().effective_samples > DRAWS / 2

    def stuck(bins, level, prior, location, shape, stream, means, shapes):
        means[:] = np.exp(location)

    sample_with(stuck, monkeypatch)
    apart = {"location_prior": [[0, 0.01]] * 2, "noise": 0.0}
    found = updated(**apart)
    assert found.r_hat > 3 and found.effective_samples < 10
    swamped = updated(**apart, bias=[0, 100.0])
    assert swamped.r_hat < 1.03 and swamped.effective_samples > DRAWS / 2


def test_chains_start_apart_go_on_warm_and_start_afresh_once_orders_double(monkeypatch):
    starts, chains = [], [Chains()]

    def spy(bins, level, prior, location, shape, stream, means, shapes):
        starts.append((location[0], shape[VARIANCE, 0]))
        location[:], means[:] = 7, 1

    sample_with(spy, monkeypatch)
    for orders in 10.0, 15.0, 30.0:
        update(evidence(values=[[[orders, 0, 1]]] * 2, location_prior=[[3, 0.25]] * 2), chains, 0)
    fresh, warm, again = np.reshape(starts, (3, -1, 2))
    assert fresh[:, 0].tolist() == again[:, 0].tolist() == [2, 4, 2, 4]
    assert fresh[1, 1] > 2 * fresh[0, 1]
    assert (warm[:, 0] == 7).all()


def test_preview_of_a_round_leaves_the_chains_as_they_were():
    previewed, plain = [Chains()], [Chains()]
    for chains in previewed, plain:
        update(evidence(), chains, 0)
    update(evidence(final=False), previewed, 1)
    assert (previewed[0].location == plain[0].location).all()
    assert (previewed[0].shape == plain[0].shape).all()


def test_doubt_about_order_values_gives_the_other_contexts_more_say():
    # Values known to 2%, on outcomes of 0.1 and 0.3, add as much variance as the counts have.
    location = [-MIN_VARIANCE / 2, 0.02**2]
    found = updated(50, location_prior=[location] * 2, lift_prior=[0.22, 8e-5])
    lifts = np.linspace(0.1, 0.3, 2001)
    density = student(0.22, 8e-5).pdf(lifts) * stats.norm.pdf(lifts, 0.2, np.sqrt(8e-5))
    assert found.lift.mean() == pytest.approx(np.average(lifts, weights=density), abs=0.001)

"""The contexts' sampler against independent truth.

Simulation-based calibration draws lifts from the prior and data from those. If the sampler is
right, the truth's rank among its draws is uniform.
"""

from copy import deepcopy

import numpy as np
import pytest
from logs import START, rules
from scipy import stats
from statistics_inputs import evidence, is_uniform

from bidlift.models.base.packing import pack
from bidlift.models.base.warnings import WarningFlag
from bidlift.models.bidding.tables import refresh
from bidlift.models.lift import posterior
from bidlift.models.lift.draws import DRAWS, normals
from bidlift.models.lift.posterior import Chains, update


def student(centre, variance):
    return stats.t(10, centre, np.sqrt(variance * 8 / 10))


def updated(rows=1, **columns):
    return update(evidence(rows, **columns), [Chains() for _ in range(rows)], 0)


def spread(mean, sd, rows=50):
    """[row, draw], as the account's stage sends them."""
    return mean + sd * normals(np.random.default_rng(1), rows)


def calibration_ranks(centre, variance, rows=3000):
    """The data range from far surer than the prior to far less sure."""
    rng = np.random.default_rng(0)
    own, noise = student(3, 4).rvs(rows, rng), np.geomspace(0.1, 100, rows)
    lift = rng.lognormal(0, 0.1, rows) * (own - rng.normal(0, 0.5, rows))
    draws = updated(
        rows,
        ratio=rng.normal(own, np.sqrt(noise)),
        noise=noise,
        centres=np.full(DRAWS, centre),
        prior_variance=variance,
        shift=rng.normal(0, 0.5, (rows, DRAWS)),
        scale=rng.lognormal(0, 0.1, (rows, DRAWS)),
    ).draws
    return (draws < lift[:, None]).sum(axis=1)


def test_published_draws_are_calibrated():
    assert is_uniform(calibration_ranks(3.0, 4.0), DRAWS)


@pytest.mark.parametrize("wrong", [(3.0, 1.5), (4.0, 4.0)], ids=["narrow", "shifted"])
def test_calibration_check_fails_for_a_wrong_prior(wrong):
    assert not is_uniform(calibration_ranks(*wrong, rows=600), DRAWS)


@pytest.mark.parametrize(("seen", "noise"), [(1.5, 1), (5, 2), (12, 6), (30, 4), (-2, 0.01)])
def test_draws_follow_the_posterior_under_students_t_by_quadrature(seen, noise):
    draws = updated(100, ratio=seen, noise=noise, centres=np.ones(DRAWS), prior_variance=2.0).draws
    grid = np.linspace(-20, 50, 70_001)
    density = student(1, 2).pdf(grid) * stats.norm.pdf(grid, seen, np.sqrt(noise))
    quantile = np.interp(draws.ravel(), grid, density.cumsum() / density.sum())
    # Of 19,200 independent draws, chance passes 0.014 once in a thousand.
    assert stats.kstest(quantile, "uniform").statistic < 0.014


@pytest.mark.parametrize(
    ("columns", "mean", "variance"),
    [
        ({}, 0.2, 4e-5),
        ({"scale": spread(1, 0.1)}, 0.2, 4.404e-4),
        ({"shift": spread(0.05, 6e-5**0.5)}, 0.15, 1e-4),
        ({"stated_prior": [0.1, 4e-5]}, 0.15, 2e-5),
        ({"noise": np.inf, "centres": spread(0.7, 0), "prior_variance": 1e-4}, 0.7, 1e-4),
        ({"noise": np.inf, "centres": spread(0.7, 0.01), "prior_variance": 1e-4}, 0.7, 2e-4),
    ],
    ids=["plain", "scale", "shift", "stated", "no data", "unsure centre"],
)
def test_draws_have_the_mean_and_variance_of_the_closed_form(columns, mean, variance):
    found = updated(50, **columns)
    # 9,600 draws give a variance to under 2%. A stated prior's weight is noisy too.
    assert found.lift.mean() == pytest.approx(mean, abs=0.001)
    assert found.draws.var(axis=1).mean() == pytest.approx(variance, rel=0.07)


def test_contexts_share_the_accounts_error_draw_by_draw_and_cannot_narrow_it():
    found = updated(2, noise=1.0, shift=spread(0, 3, rows=1)[0])
    # Nine parts of the variance in ten are shared, and an sd of 192 draws is good to 5%.
    assert np.corrcoef(found.draws)[0, 1] == pytest.approx(0.9, abs=0.04)
    assert found.own_sd == pytest.approx(1, rel=0.15)


def test_stuck_chains_raise_poor_mixing_and_leave_the_context_unsettled(monkeypatch):
    sound = refresh(evidence(), [Chains()], rules())
    assert sound.r_hat < 1.03 and sound.effective_samples > DRAWS / 2 and sound.settled

    def stuck(*arguments):
        arguments[-1][:] = np.repeat([0.2, 0.201], DRAWS // 2)

    monkeypatch.setattr(posterior, "_gibbs", stuck)
    found = refresh(evidence(), [Chains()], rules())
    assert found.warnings == WarningFlag.POOR_MIXING and not found.settled


def test_rows_of_many_contexts_in_one_call_are_as_if_run_one_by_one():
    """Some are previews of a round, which leave their chains as they were."""
    rng, count = np.random.default_rng(0), 20
    columns = {"final": rng.random(count) < 0.7, "arrival": START + np.arange(count)}
    rows = evidence(count, ratio=rng.normal(size=count), noise=1.0, prior_variance=1.0, **columns)
    together, owners = [Chains() for _ in range(3)], rng.integers(3, size=count)
    apart = deepcopy(together)

    draws = update(rows, [together[owner] for owner in owners], 0).draws
    for row, owner in enumerate(owners):
        before = pack(apart[owner])
        assert update(rows[row : row + 1], [apart[owner]], 0).draws.tolist() == [
            draws[row].tolist()
        ]
        assert (pack(apart[owner]) != before) == rows.final[row]
    assert pack(together) == pack(apart)

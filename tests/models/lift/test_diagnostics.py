import numpy as np
import pytest
from scipy import signal

from bidlift.models.lift.diagnostics import effective_samples, r_hat


def test_effective_samples_match_the_closed_form_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(40, 2, 2000))
    draws = signal.lfilter([1], [1, -0.6], noise)
    assert effective_samples(draws).mean() == pytest.approx(4000 * 0.4 / 1.6, rel=0.06)


def test_r_hat_tells_chains_that_agree_from_chains_that_do_not():
    draws = np.random.default_rng(0).normal(size=(2, 200))
    assert r_hat(draws) < 1.02
    assert r_hat(draws + np.array([[0], [2]])) > 1.4
    assert r_hat(draws + np.linspace(0, 4, 200)) > 1.2

"""Each sampler against SciPy's distribution. At these sizes a test sees an error of 0.3%."""

import numpy as np
import pytest
from scipy import stats

from bidlift.models.base.draws import binomial, gammas, normals, streams_of, uniforms


def test_uniforms_are_uniform_along_a_stream_and_across_neighbouring_seeds():
    for drawn in uniforms(streams_of(1), 400_000), uniforms(streams_of(np.arange(400_000)), 1):
        assert stats.kstest(drawn.ravel(), "uniform").pvalue > 0.001
        assert abs(np.corrcoef(drawn.ravel()[1:], drawn.ravel()[:-1])[0, 1]) < 0.006


def test_normals_are_normal_in_the_body_and_in_both_tails():
    [drawn] = normals(streams_of(2), 8_000_000)
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 181), np.inf]
    expected = len(drawn) * np.diff(stats.norm.cdf(edges))
    seen = np.histogram(drawn, edges)[0]
    assert stats.chisquare(seen, expected).pvalue > 0.001
    # The ziggurat draws beyond 3.65 in another way.
    for tail in slice(None, 17), slice(-17, None):
        assert seen[tail].sum() == pytest.approx(expected[tail].sum(), rel=0.12)


@pytest.mark.parametrize("shape", [0.05, 0.5, 1, 2.5, 40, 1e9])
def test_gammas_follow_the_gamma(shape):
    drawn = gammas(streams_of(3), np.array([[shape]]), 400_000).ravel()
    assert stats.kstest(drawn, stats.gamma(shape).cdf).pvalue > 0.001


def test_gamma_of_a_shape_that_is_no_number_ends():
    assert np.isnan(gammas(streams_of(3), np.array([[np.nan, -1, np.inf]]), 1)).all()


@pytest.mark.parametrize(
    ("trials", "chance"), [(1, 0.3), (12, 0.9), (20, 0.8), (20, 1.0), (5000, 0.001), (400, 0.4)]
)
def test_binomial_draws_follow_the_binomial(trials, chance):
    [stream] = streams_of(4)
    draws = np.array([binomial(stream, float(trials), chance) for _ in range(20_000)])
    points = np.arange(trials + 1)
    seen = np.searchsorted(np.sort(draws), points, "right") / len(draws)
    assert np.abs(seen - stats.binom.cdf(points, trials, chance)).max() < 0.014


def test_row_draws_the_same_whichever_others_share_its_call():
    together, alone = streams_of([7, 8, 9]), streams_of(8)
    for _ in range(2):
        assert normals(together, 5)[1].tolist() == normals(alone, 5)[0].tolist()

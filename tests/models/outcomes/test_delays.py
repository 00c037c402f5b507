import numpy as np
import pytest
from logs import rules
from scipy import special, stats

from bidlift.models.outcomes import delays
from bidlift.models.outcomes.delays import EARLIER, LATER, Curve, delay_edges, responses

RULES = rules()
EDGES, WINDOW, TIMEOUT = delay_edges(RULES), RULES.window_ms, RULES.timeout_ms
SHAPES = responses(RULES)[:, EARLIER, 0]


def exponential_shares(scale):
    reached = stats.truncexpon.cdf(EDGES + TIMEOUT, WINDOW / scale, scale=scale)
    return np.diff(reached, prepend=0)


def curve_of(spend, variance, shapes=SHAPES):
    return delays.fit_curve(spend, np.full(len(spend), variance), shapes, 0 * spend)


def test_delay_on_an_edge_is_in_the_bin_that_it_ends():
    delay = np.array([-5, 0, 1, WINDOW, WINDOW + 1, 100 * WINDOW])
    last = delays.WINDOW_BINS - 1
    assert delays.delay_bin(delay, EDGES).tolist() == [0, 0, 1, last, last + 1, len(EDGES) - 1]


@pytest.mark.parametrize(("side", "sign"), [(EARLIER, -1), (LATER, 1)])
def test_responses_are_a_wins_delays_shifted_by_its_lag_and_cut_to_the_window(side, sign):
    all_shapes, scale = responses(RULES), WINDOW / 4
    shape = np.abs(all_shapes[:, EARLIER, 0] - exponential_shares(scale)).sum(axis=1).argmin()
    delay = stats.truncexpon.ppf((np.arange(20_000) + 0.5) / 20_000, 4, scale=scale)
    for lag_bin, lag in enumerate(np.r_[0, (EDGES[1:] + EDGES[:-1]) / 2]):
        since = delay + sign * lag
        inside = since[(since >= 0) & (since <= WINDOW)]
        counts = np.bincount(np.searchsorted(EDGES, inside - TIMEOUT), minlength=len(EDGES))
        assert all_shapes[shape, side, lag_bin] == pytest.approx(counts / 20_000, abs=1e-4)


def test_bin_with_no_order_is_as_unsure_as_one_order_and_an_unlived_one_is_unknown():
    sums = np.array([[12.0, 36], [0, 0], [0, 0]])
    mean, variance = delays.mean_by_delay(sums, np.array([10.0, 10, 0]))
    assert mean.tolist() == [1.2, 0, 0]
    assert variance == pytest.approx([0.45, 0.09, np.inf])


def test_young_auctions_show_the_share_that_is_still_to_come():
    shares = exponential_shares(WINDOW / 4)
    at_risk = 1e6 * (EDGES <= WINDOW / 4)
    orders = np.random.default_rng(0).poisson(0.1 * shares * at_risk).astype(float)
    fitted = delays.fit_arm(np.c_[orders, orders], at_risk, RULES)
    # A quarter is still to come. The neighbouring shapes put that at 0.08 and 0.48.
    assert fitted[at_risk == 0].sum() == pytest.approx(shares[at_risk == 0].sum(), abs=0.07)


def test_curve_leaves_every_weibull_for_a_bump_that_the_data_show():
    shares = 0.7 * exponential_shares(WINDOW / 16) + 0.3 * (EDGES == WINDOW / 2)
    curve = curve_of(5 * shares, 1e-10)
    assert curve.mean == pytest.approx(shares, abs=1e-4)


def test_bias_that_comes_evenly_through_the_window_is_no_part_of_the_curve():
    shares, even = exponential_shares(WINDOW / 16), delays.bin_widths(RULES)
    given = shares + even, np.full(len(EDGES), 1e-6), SHAPES
    late = EDGES > WINDOW / 2
    assert delays.fit_curve(*given, 0 * even).mean[late].sum() > 0.2
    assert delays.fit_curve(*given, even).mean[late].sum() < 0.02


def test_share_due_has_the_mean_and_variance_of_its_shapes():
    curve = Curve(np.array([0.25, 0.75]), np.array([[0.9, 0.1], [0.1, 0.9]]), np.zeros(2))
    due, variance = curve.due(np.array([[1.0, 0], [1, 1]]))
    assert due == pytest.approx([0.3, 1])
    assert variance == pytest.approx([0.25 * 0.75 * 0.8**2, 0])


def test_data_that_say_nothing_leave_every_shape_possible():
    odds = curve_of(np.zeros(len(EDGES)), np.inf).odds
    assert odds == pytest.approx(curve_of(exponential_shares(WINDOW), 1e9).odds)
    assert odds.min() > 0.1 / len(odds)


def test_odds_of_shapes_move_by_their_likelihoods_at_their_best_sizes():
    spend = exponential_shares(WINDOW / 4)
    errors = np.array([np.linalg.lstsq(shape[:, None], spend)[1][0] for shape in SHAPES])
    # The noise is far above any shape's room to bend.
    prior, odds = (curve_of(spend, variance).odds for variance in (np.inf, 0.25))
    assert odds == pytest.approx(special.softmax(np.log(prior) - errors / 0.25 / 2), rel=0.03)


def test_curve_is_the_same_whatever_the_scale_of_its_shapes_or_the_currency():
    spend, scales = exponential_shares(WINDOW / 4), np.geomspace(0.5, 4, len(SHAPES))[:, None]
    plain, scaled = curve_of(spend, 0.01), curve_of(30 * spend, 9.0, SHAPES * scales)
    for ours, theirs in zip(plain, scaled, strict=True):
        assert ours == pytest.approx(theirs)

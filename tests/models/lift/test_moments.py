import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import EFFECT, WINDOW, fitted, market


def instrumental_ratio(log):
    """sum(Z Y) / sum(Z X) by loops over each user's auctions, and its standard error by user."""
    wins, each = np.zeros(log.arm.shape), range(log.arm.shape[1])
    for own in each:
        for other in each:
            lag = log.time[:, own] - log.time[:, other]
            wins[:, own] += log.arm[:, other] * (EFFECT.cdf(lag + WINDOW) - EFFECT.cdf(lag))
    z = log.arm - log.arm.mean()
    lift = (z * log.spend).sum() / (z * wins).sum()
    residual = log.spend - lift * wins
    return lift, np.linalg.norm((z * (residual - residual.mean())).sum(axis=1)) / (z * wins).sum()


@pytest.mark.parametrize(("each", "sticky"), [(1, 0), (3, 0), (3, 0.7)])
def test_lift_is_the_instrumental_ratio_where_no_delay_curve_is_needed(each, sticky):
    log = market(1000, each, sticky=sticky)
    moments, (lift, _) = fitted(log)[2], instrumental_ratio(log)
    assert (moments.lift[0], moments.mean) == pytest.approx((lift, lift), rel=1e-3)
    assert moments.variance[-1] == np.inf


def test_lift_is_the_instrumental_ratio_for_repeat_users_with_sticky_prices():
    log = market(5000, each=3, gap=HOUR, sticky=0.7, anyway=0.1, caused=0.5)
    lift, error = instrumental_ratio(log)
    assert lift == pytest.approx(0.5, abs=4 * error)
    # The curve is fitted here and known there. A difference in means is 75% too high.
    assert fitted(log)[2].lift[0] == pytest.approx(lift, rel=0.08)


def test_standard_errors_are_those_of_a_sandwich_by_user():
    log = market(5000, each=3, sticky=0.7, contexts=10)
    moments, (_, error) = fitted(log)[2], instrumental_ratio(log)
    # From 32 groups an error is good to 13%, and from ten contexts' to 4%.
    assert np.sqrt(moments.mean_variance) == pytest.approx(error, rel=0.4)
    assert np.sqrt(moments.variance[:-1].mean() / 10) == pytest.approx(error, rel=0.15)


def test_wins_in_another_context_come_off_at_the_campaigns_mean_lift():
    log = market(1000, each=2, sticky=1)
    log.context[:, 1] = 1
    assert fitted(log)[2].lift[:2] == pytest.approx(instrumental_ratio(log)[0], rel=1e-3)


def test_chance_in_a_contexts_other_wins_cancels_the_spend_that_they_bring():
    log = market(2000, each=4, anyway=0, caused=1, contexts=10)
    log = log._replace(orders=[(user, time, 1.0) for user, time, _ in log.orders])
    # Every win brings exactly 1.
    assert fitted(log)[2].lift[:-1] == pytest.approx(1, abs=0.01)


def test_unfinished_log_gives_the_whole_lift():
    moments = fitted(market(10_000, caused=0.6), 3 * HOUR // 2)[2]
    error = np.sqrt(moments.variance[0] + moments.mean**2 * moments.wins.relative_variance[0])
    assert error < 0.12
    assert moments.lift[0] == pytest.approx(0.6, abs=3 * error)


@pytest.mark.parametrize("hours", [1.5, 24])
def test_moments_scale_with_the_currency(hours):
    log = market(1500, each=3, gap=HOUR // 8, sticky=0.5, contexts=3)
    # A whole number of the tally's steps leaves the bins as they were.
    rate = np.exp(2)
    dearer = log._replace(orders=[(user, time, rate * value) for user, time, value in log.orders])
    plain, scaled = (fitted(own, int(hours * HOUR))[2] for own in (log, dearer))
    assert scaled.lift == pytest.approx(rate * plain.lift)
    assert scaled.errors == pytest.approx(rate * plain.errors)
    assert scaled.variance == pytest.approx(rate**2 * plain.variance, rel=0.01)

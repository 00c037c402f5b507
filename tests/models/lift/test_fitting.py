"""From one campaign's events to its ratio and its contexts' sums, against loops over the users."""

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import EFFECT, WINDOW, fitted, learned, market

from bidlift.models.lift.contexts import ratios_of


def instrumental_ratio(log):
    """sum(Z Y) / sum(Z X) by loops over each user's auctions, and its standard error by user."""
    wins, each = np.zeros(log.arm.shape), range(log.arm.shape[1])
    for own in each:
        for other in each:
            lag = log.time[:, own] - log.time[:, other]
            wins[:, own] += log.arm[:, other] * (EFFECT.cdf(lag + WINDOW) - EFFECT.cdf(lag))
    z, like = np.zeros(log.arm.shape), 0 * log.arm + np.array(each)
    for cell in np.unique(like):
        z[like == cell] = log.arm[like == cell] - log.arm[like == cell].mean()
    lift = (z * log.spend).sum() / (z * wins).sum()
    residual = log.spend - lift * wins
    return lift, np.linalg.norm((z * (residual - residual.mean())).sum(axis=1)) / (z * wins).sum()


def own_ratios(fit):
    """Of the contexts that were seen."""
    return (column[:-1] for column in ratios_of(fit.contexts, fit.rows.plain_lift()[0], 0))


@pytest.mark.parametrize(("each", "sticky"), [(1, 0), (3, 0), (3, 0.7)])
def test_plain_lift_is_the_instrumental_ratio_where_no_delay_curve_is_needed(each, sticky):
    log = market(3000, each, gap=1, sticky=sticky)
    fit, (lift, error) = fitted(log)[1], instrumental_ratio(log)
    # Orders count at their modelled mean value, and propensities are a smooth fit.
    assert fit.rows.plain_lift()[0] == pytest.approx(lift, abs=0.2 * error)
    assert fit.contexts.noise[-1] == np.inf


def test_plain_lift_is_the_instrumental_ratio_for_repeat_users_with_sticky_prices():
    log = market(5000, each=3, gap=HOUR, sticky=0.7, anyway=0.1, caused=0.5)
    lift, error = instrumental_ratio(log)
    assert lift == pytest.approx(0.5, abs=4 * error)
    # The curve is fitted here and known there. A difference in means is 75% too high.
    assert fitted(log)[1].rows.plain_lift()[0] == pytest.approx(lift, rel=0.08)


def test_standard_errors_are_those_of_a_sandwich_by_user():
    log = market(5000, each=3, gap=1, sticky=0.7, contexts=10)
    fit, (_, error) = fitted(log)[1], instrumental_ratio(log)
    _, noise = own_ratios(fit)
    # From 32 groups an error is good to 13%, and from ten contexts' to 4%.
    assert fit.rows.plain_lift()[1] == pytest.approx(error, rel=0.4)
    assert np.sqrt(noise.mean() / 10) == pytest.approx(error, rel=0.15)


def test_noise_is_the_variance_of_like_contexts_lifts_where_wins_come_together():
    ratio, noise = own_ratios(fitted(market(6000, 4, sticky=1, caused=0, anyway=1, contexts=60))[1])
    # A standard deviation from 60 contexts is good to 9%.
    assert np.sqrt(noise.mean()) == pytest.approx(ratio.std(), rel=0.3)


def test_users_with_one_auction_in_a_finished_log_have_a_factor_of_one():
    fit = fitted(market(500))[1]
    assert (fit.contexts.factor[0], fit.timing.due[0]) == pytest.approx((1, 1), rel=1e-3)


def test_wins_in_another_context_come_off_at_the_campaigns_mean_lift():
    log = market(3000, each=2, gap=1, sticky=1)
    log.context[:, 1] = 1
    fit = fitted(log)[1]
    ratio, _ = own_ratios(fit)
    assert fit.contexts.own_factor[:2] == pytest.approx(1)
    assert ratio[0] == pytest.approx(0.3, abs=3 * instrumental_ratio(log)[1])


def test_chance_in_a_contexts_other_wins_cancels_the_spend_that_they_bring():
    log = market(2000, each=4, anyway=0.001, caused=1, contexts=10)
    log = log._replace(orders=[(user, time, 1.0) for user, time, _ in log.orders])
    # Every win brings exactly 1, and a context's other wins vary by 6%.
    ratio, _ = own_ratios(fitted(log)[1])
    assert ratio == pytest.approx(1, abs=0.015)


def test_roaming_users_at_sticky_prices_leave_contexts_their_own_lifts_and_little_noise():
    log = market(4000, each=4, gap=1, sticky=1, anyway=1, caused=0, contexts=4)
    user, nth = np.nonzero(log.arm == 1)
    context = np.random.default_rng(1).integers(4, size=log.arm.shape)
    lifts = np.array([1.0, 2, 3, 4])
    caused = zip(user, log.time[user, nth] + 1, lifts[context[user, nth]], strict=True)
    fit = fitted(log._replace(context=context, orders=log.orders + list(caused)))[1]
    ratio, noise = own_ratios(fit)
    # A win comes with three more, in any context. Dividing by those of its own context too would
    # bring the lifts 43% nearer to their mean.
    assert ratio == pytest.approx(lifts, abs=3 * noise.max() ** 0.5)
    assert noise.max() ** 0.5 < 0.2


def test_context_counts_by_the_precision_of_its_difference_in_means():
    log = market(3000, contexts=3)
    log.arm[log.context == 1] *= np.arange(1000) % 5 == 0
    log.arm[log.context == 2] = 0
    # It goes as p (1 - p), for chances of a half, a tenth and none.
    assert fitted(log)[1].contexts.share == pytest.approx([25 / 34, 9 / 34, 0, 0], abs=0.02)


def test_share_due_in_an_unfinished_log_follows_the_effects_own_delays():
    log = market(10_000, anyway=0.05, caused=0.8)
    due = EFFECT.cdf(3 * HOUR // 2 - log.time).mean()
    timing = fitted(log, 3 * HOUR // 2)[1].timing
    error = timing.mean_due * np.sqrt(timing.relative_variance)
    # The background's curve would give a third.
    assert error < 0.15
    assert timing.due[0] == pytest.approx(due, abs=3 * error)


def test_unfinished_log_gives_the_whole_lift():
    tables, _ = learned(market(10_000, caused=0.6), 3 * HOUR // 2)
    assert tables.lift_sd[0] < 0.12
    assert tables.lift[0] == pytest.approx(0.6, abs=3 * tables.lift_sd[0])


@pytest.mark.parametrize("hours", [1.5, 24])
def test_sums_scale_with_the_currency(hours):
    log = market(1500, each=3, gap=HOUR // 8, sticky=0.5, contexts=3)
    # A whole number of the tally's steps leaves the bins as they were.
    rate = np.exp(2)
    dearer = log._replace(orders=[(user, time, rate * value) for user, time, value in log.orders])
    plain, scaled = (fitted(own, int(hours * HOUR))[1] for own in (log, dearer))
    assert scaled.rows.plain_lift() == pytest.approx(rate * np.array(plain.rows.plain_lift()))
    assert scaled.contexts.spend == pytest.approx(rate * plain.contexts.spend)
    assert scaled.contexts.noise == pytest.approx(rate**2 * plain.contexts.noise, rel=0.01)

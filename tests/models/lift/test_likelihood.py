import numpy as np
import pytest
from statistics_inputs import WINDOW, fitted, market

from bidlift.models.lift.likelihood import likelihood


@pytest.fixture(scope="module")
def made():
    log = market(4000)
    campaign, design, moments = fitted(log)
    return log, moments, likelihood(moments, design, campaign.shapes, 2, 1.0, seed=0)


@pytest.mark.parametrize("arm", [0, 1])
def test_columns_hold_each_arms_rate_and_values_in_effective_counts(made, arm):
    log, moments, columns = made
    own = [(at - log.time[user, 0], x) for user, at, x in log.orders if log.arm[user, 0] == arm]
    values = np.array([value for delay, value in own if -60_000 <= delay <= WINDOW])
    shape, rate = columns["rate"][0, arm]
    assert shape / rate == pytest.approx(len(values) / (log.arm == arm).sum(), rel=1e-3)
    # The weights are all about a half, and the rest of a scale is the design effect.
    weight = moments.orders.orders[0, arm] / len(values)
    assert shape == pytest.approx(len(values) * weight / moments.noise.count_scale[0, arm] + 0.5)

    count, log_value, _ = columns["values"][0, arm].T
    mean, variance = columns["plain_value"][0, arm]
    assert np.average(log_value, weights=count) == pytest.approx(np.log(values).mean())
    assert mean == pytest.approx(values.mean())
    # The prior on the spread adds three orders' worth to some 600.
    assert variance == pytest.approx(values.var() / count.sum(), rel=0.05)


def test_noise_is_the_variance_that_the_gamma_rates_give_the_lift(made):
    columns = made[2]
    (shape, rate), value = columns["rate"][0].T, columns["plain_value"][0, :, 0]
    assert columns["noise"][0] == pytest.approx(shape / rate**2 @ value**2, rel=0.02)


def test_noise_is_the_variance_of_like_contexts_lifts_where_wins_come_together():
    log = market(12_000, 4, sticky=1, caused=0, anyway=1, contexts=60)
    campaign, design, moments = fitted(log)
    columns = likelihood(moments, design, campaign.shapes, 2, 1.0, seed=0)
    means = moments.orders.value[:-1] / moments.exposure[:-1]
    # A user's four wins come together, so the difference in means is that of four.
    lifts = means @ design.signs / 4
    # A standard deviation from 60 contexts is good to 9%.
    assert np.sqrt(columns["noise"][:-1].mean()) == pytest.approx(np.std(lifts), rel=0.3)


def test_unseen_context_has_half_an_order_at_the_campaigns_rate_and_no_say(made):
    seen, unseen = made[2]["rate"]
    assert unseen[:, 0].tolist() == [0.5, 0.5]
    assert unseen[:, 0] / unseen[:, 1] == pytest.approx(seen[:, 0] / seen[:, 1], rel=0.02)
    assert made[2]["noise"][-1] == np.inf

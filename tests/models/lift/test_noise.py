import numpy as np
import pytest
from statistics_inputs import fitted, market

from bidlift.models.lift.noise import Guess, design_effects, expected_noise, kish_scale
from bidlift.models.outcomes.orders import Orders


def noise_of_orders(cell, value, exposure, copies=1.0):
    """Each order and auction is counted `copies` times, under a design effect of as much."""
    orders, scales = Orders(), np.full((2, *exposure.shape), copies)
    orders.add(cell, value, np.full(len(cell), copies), np.ones(len(cell)))
    summary = orders.summarise(len(exposure), 1e9)
    return expected_noise(summary, copies * exposure, scales, Guess(1, 50, 1e9))


def noise_of(counts, auctions=1000.0):
    """`counts` [context, arm] are of orders with a mean of 10 and a variance of 25."""
    cell = np.repeat(np.arange(counts.size), counts.ravel())
    return noise_of_orders(cell, np.resize([5.0, 15.0], len(cell)), np.full(counts.shape, auctions))


def test_variances_are_those_of_a_compound_poisson_mean():
    of_counts, of_values, of_refunds = noise_of(np.array([[2000, 4000]]), 10_000.0).variances[:, 0]
    assert of_counts == pytest.approx(np.array([0.2, 0.4]) * 100 / 10_000, rel=0.01)
    assert of_values == pytest.approx(np.array([0.2, 0.4]) * 25 / 10_000, rel=0.01)
    assert not of_refunds.any()


def test_context_that_had_no_order_by_luck_is_no_surer_than_the_others():
    counts = np.random.default_rng(0).poisson(1, (400, 2))
    variance = noise_of(counts).variances.sum(axis=(0, 2))
    # The rate is good to 3.5%, and a level that is learned takes off a few more.
    assert variance[counts.sum(axis=1) == 0] == pytest.approx(2 * 0.001 * 125 / 1000, rel=0.2)


def test_weighing_by_expected_noise_leaves_the_mean_of_unequal_lifts_unbiased():
    rng = np.random.default_rng(0)
    background, lift = rng.gamma(10, 1, 3000), rng.exponential(10, 3000)
    counts = rng.poisson(np.c_[background, background + lift])
    difference, weight = counts @ [-1, 1], 1 / noise_of(counts).variances.sum(axis=(0, 2))
    assert np.average(difference, weights=1 / counts.sum(axis=1)) < 0.85 * difference.mean()
    assert np.average(difference, weights=weight) == pytest.approx(difference.mean(), rel=0.04)


def test_a_contexts_level_is_uncorrelated_with_its_lift():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.c_[np.full(4000, 2), 2 + rng.exponential(6, 4000)])
    # Chance alone gives a correlation of 0.016.
    assert abs(np.corrcoef(noise_of(counts).rate[:, 0], counts @ [-1, 1])[0, 1]) < 0.05


def test_busy_contexts_keep_their_own_rates():
    rate = noise_of(np.array([[200, 200], [2000, 2000]])).rate
    assert rate[:, 0] == pytest.approx([0.2, 2], rel=0.03)


def test_kish_scale_turns_equal_weights_back_into_plain_auctions():
    log = market(500)
    campaign, design, _ = fitted(log)
    plain = design.at_risk[0, :, 0] / kish_scale(campaign.outcomes, design)[0]
    assert plain == pytest.approx(np.bincount(log.arm.ravel()))


@pytest.mark.parametrize("each", [1, 4])
def test_design_effect_is_the_number_of_auctions_that_share_a_price_and_orders(each):
    campaign, design, moments = fitted(
        market(4000, each, sticky=1, caused=0, anyway=1, contexts=10)
    )
    effects = design_effects(campaign.outcomes, moments.spend, moments.wins, design)
    # Ten contexts have 310 degrees of freedom: 8%.
    assert effects @ design.share == pytest.approx(each, rel=0.3)


def test_with_no_orders_they_are_expected_at_the_guessed_value_and_vary_as_much():
    noise = noise_of(np.zeros((1, 2), int))
    assert noise.value == pytest.approx(50) and noise.value_variance == pytest.approx(50**2)


def test_auctions_repeated_under_a_design_effect_are_no_surer_than_once():
    cell, value = np.repeat(np.arange(4), [30, 50, 90, 60]), np.resize([5.0, 15, 40, -4], 230)

    def noise(copies):
        exposure = np.array([[1000.0, 800], [500, 400]])
        return noise_of_orders(cell, value * (1 + cell // 2), exposure, copies)

    assert noise(7.0).variances == pytest.approx(noise(1.0).variances)
    refunds = (value[cell == 0] < 0).sum()
    assert noise(1.0).variances[2, 0, 0] == pytest.approx(refunds * 4**2 / 1000**2)


def test_busy_context_with_dearer_orders_keeps_their_value_and_its_level():
    cell = np.repeat(np.arange(4), 4000)
    value = np.resize([5.0, 15], 16_000) * (1 + cell // 2 * 2)
    noise = noise_of_orders(cell, value, np.full((2, 2), 1e4))
    assert noise.value[:, 0] == pytest.approx([10, 30], rel=0.01)
    assert noise.level == pytest.approx([0.5, 1.5], rel=0.01)
    assert noise.value_variance[:, 0] == pytest.approx([25, 225], rel=0.03)


def test_sure_wins_against_hopeless_bids_count_as_next_to_no_auctions():
    campaign, design, _ = fitted(market(500))
    # Every auction weighs a thousandth, where an even chance would give it a half.
    auctions = campaign.outcomes.counts[..., 0]
    campaign.outcomes.counts[..., 1] = auctions * 1e-3**2
    design.at_risk[..., 0] = auctions * 1e-3
    effective = design.at_risk[0, :, 0] / kish_scale(campaign.outcomes, design)[0]
    assert (effective < 0.005 * auctions[0]).all()

import numpy as np
import pytest
from logs import rules
from scipy import stats
from statistics_inputs import evidence

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.bidding.policies import CHOICES, choose_bids, typical_price
from bidlift.models.lift.draws import DRAWS
from bidlift.models.lift.posterior import Posterior
from bidlift.models.market.win_curves import price_grid

RIVALS = stats.gumbel_r(-1, 0.5)
"""Their log bids, as in `evidence`."""


def bids(lift, sd, settings, **columns):
    draws = stats.norm.ppf((np.arange(DRAWS) + 0.5) / DRAWS, lift, sd)
    row = draws, lift, sd, 1, DRAWS
    posterior = Posterior(*(np.array([column], float) for column in row))
    best, choices = choose_bids(posterior, evidence(**columns), rules(**settings))
    return best[0], choices[0]


def test_typical_price_is_the_median_rival_bid():
    assert typical_price(evidence()) == pytest.approx(np.exp(RIVALS.median()))


@pytest.mark.parametrize(("lift", "expected"), [(0.02, 2.5), (-0.02, 0), (5, 10)])
def test_second_price_bid_is_the_paced_profit_between_zero_and_max_bid(lift, expected):
    settings = {"policy": "mean", "price_unit": "cpm", "margin": 0.25}
    best, choices = bids(lift, 0.01, settings, pace=0.5)
    assert np.r_[best, choices] == pytest.approx(expected)


def test_first_price_bid_earns_the_most_and_no_choice_passes_the_value():
    grid = price_grid(200)
    chance = RIVALS.cdf(np.log(grid))
    curve = {"win_chance": chance[None], "grid_top": 200, "spread": 0.5}
    best, choices = bids(1, 0.1, {"policy": "mean", "auction": "first_price"}, **curve)
    assert best == pytest.approx(grid[np.argmax((1 - grid) * chance)])
    assert choices[0] < best == np.median(choices) < choices[-1] == 1


def test_thompson_choices_are_even_quantiles_of_the_posterior():
    quantiles = stats.norm.cdf(bids(3, 0.5, {"policy": "thompson"})[1], 3, 0.5)
    assert quantiles == pytest.approx((np.arange(CHOICES) + 0.5) / CHOICES, abs=1 / DRAWS)


@pytest.mark.parametrize("chance", [0.35, 0.5, 0.8])
def test_informed_bonus_is_the_value_of_information_and_leans_to_the_rarer_arm(chance):
    lift, sd = np.exp(RIVALS.ppf(chance)), 0.01
    density = RIVALS.pdf(np.log(lift)) / lift
    # Three tenths of 20,000 auctions are to come, and 5,000 have been compared.
    expected = 0.3 * 20_000 / 5000 * density * sd**2 * (1 - 2 * chance) / 2
    assert bids(lift, sd, {})[1].mean() - lift == pytest.approx(expected, rel=0.01, abs=1e-12)


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
@pytest.mark.parametrize("lift", [-0.05, 0.3])
def test_informed_bids_follow_the_profit_whatever_its_unit(auction, lift):
    curve = {"win_chance": RIVALS.cdf(np.log(price_grid(200)))[None], "grid_top": 200}
    plain = bids(lift, 0.1, {"auction": auction}, compared=100.0, **curve)[1]
    settings = {"auction": auction, "price_unit": "cpm", "margin": 0.25}
    scaled = bids(lift / 250, 0.1 / 250, settings, compared=100.0, **curve)[1]
    assert plain.any() and scaled == pytest.approx(plain)


def test_context_that_looks_worthless_but_is_barely_measured_is_still_bid_on():
    best, choices = bids(-0.1, 0.3, {}, compared=10.0)
    assert best == 0 and (choices > 0).all()
    assert not bids(-0.1, 0.01, {})[1].any()


@pytest.mark.parametrize(("ceiling", "top"), [(10, 3.2), (1.6, 1.6)])
def test_choices_with_no_baseline_spread_from_zero_up_to_the_lift_or_the_ceiling(ceiling, top):
    best, choices = bids(3.2, 0.1, {}, warnings=WarningFlag.NO_BASELINE.value, ceiling=ceiling)
    assert best == top and choices == pytest.approx(np.linspace(0, top, 65)[1::2])


@pytest.mark.parametrize(("variances", "share"), [((1, 1), 0.5), ((1, 4), 2 / 3), ((1, 1e4), 0.8)])
def test_exploring_wins_neymans_share_of_auctions_within_limits(variances, share):
    choices = bids(0, 1, {"policy": "explore"}, noise_shares=np.divide(variances, sum(variances)))[
        1
    ]
    assert RIVALS.cdf(np.log(choices)).mean() == pytest.approx(share)

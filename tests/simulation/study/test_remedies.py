"""Each remedy against the market that it is for, with it and without it.

These are small cousins of `bidlift study`, which measures the same things more precisely. Users
here convert often, so that a few epochs pin the mean lift to two or three percent.
"""

from dataclasses import replace
from datetime import timedelta
from functools import cache, partial

import numpy as np
import pytest

from bidlift.simulation import Audience, Case, Loop, Setup, UserMarket, run_study
from bidlift.simulation.markets.catalog import MARKETS
from bidlift.simulation.markets.delays import CONSIDERED
from bidlift.simulation.markets.prices import read_histogram
from bidlift.simulation.methods.catalog import METHODS

NINE_DAYS = Audience(
    rounds=18,
    round=timedelta(hours=12),
    auctions=4000,
    contexts=8,
    background=(0.3, 0.7),
    effect=(0.2, 0.6),
    order_value=0.02,
    delays=CONSIDERED,
)
DELAYED = {
    "one_auction": (NINE_DAYS, 1),
    "dozen_auctions": (replace(NINE_DAYS, auctions_per_user=12), 1),
    "both_rising": (replace(NINE_DAYS, background_growth=3), 4),
    "no_effect": (replace(NINE_DAYS, effect=(0, 0)), 1),
}
LOGS, WATCHED, CLOSED = Loop("logs"), Loop("watched"), Loop("closed")

pytestmark = pytest.mark.long


def result(market, method, loop, epochs, **setup):
    make = partial(UserMarket, market) if isinstance(market, Audience) else MARKETS[market]
    case = Case(make, {method: METHODS[method]}, loop)
    return run_study({"it": case}, Setup(**setup), epochs, workers=1)["it"][method]


@cache
def delayed(name, method="bidlift", epochs=5):
    audience, bid_growth = DELAYED[name]
    return result(audience, method, Loop("logs", bid_growth), epochs)


@pytest.mark.parametrize(
    ("name", "bar"), [("one_auction", 0.05), ("dozen_auctions", 0.1), ("both_rising", 0.1)]
)
def test_lift_is_right_while_a_third_of_the_conversions_are_still_to_come(name, bar):
    assert abs(delayed(name).bias) < bar


def test_an_ad_with_no_effect_shows_no_lift():
    # 5% of the lift that the same users have in the other cases.
    assert abs(delayed("no_effect").mean_lift) < 0.4


def test_intervals_cover_nine_times_in_ten_on_unfinished_logs():
    # Over 160 intervals that share their campaign's error, chance alone moves this by 3 points.
    assert 0.83 <= np.mean([delayed(name).coverage for name in DELAYED]) <= 0.97


def test_lift_is_too_low_without_delay_weights():
    assert delayed("one_auction", "no_delay_weights", 1).bias < -0.1


def test_rising_bids_mislead_without_the_within_round_comparison():
    """Won auctions are then the younger, and fewer of their orders are in."""
    assert delayed("both_rising", "no_within_rounds", 3).bias < -0.1


def test_interference_correction_removes_the_credit_for_a_users_other_wins():
    audience = replace(
        NINE_DAYS,
        auctions=8000,
        auctions_per_user=12,
        price_spread=0.3,
        rival_scale=0.82,
        opening=(0.9, 1.1),
    )
    corrected = result(audience, "bidlift", LOGS, 3)
    assert abs(corrected.bias) < 0.1 and corrected.coverage >= 0.8
    # Other wins then inflate the later orders, and pass for a bias in the earlier ones.
    assert abs(result(audience, "no_overlap", LOGS, 1).bias) > 0.1


def test_holdout_finds_and_corrects_prices_that_follow_the_appetite_to_buy():
    corrected = result("confounded", "bidlift", WATCHED, 2, contexts=3)
    assert corrected.alarm_rate == 1 and abs(corrected.bias) < 0.1
    assert result("confounded", "no_bias", LOGS, 4, contexts=3).bias < -0.2


def test_holdout_raises_no_warning_in_a_clean_market():
    clean = result("unconfounded", "bidlift", WATCHED, 4, contexts=2, auctions=3000)
    assert clean.alarm_rate == 0


def shading(market, method, loop, **setup):
    size = {"auction": "first_price", "rounds": 20, "auctions": 6000, "contexts": 6}
    return result(market, method, loop, 1, **size, **setup).final_profit_share


def test_free_win_curve_finds_the_floors_that_a_gumbel_misses():
    assert shading("floors", "bidlift", LOGS) >= 0.97 > shading("floors", "no_free_win_curve", LOGS)
    assert shading("floors", "bidlift", CLOSED) >= 0.95


@pytest.mark.parametrize("advertiser", [1458, 2259])
def test_bids_earn_nearly_the_best_profit_against_real_prices(shared_data, advertiser):
    prices = read_histogram(shared_data / "ipinyou" / f"{advertiser}.info.json")
    assert shading("floors", "bidlift", LOGS, prices=prices) >= 0.97
    assert shading("floors", "bidlift", CLOSED, prices=prices) >= 0.95


def test_free_win_curve_costs_under_one_percent_where_the_gumbel_is_true():
    assert shading("gumbel", "bidlift", LOGS) >= shading("gumbel", "no_free_win_curve", LOGS) - 0.01


def test_pacing_spends_a_binding_budget_where_it_earns_most():
    size = {"rounds": 48, "auctions": 1500, "contexts": 4}
    paced = result("budget", "bidlift", CLOSED, 1, **size)
    assert paced.worst_day <= 0.05 and paced.profit_share >= 0.9
    assert result("budget", "no_pacing", CLOSED, 1, **size).spend_over_budget > 2

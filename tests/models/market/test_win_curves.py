import numpy as np
import pytest
from blocks import labels
from logs import rules
from scipy import stats

from bidlift.models.joins.aggregates import ABOVE, BELOW, RivalBids, step_of
from bidlift.models.market.win_curves import Rivals, price_grid

FIRST_PRICE, LOCATIONS = rules(auction="first_price"), np.array([-0.5, 0.3])


def with_auctions(rivals, context, step, won, auctions=1.0):
    context, step, won, auctions = map(np.array, np.broadcast_arrays(context, step, won, auctions))
    side, label = np.where(won, BELOW, ABOVE).astype(np.int8), labels([("default", "web")])
    rivals.add(RivalBids(0 * step, label[0 * step], step, side, auctions), context)
    return rivals


def rivals_of(floor=0.0, count=60_000, varied=1.5):
    rng, context = np.random.default_rng(0), np.arange(count) % 2
    bid, rival = np.exp([rng.uniform(-varied, varied, count), rng.gumbel(LOCATIONS[context], 0.5)])
    return with_auctions(Rivals(), context, step_of(bid), bid > np.maximum(rival, floor))


def true_chance(prices):
    return stats.gumbel_r.cdf(np.log(prices), LOCATIONS[:, None], 0.5)


def test_curves_are_each_contexts_chance_of_winning_and_then_their_mean():
    curves = rivals_of().curves(2, 1.0, FIRST_PRICE, True, 0)
    truth = true_chance(price_grid(curves.top))
    # A location is good to 0.006, which moves a chance by 0.005.
    assert curves.location[:2] == pytest.approx(LOCATIONS, abs=0.03)
    assert curves.scale == pytest.approx(0.5, abs=0.02)
    assert curves.chance == pytest.approx(np.vstack([truth, truth.mean(axis=0)]), abs=0.025)
    assert price_grid(curves.top)[-1] == pytest.approx(FIRST_PRICE.max_bid, rel=0.01)


def test_floor_shows_in_a_free_curve_and_not_in_a_gumbel():
    errors = []
    for free in True, False:
        curves = rivals_of(floor=1.2).curves(2, 1.0, FIRST_PRICE, free, 0)
        prices = price_grid(curves.top)
        tried = (prices > 0.25) & (prices < 4) & (np.abs(np.log(prices / 1.2)) > 0.03)
        errors.append(np.abs(curves.chance[:2] - true_chance(prices) * (prices > 1.2))[:, tried])
    # A step has 100 bids, so its share is good to 0.05 before any smoothing.
    assert errors[0].max() < 0.15 < errors[1].max()


def test_guess_is_the_median_price_until_an_auction_is_seen():
    curves = Rivals().curves(400, 2.0, rules(rival_scale=1.0), True, 0)
    # The mean of 400 short chains under a prior of 1.5 is good to 0.03.
    assert stats.gumbel_r.median(curves.location[-1]) == pytest.approx(np.log(2), abs=0.12)


def test_bids_are_spread_only_at_first_price_and_only_while_the_scale_is_unknown():
    def spread(varied, **changes):
        rivals = rivals_of(count=5000, varied=varied)
        return rivals.curves(2, 1.0, rules(**changes), False, 0).spread[0]

    # With one bid the scale is known only to its prior's 0.5, or a little better from two contexts.
    assert 0.15 < spread(0, auction="first_price") < 0.25
    assert spread(1.5, auction="first_price") == 0.02
    assert spread(0) == spread(0, auction="first_price", rival_scale=0.5) == 0


def test_floor_is_placed_on_its_own_step_of_the_grid():
    step, won = np.arange(-30, 30).repeat(2), np.tile([True, False], 60)
    wins = np.where(step >= 5, 9000.0, 0)
    rivals = with_auctions(Rivals(), 0, step, won, np.where(won, wins, 10_000 - wins))
    curves = rivals.curves(1, 1.0, FIRST_PRICE, True, 0)
    assert step_of(price_grid(curves.top)[np.argmax(curves.chance[0] > 0.5)] * 0.999) == 5


def test_spread_for_the_scale_is_half_its_error_as_far_as_the_auctions_repay_it():
    rivals = rivals_of(count=40, varied=0)
    curves = rivals.curves(2, 1.0, FIRST_PRICE, False, 0)
    # A context is credited with a quarter of the campaign's auctions besides its own.
    gain = curves.log_scale_sd**4 * np.array([31, 31, 11])
    assert curves.spread == pytest.approx(curves.log_scale_sd / 2 * gain / (gain + 3))


def test_spread_for_a_floor_halves_with_sixteen_times_the_auctions():
    few, many = (rivals_of(1.2, n).curves(2, 1.0, FIRST_PRICE, True, 0) for n in (20_000, 320_000))
    assert many.spread[0] == pytest.approx(few.spread[0] / 2, rel=0.1)


def test_thin_context_takes_the_floor_that_the_others_have_shown():
    rivals = rivals_of(floor=1.2)
    with_auctions(rivals, context=2, step=60, won=[True, False], auctions=[15.0, 5])

    def step_at_floor(free, seed):
        curves = rivals.curves(3, 1.0, FIRST_PRICE, free, seed)
        return np.diff(np.interp([1.1, 1.3], price_grid(curves.top), curves.chance[2]))

    # Twenty auctions leave the context's level loose, so only the step is held.
    assert all(
        step_at_floor(True, seed) > 0.5 > 0.25 > step_at_floor(False, seed) for seed in range(5)
    )


def test_contexts_that_bid_near_their_own_prices_share_no_false_bend():
    rng, context = np.random.default_rng(0), np.arange(100_000) % 2
    log_bid = LOCATIONS[context] + rng.uniform(-0.3, 0.5, len(context))
    won = log_bid > rng.gumbel(LOCATIONS[context], 0.5)
    rivals = with_auctions(Rivals(), context, step_of(np.exp(log_bid)), won)
    curves = rivals.curves(2, 1.0, FIRST_PRICE, True, 0)
    assert curves.chance[:2] == pytest.approx(true_chance(price_grid(curves.top)), abs=0.03)

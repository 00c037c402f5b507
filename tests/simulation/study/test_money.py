"""A few campaigns against their markets' truth. benchmarks/money.py plays hundreds."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from bidlift.simulation import Audience, Setup, UserMarket, make_market
from bidlift.simulation.markets.catalog import AUDIENCES
from bidlift.simulation.markets.delays import truncated
from bidlift.simulation.study.money import daily_spend, play_campaign

DAY = timedelta(days=1)
SHOP = Audience(rounds=4, auctions=20_000, round=DAY, window=DAY, contexts=4, effect=(0.04, 0.08))


def by_multiplier(played):
    return {row.multiplier: row for row in played.statement.response}


@pytest.mark.slow
def test_interval_allows_for_the_users_whom_contexts_share():
    habits = replace(
        AUDIENCES["loyal_effect"], rounds=3, auctions=4000, round=DAY, window=DAY, contexts=20
    )
    habits = replace(habits, delays=truncated(habits.delays, 86_400_000))
    errors = []
    for seed in range(25):
        played = play_campaign(UserMarket(habits, Setup(seed=seed)))
        got = played.statement.returns
        assert got.spend == pytest.approx(played.true_spend)
        reach = got.incremental_revenue_high - got.incremental_revenue
        errors.append((got.incremental_revenue - played.true_revenue) / reach * 1.645)
    # Of 25 standard normals, the mean is within 0.2 and the spread within 0.14, two times in three.
    assert abs(np.mean(errors)) < 0.6 and 0.6 < np.std(errors) < 1.4


def test_holdout_corrects_the_return_where_rivals_know_the_buyers():
    errors = []
    for seed in range(4):
        setup = Setup(auctions=20_000, rounds=12, seed=seed)
        played = play_campaign(make_market("confounded", setup))
        got = played.statement.returns
        assert played.statement.checks.holdout_check == "failed"
        assert got.incremental_revenue_high - got.incremental_revenue < 0.15 * played.true_revenue
        errors.append(got.incremental_revenue / played.true_revenue - 1)
    # One seed's error spreads by 3%, and the delay curve under a bias leaves about -2.5%.
    assert abs(np.mean(errors)) < 0.05


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
def test_response_is_the_markets_closed_form(auction):
    market = UserMarket(SHOP, Setup(auction=auction))
    played, truth = play_campaign(market), market.truth
    response = by_multiplier(played)
    for multiplier in 0.5, 1, 2:
        row, bids = response[multiplier], multiplier * played.bids[:, None]
        wins = 5000 * truth.prices.win_share(bids)[:, 0]
        assert row.wins_per_day == pytest.approx(wins.sum(), rel=0.05)
        assert row.spend_per_day == pytest.approx(5 * truth.cost(bids).sum(), rel=0.05)
        reach = row.incremental_revenue_per_day_high - row.incremental_revenue_per_day
        assert abs(row.incremental_revenue_per_day - truth.lift @ wins / 1000) < 2 * reach
    # At the best bids, the next unit of spend just pays for itself.
    assert response[1].marginal_iroas == pytest.approx(1, rel=0.05)
    assert response[0.1].beyond_prices_seen == (auction == "first_price")
    assert not response[1].beyond_prices_seen


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
@pytest.mark.parametrize("max_bid", [60, 4], ids=["free", "capped under the recent bids"])
def test_gain_is_over_the_recent_bids_as_they_varied(auction, max_bid):
    market = UserMarket(
        replace(SHOP, opening=(0.4, 3)).with_order_value(0.02), Setup(auction=auction)
    )
    market.truth = replace(market.truth, rules=replace(market.truth.rules, max_bid=max_bid))
    played, recent = play_campaign(market), np.tile(market.opening, (4, 1))
    cost, changes = market.truth.cost, sorted(played.statement.changes, key=lambda one: one.context)
    assert [one.recent_bid for one in changes] == pytest.approx(recent.mean(axis=1), rel=0.03)
    # Costs need no lift. The opening bids are even in log, and no lognormal.
    before, after = 5 * cost(recent).mean(axis=1), 5 * cost(played.bids[:, None])[:, 0]
    spends = [one.spend_per_day for one in changes]
    assert spends == pytest.approx(after - before, abs=0.05 * before.max())
    profit = market.truth.profit
    gains = 5 * (profit(played.bids[:, None])[:, 0] - profit(recent).mean(axis=1))
    assert sum(one.profit_per_day for one in changes) == pytest.approx(gains.sum(), rel=0.3)


def test_bids_far_over_any_that_were_tried_are_marked():
    timid = replace(SHOP, opening=(0.4, 0.7))
    assert by_multiplier(play_campaign(UserMarket(timid, Setup())))[1].beyond_prices_seen


def test_forecast_allows_for_the_auctions_that_a_cap_closes():
    market = UserMarket(
        replace(AUDIENCES["capped"].with_order_value(0.05), rounds=5, auctions=30_000, round=DAY),
        Setup(),
    )
    played = play_campaign(market)
    for multiplier in 0.5, 1.5:
        truth = daily_spend(market, multiplier * played.bids)
        assert by_multiplier(played)[multiplier].spend_per_day == pytest.approx(truth, rel=0.05)


def test_run_shows_the_trial_that_the_market_was_made_from():
    shop = replace(SHOP, background=(0.05, 0.05))
    trials = [play_campaign(UserMarket(shop, Setup(seed=n))).statement.trial for n in range(5)]
    trial = trials[0]
    assert trial.auctions_per_day == pytest.approx(20_000, rel=0.01)
    shown = trial.conversion_rate, trial.order_value, trial.value_spread, trial.auctions_per_user
    assert shown == pytest.approx((0.05, 0.2, 0.66, 1), rel=0.07)
    # A run that seems to show a bias, by chance, has a much wider posterior.
    assert 1 <= np.median([one.design_effect for one in trials]) < 1.6

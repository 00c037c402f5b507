"""Experiments against a simulator's known effect. benchmarks/experiments.py plays many seeds."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from bidlift.models.base.warnings import names_of
from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.rules import Rules
from bidlift.simulation import Setup, UserMarket
from bidlift.simulation.markets.delays import Delays
from bidlift.simulation.markets.events import DelayQueue
from bidlift.simulation.study.habits import EXPERIMENTS, HABITS, SOUND, play_habits, shop_logs

DAY = timedelta(days=1)


def small(shop, **changes):
    """A sixth of the auctions, and smaller orders that make up for it."""
    return replace(shop.with_order_value(0.04), rounds=10, round=DAY, auctions=10_000, **changes)


def errors(shop):
    """[campaign, (estimate, low, high)], less the truth, and over the first campaign's."""
    played = play_habits(shop, Setup())
    truths = [one.revenue for one in played.logs.campaigns.values()]
    returns = [vars(played.statements[name].returns) for name in played.logs.campaigns]
    assert {one["basis"] for one in returns} == {"experiment"}
    ends = [[one[f"incremental_revenue{end}"] for end in ("", "_low", "_high")] for one in returns]
    return (np.array(ends) - np.c_[truths]) / truths[0]


@pytest.mark.parametrize(
    ("name", "width"),
    [
        ("holdout_carts", 0.3),
        ("ghost_wins_capped", 0.2),
        ("list", 0.25),
        ("holdout_two_campaigns", 0.3),
    ],
)
def test_experiment_finds_the_revenue_whatever_rivals_know(name, width):
    for error, low, high in errors(small(EXPERIMENTS[name])):
        # The whole interval's length is 3.4 standard errors.
        assert abs(error) < high - low < 2 * width


def test_ghost_wins_show_no_wear_where_all_orders_come_after_one_short_delay():
    at_once = Delays(hours=(0.5, 0.501), shares=(0, 1))
    ((error, low, high),) = errors(
        small(EXPERIMENTS["ghost_wins"], delays=at_once, rival_score_slope=0, buying_score_slope=0)
    )
    assert abs(error) < high - low < 0.15


def test_random_bids_find_the_revenue_where_rivals_chase_carts():
    shop = replace(EXPERIMENTS["random_bids_carts"], rounds=10, round=DAY, auctions=30_000)
    ((error, low, high),) = errors(shop)
    assert abs(error) < high - low < 1.2


def test_list_that_two_campaigns_share_gives_their_sum_and_leaves_its_split_open():
    working, idle = errors(small(EXPERIMENTS["list_two_campaigns"]))
    assert working[0] + idle[0] == pytest.approx(0, abs=0.1)
    assert working[1] < -0.9 and idle[2] > 0.9


def nightly(shop, days, holds_out, auction="second_price", **settings):
    """Each day's spend, and the last tables. The bidder has its own bids for two days."""
    shop = replace(shop, rounds=days, round=DAY, auctions=20_000, auctions_per_user=days)
    market, queue, spend = UserMarket(shop, Setup(auction=auction)), DelayQueue(), []
    usual = {"auction": auction, "max_bid": 50, "attribution_window": 3 * DAY}
    learner, share = Learner(Rules(**usual | settings, round=DAY)), 0
    choices = np.tile(market.opening, (shop.contexts, 1))
    for day in range(days):
        auctions, end_ms = market.auctions(day), market.schedule.end_ms(day)
        lots = np.array([int(user[1:]) % 100 for user in auctions.user_id.to_pylist()]) / 100
        auctions = replace(auctions, held_out=lots < share * holds_out)
        events = auctions.answer(auctions.choose(choices))
        spend.append(events.wins["price"].to_numpy().sum() / 1000)
        tables = learner.advance(*queue.deliver(events, end_ms), end_ms)
        if day:
            choices, share = (
                tables.choices[tables.rows_for(market.truth.contexts)],
                tables.evidence.holdout[0],
            )
    return np.array(spend), tables


def test_carts_that_no_price_shows_lock_a_bidder_out_only_with_the_holdout_turned_off():
    spend, tables = nightly(HABITS["carts"], 10, True, "first_price")
    assert spend.min() > 0.4 * spend[0]
    assert tables.lift[:-1].mean() == pytest.approx(7.5, rel=0.3)
    assert nightly(HABITS["carts"], 10, True, "first_price", holdout=0)[0][-1] < 0.4 * spend[0]


@pytest.mark.parametrize("holds_out", [True, False])
def test_campaign_that_does_nothing_winds_down(holds_out):
    spend, tables = nightly(replace(SOUND, effect=(0, 0)), 12, holds_out)
    assert spend[2] > 0.25 * spend[0] and spend[-3:].max() < 0.2 * spend[0]
    assert "broken_experiment" not in names_of(int(tables.warnings[0]))


def test_share_falls_once_the_holdout_has_measured_the_lift():
    assert nightly(SOUND, 2, holds_out=True)[1].evidence.holdout[0] == 0.2
    assert nightly(SOUND, 10, holds_out=True)[1].evidence.holdout[0] <= 0.05


def test_budget_and_max_bid_hold_while_bids_are_kept_from_falling():
    idle = replace(SOUND, effect=(0, 0))
    spend, _ = nightly(idle, 5, holds_out=True, daily_budget=2)
    assert spend[0] > 20 and spend[2] > 1 and spend[2:].max() < 2.4
    assert nightly(idle, 2, holds_out=True, max_bid=1)[1].choices.max() == 1


def test_broken_holdout_of_a_live_job_is_left_out_and_named():
    logs = shop_logs(small(SOUND), Setup())
    bids, wins, orders = logs.events
    # The bidder flags half of the bids on a tenth of the users, and places them all the same.
    users = np.array([int(user[1:]) for user in bids["user_id"].to_pylist()])
    flagged = (users % 10 == 0) & (np.arange(len(users)) % 2 == 0)
    found = []
    for own in bids, bids.drop_columns("holdout").append_column("holdout", [flagged]):
        learner = Learner(replace(logs.truth.rules, holdout=None))
        found.append(learner.advance(own, wins, orders, logs.until_ms, reviews=True))
    sound, broken = found
    assert names_of(int(broken.warnings[0])) == ("broken_experiment",)
    assert broken.lift[:-1].mean() == pytest.approx(sound.lift[:-1].mean(), rel=0.05)
    returns = learner.statements["default"].returns
    assert (returns.wins, returns.basis) == (len(wins), "lost_auctions")

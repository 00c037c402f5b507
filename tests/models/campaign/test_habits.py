"""A small shop with each habit that misleads an estimator, against the truth of its logs.

Each is one seed, so a figure may miss by two half-widths of its 90% interval, which is 3.3 standard
errors. A limit on the width keeps that from being empty.
"""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.campaign.learner import Learner
from bidlift.models.lift.evidence import WINS
from bidlift.models.rules.rules import Rules
from bidlift.simulation.markets.market import Setup
from bidlift.simulation.study.habits import HABITS, play_habits, shop_logs


def small(habit, order_value=0.025, **changes):
    """At most five days of 16,000 auctions, with the habit's own auctions a user and day."""
    audience = HABITS[habit]
    rounds = min(audience.rounds, 20)
    each = audience.auctions_per_user * rounds / audience.rounds
    sizes = {"rounds": rounds, "auctions": 4000, "contexts": 3, "auctions_per_user": each}
    return replace(audience, **sizes | changes).with_order_value(order_value)


def played(habit, auction="second_price", **changes):
    return play_habits(small(habit, **changes), Setup(auction=auction))


def learner_of(logs, **settings):
    usual = {"auction": "second_price", "round": timedelta(hours=6)}
    window, max_bid = logs.truth.rules.attribution_window, logs.truth.rules.max_bid
    return Learner(Rules(attribution_window=window, max_bid=max_bid, **usual | settings))


def assert_holds(statement, truth, widest):
    returns = statement.returns
    half = (returns.incremental_revenue_high - returns.incremental_revenue_low) / 2
    assert half < widest
    assert returns.incremental_revenue == pytest.approx(truth, abs=2 * half)


@pytest.fixture(scope="module")
def sound():
    return played("sound")


def test_sound_shop_gets_its_revenue_and_lifts_with_no_warning(sound):
    logs, statements, tables = sound
    truth = logs.campaigns["default"].revenue
    assert_holds(statements["default"], truth, 0.12 * truth)
    rows = tables.rows_for(logs.truth.contexts)
    assert (np.abs(tables.lift[rows] - logs.truth.lift) < 3.3 * tables.lift_sd[rows]).all()
    assert statements["default"].returns.basis == "lost_auctions" and not tables.warnings.any()


def test_revenue_is_the_wins_times_the_rows_lifts_where_nothing_wears_out(sound):
    _, statements, tables = sound
    # The effects by frequency are only known to be alike, which leaves a trace of a toll.
    by_rows = tables.lift @ tables.evidence.totals[:, WINS] / 1000
    assert statements["default"].returns.incremental_revenue == pytest.approx(by_rows, rel=0.02)


@pytest.fixture(scope="module")
def worn():
    return played("wear_out")


def test_ads_that_wear_out_get_their_true_total(worn):
    truth = worn.logs.campaigns["default"].revenue
    assert_holds(worn.statements["default"], truth, 0.3 * truth)


def test_ads_that_wear_out_get_their_true_curve_which_adds_up_to_the_total(worn):
    truth, statement = worn.logs.campaigns["default"], worn.statements["default"]
    starts = [row.frequency for row in statement.frequencies]
    wins = np.add.reduceat(truth.wins, starts)
    lifts = np.add.reduceat(truth.wins * truth.lift, starts) / wins
    assert starts[:3] == [0, 1, 2]
    assert [row.wins for row in statement.frequencies] == wins.tolist()
    for row, lift in zip(statement.frequencies, lifts, strict=True):
        assert row.lift == pytest.approx(lift, abs=row.lift_high - row.lift_low)
        assert row.lift_high - row.lift_low < 0.6 * lifts[0]
    total = sum(row.wins * row.lift for row in statement.frequencies) / 1000
    assert total == pytest.approx(statement.returns.incremental_revenue)


@pytest.mark.slow
def test_rows_lift_is_what_one_more_win_adds_where_ads_wear_out():
    """The truth is what a twin shop gains in which we bid a little more, for each win more."""
    # Over ten days, few wins are so late that they have no later ones to take from.
    audience = small("wear_out", rounds=40, auctions=3000, auctions_per_user=30, contexts=1)
    _, statements, tables = play_habits(audience, Setup())
    lower, higher = (
        shop_logs(
            replace(audience, opening=tuple(factor * bid for bid in audience.opening)), Setup()
        ).campaigns["default"]
        for factor in (0.95, 1.05)
    )
    marginal = 1000 * (higher.revenue - lower.revenue) / (higher.wins.sum() - lower.wins.sum())
    returns = statements["default"].returns
    assert tables.lift[0] == pytest.approx(marginal, abs=3.3 * tables.lift_sd[0])
    assert tables.lift_high[0] < 1000 * returns.incremental_revenue_low / returns.wins


@pytest.fixture(scope="module")
def neighbours():
    return played("two_campaigns")


def assert_only_the_first_pays(statements, logs):
    truth = logs.campaigns["campaign_1"].revenue
    assert_holds(statements["campaign_1"], truth, 0.2 * truth)
    assert_holds(statements["campaign_2"], 0, 0.25 * truth)


def test_idle_campaign_gets_none_of_its_neighbours_revenue(neighbours):
    assert_only_the_first_pays(neighbours.statements, neighbours.logs)


def test_idle_campaign_is_not_charged_for_its_neighbours_wins_where_orders_name_their_campaign(
    neighbours,
):
    def named(orders, campaign):
        orders = orders.drop_columns(["campaign", "conversion_id"])
        orders = orders.append_column("conversion_id", pa.nulls(len(orders), pa.string()))
        return orders.append_column("campaign", pa.repeat(campaign, len(orders)))

    # The second campaign's product sells as the first's would with no ads.
    logs, idle = neighbours.logs, shop_logs(small("two_campaigns", campaigns=(0, 0)), Setup())
    orders = named(logs.events[2], "campaign_1"), named(idle.events[2], "campaign_2")
    learner = learner_of(logs)
    learner.advance(*logs.events[:2], pa.concat_tables(orders), logs.until_ms, reviews=True)
    assert_only_the_first_pays(learner.statements, logs)


@pytest.mark.parametrize(
    "auction", ["second_price", pytest.param("first_price", marks=pytest.mark.slow)]
)
def test_keen_buyers_whom_rivals_outbid_us_for_are_corrected_for(auction):
    logs, statements, _ = played("keen_buyers", auction)
    truth = logs.campaigns["default"].revenue
    # Won less lost finds a third of it.
    assert_holds(statements["default"], truth, 0.16 * truth)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_carts_that_rivals_see_give_an_interval_that_holds_the_truth(seed):
    logs, statements, tables = play_habits(HABITS["carts"], Setup(seed=seed))
    returns, truth = statements["default"].returns, logs.campaigns["default"].revenue
    # Won less lost is below zero.
    assert returns.incremental_revenue_low < truth < returns.incremental_revenue_high < 4 * truth
    assert (tables.warnings == WarningFlag.UNBALANCED).all()


def test_logs_shorter_than_a_window_give_no_upper_bound():
    logs, statements, tables = played("slow_orders")
    statement = statements["default"]
    assert statement.returns.incremental_revenue_low < logs.campaigns["default"].revenue
    assert np.isnan(
        [statement.returns.incremental_revenue_high, statement.returns.iroas_high]
    ).all()
    assert np.isnan([row.lift_high for row in statement.frequencies]).all()
    assert (tables.lift_high >= logs.truth.rules.max_bid).all() and not tables.settled.any()


@pytest.mark.parametrize("policy", ["informed", "thompson", "explore"])
def test_with_no_baseline_there_is_no_lower_bound_and_no_bid_above_the_bidders(policy):
    # All spend after a win is many times the bids, so it would pay to raise them if it were lift.
    audience = small("after_first_win", order_value=0.25, rounds=16, auctions=1500)
    logs = shop_logs(replace(audience, order_value=25), Setup())
    learner = learner_of(logs, policy=policy)
    tables = learner.advance(*logs.events, logs.until_ms, reviews=True)
    returns, bids = learner.statements["default"].returns, logs.events.bids["bid"].to_numpy()
    assert returns.basis == "none" and (tables.warnings & WarningFlag.NO_BASELINE).all()
    assert np.isnan(returns.incremental_revenue_low) and returns.incremental_revenue_high > 0
    assert tables.lift.min() > 2 * bids.max()
    # The bidder's own level is a context's mean bid, and the contexts' prices are 20% apart.
    assert 0 < tables.choices.max() <= tables.bid.max() < 1.25 * bids.mean()


def test_orders_of_users_who_were_ever_won_show_no_effect_where_there_is_none():
    returns = played("won_users").statements["default"].returns
    assert not returns.incremental_revenue_low > 0 and returns.incremental_revenue_high > 0


def test_pacer_plans_on_the_published_lifts(worn):
    logs = worn.logs
    learner = learner_of(logs, daily_budget=0.05)
    tables = learner.advance(*logs.events, logs.until_ms)
    [plan] = learner._pools.plans
    assert 0 < tables.pace[0] < 1 and tables.bid.any()
    # The two run the same chains from different starts.
    error = 0.05 * tables.pace[0] * tables.lift_sd.min()
    assert plan.planned[0] == pytest.approx(tables.bid[:-1], abs=error)


@pytest.mark.slow
def test_two_hundred_campaigns_get_intervals_of_use():
    logs = shop_logs(small("200_campaigns", rounds=16, auctions=40_000, contexts=1), Setup())
    learner = learner_of(logs, round=timedelta(hours=12))
    tables = learner.advance(*logs.events, logs.until_ms, reviews=True)
    returns = [learner.statements[name].returns for name in logs.campaigns]
    low, high = np.transpose(
        [(r.incremental_revenue_low, r.incremental_revenue_high) for r in returns]
    )
    truth = np.array([campaign.revenue for campaign in logs.campaigns.values()])
    assert len(truth) == 200 and np.isfinite(tables.draws).all()
    # A share of 200 is good to 0.02.
    assert ((low < truth) & (truth < high)).mean() > 0.84
    # Won against lost alone gives an interval about twice as wide as a working one's revenue.
    assert np.median(high - low) < 10 * truth.max()

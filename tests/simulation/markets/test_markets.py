"""Each market's claimed truth, against plain counts of the events that it gives."""

from datetime import UTC, datetime, timedelta

import duckdb
import numpy as np
import pytest
from scipy import optimize

from bidlift.messages.errors import InputError
from bidlift.simulation import Audience, Setup, UserMarket, make_market
from bidlift.simulation.markets.catalog import MARKETS
from bidlift.simulation.markets.events import gather
from bidlift.simulation.study.loop import logs

FORMATS = ("first_price", "second_price")


def all_events(market, bid=None):
    """Every event, however late it arrives, at one fixed bid or else the opening ones."""
    opening = np.tile(market.opening if bid is None else [bid], (len(market.truth.contexts), 1))
    rounds = map(market.auctions, range(market.schedule.rounds))
    return gather([auctions.answer(auctions.choose(opening)) for auctions in rounds])


def outcomes(market, events):
    """One row an auction, with the value and count of the conversions in its window."""
    rules, sql = market.truth.rules, duckdb.connect()
    for name, table in events._asdict().items():
        sql.register(name, table)
    return sql.sql(f"""
        select b.auction_id, b.time, b.context, b.holdout, w.won is true as won,
               coalesce(sum(c.value), 0) * {rules.units_per_currency} as value,
               count(c.key) as count
        from bids b left join wins w using (auction_id)
        left join conversions c
          on c.key = b.{rules.join_on} and c.time between b.time and b.time + {rules.window_ms}
        group by all order by 1
    """).fetchnumpy()


def assert_mean(samples, expected):
    """Four standard errors, since each test makes a dozen or so comparisons."""
    assert abs(samples.mean() - expected) <= 4 * samples.std() / len(samples) ** 0.5 + 1e-9


@pytest.mark.parametrize("name", ["paper", "delayed", "budget", "confounded", "floors"])
def test_lift_is_what_winning_adds_within_the_window(name):
    market = make_market(name, Setup(auctions=20_000, rounds=2, contexts=3))
    won, lost = (outcomes(market, all_events(market, bid)) for bid in (1e12, 0.0))
    for context, lift in zip(market.truth.contexts, market.truth.lift, strict=True):
        rows = (won["context"] == context) & ~won["holdout"]
        assert_mean((won["value"] - lost["value"])[rows], lift)


def test_lift_of_returning_users_is_the_gap_between_randomised_arms():
    audience = Audience(auctions_per_user=12, effect=(0.3, 0.3), contexts=1, auctions=2000)
    market = UserMarket(audience, Setup())
    seen = outcomes(market, all_events(market))
    gap = seen["value"][seen["won"]].mean() - seen["value"][~seen["won"]].mean()
    assert gap == pytest.approx(market.truth.lift[0], rel=0.1)


@pytest.mark.parametrize("auction", FORMATS)
@pytest.mark.parametrize("name", ["paper", "sparse", "overlap", "floors"])
def test_expected_profit_of_a_bid_is_what_it_earns_in_the_auctions(name, auction):
    market = make_market(name, Setup(auction=auction, rounds=1, auctions=120_000, contexts=2))
    truth, auctions = market.truth, market.auctions(0)
    for bid in np.quantile(market.opening, [0.3, 0.9]):
        wins = auctions.answer(np.full(len(auctions), bid)).wins
        rows = [int(each.split("-")[1]) for each in wins["auction_id"].to_pylist()]
        earned = np.zeros(len(auctions))
        earned[rows] = truth.lift[auctions.context[rows]] - wins["price"].to_numpy()
        for context, expected in enumerate(truth.profit(np.full((2, 1), bid))[:, 0]):
            assert_mean(earned[auctions.context == context], expected)


@pytest.mark.parametrize("auction", FORMATS)
@pytest.mark.parametrize("name", ["paper", "demo", "overlap", "floors"])
def test_no_bid_earns_more_than_the_best_one(name, auction):
    truth = make_market(name, Setup(auction=auction)).truth
    tried = np.tile(np.linspace(0, truth.rules.max_bid, 2801), (len(truth.lift), 1))
    assert np.all(truth.profit(tried) <= truth.profit(truth.best_bid[:, None]) + 1e-9)


@pytest.mark.parametrize(
    ("name", "auction"), [("budget", "second_price"), ("floors", "first_price")]
)
def test_best_profit_within_a_budget_is_that_of_a_linear_programme(name, auction):
    truth = make_market(name, Setup(auction=auction, contexts=3)).truth
    bids = np.tile(np.arange(301) / 10, (3, 1))
    allowed = 0.4 * truth.cost(truth.best_bid[:, None]).mean()
    mix = optimize.linprog(
        -truth.profit(bids).ravel() / 3,
        A_ub=[truth.cost(bids).ravel() / 3],
        b_ub=[allowed],
        A_eq=np.kron(np.eye(3), np.ones(301)),
        b_eq=np.ones(3),
    )
    assert truth.best_profit_within(allowed) == pytest.approx(-mix.fun, rel=1e-3)


def test_paper_outcomes_have_the_moments_of_the_papers_mixture():
    market = make_market("paper", Setup(auctions=400_000, contexts=1))
    auctions = market.auctions(0)
    logs_of = np.log([auctions.if_lost.value, auctions.if_won.value])
    weights, variances = np.array([0.55, 0.45]), market.variances
    assert np.all((variances >= [[1.5], [0]]) & (variances <= [[2], [0.5]]))
    centres = np.log(market.means[0]) - variances / 2
    between = np.cov(centres.T, aweights=weights, ddof=0)
    within = np.diag(weights @ variances)
    within[0, 1] = within[1, 0] = weights @ ([0.3, 0.5] * np.sqrt(variances.prod(axis=1)))
    assert logs_of.mean(axis=1) == pytest.approx(weights @ centres, abs=0.01)
    assert np.cov(logs_of) == pytest.approx(within + between, abs=0.015)


def test_every_paper_auction_has_exactly_one_outcome():
    market = make_market("paper", Setup(rounds=3))
    assert outcomes(market, all_events(market))["count"].tolist() == [1] * 600


@pytest.mark.parametrize("name", MARKETS)
def test_a_round_is_the_same_each_time_and_settles_within_itself(name):
    setup = Setup(seed=3, rounds=4, auctions=300)
    market, rules = make_market(name, setup), make_market(name, setup).truth.rules
    first, again = all_events(market), all_events(make_market(name, setup))
    assert first.bids == again.bids and first.conversions == again.conversions
    assert len(first.bids["auction_id"].unique()) == len(first.bids)
    assert len(first.conversions["conversion_id"].unique()) == len(first.conversions)
    settled = rules.round_of(market.auctions(2).time + rules.timeout_ms)
    assert set(settled * rules.round_ms) == {market.schedule.end_ms(2)}


@pytest.mark.parametrize(("name", "each"), [("delayed", 1), ("delayed_dozen", 12)])
def test_users_come_as_often_as_the_market_says(name, each):
    bids = all_events(make_market(name, Setup(auctions=500))).bids
    assert len(bids) / len(bids["user_id"].unique()) == pytest.approx(each, rel=1e-3)


@pytest.mark.parametrize("name", ["delayed", "delayed_dozen"])
def test_delayed_logs_end_with_about_a_third_of_their_credits_to_come(name):
    market = make_market(name, Setup(auctions=1500))
    rules, ended = market.truth.rules, gather(list(logs(market)))
    arrived = outcomes(market, ended)
    # Background buying goes on after the last round, at the rate that a bidder of nothing sees.
    idle = outcomes(market, all_events(market, 0.0))
    complete = idle["time"] <= market.schedule.end_ms() - rules.window_ms
    from_ads = outcomes(market, all_events(market))["count"].mean() - idle["count"].mean()
    to_come = 1 - arrived["count"].mean() / (from_ads + idle["count"][complete].mean())
    assert 0.27 < to_come < 0.40


def test_background_buying_rises_through_the_log():
    market = make_market("delayed_rising", Setup())
    bought = [(market.auctions(number).if_won.auction < 0).sum() for number in range(36)]
    assert sum(bought[27:]) / sum(bought[:9]) == pytest.approx(2.75 / 1.25, rel=0.1)


@pytest.mark.parametrize(("name", "bias"), [("confounded", -0.3), ("unconfounded", 0)])
def test_lost_auctions_are_a_fair_control_only_in_the_clean_market(name, bias):
    market = make_market(name, Setup(auctions=40_000))
    seen = outcomes(market, all_events(market))
    held_out, won = seen["holdout"], seen["won"]
    assert held_out.mean() == pytest.approx(0.1, abs=0.003)
    assert not won[held_out].any()
    complete = seen["time"] <= market.schedule.end_ms() - market.truth.rules.window_ms
    gap = seen["value"][complete & won].mean() - seen["value"][complete & ~won & ~held_out].mean()
    assert gap / market.truth.lift.mean() - 1 == pytest.approx(bias, abs=0.07)


def test_budget_binds_under_a_daily_cycle_of_traffic():
    market = make_market("budget", Setup(auctions=1000))
    traffic = np.array([len(market.auctions(number)) for number in range(48)])
    assert traffic.max() > 5 * traffic.min()
    assert traffic[:24] == pytest.approx(traffic[24:], abs=1)
    truth = market.truth
    rounds = [market.auctions(number) for number in range(24)]
    wins = gather([each.answer(truth.best_bid[each.context]) for each in rounds]).wins
    unlimited = wins["price"].to_numpy().sum() / 1000
    assert truth.rules.daily_budget / unlimited == pytest.approx(0.4, rel=0.03)


def test_exchange_that_tells_the_least_winning_bid_sends_loss_notices_too():
    auctions = make_market("floors_min_to_win", Setup(auctions=200)).auctions(0)
    notices = auctions.answer(np.full(200, 7.0)).wins.to_pylist()
    assert len(notices) == 200
    assert all(each["won"] == (each["min_to_win"] <= 7) for each in notices)
    assert all(np.isnan(each["price"]) != each["won"] for each in notices)


def test_market_keeps_its_lifts_and_its_delays_in_rounds_when_run_in_real_time():
    start = datetime(2026, 5, 1, 12, 0, 1, tzinfo=UTC)
    slow = make_market("demo", Setup())
    fast = make_market("demo", Setup(round=timedelta(seconds=2), start=start))
    assert fast.schedule.start_ms == start.timestamp() * 1000 + 1000
    assert fast.truth.rules.attribution_window == timedelta(seconds=12)
    assert fast.truth.lift == pytest.approx(slow.truth.lift)
    fast_count, slow_count = (sum(len(e.conversions) for e in logs(m)) for m in (fast, slow))
    assert fast_count == pytest.approx(slow_count, rel=0.04)


def test_unknown_market_and_impossible_size_are_refused():
    with pytest.raises(InputError, match=r"no market named 'papr'\. Give one of paper"):
        make_market("papr", Setup())
    with pytest.raises(InputError, match="Cannot load the market no_such_module:market"):
        make_market("no_such_module:market", Setup())
    with pytest.raises(InputError, match="json has no class or function market"):
        make_market("json:market", Setup())
    with pytest.raises(InputError, match="rounds must be at least 1"):
        Setup(rounds=0)

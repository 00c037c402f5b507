"""Each habit of the shop, against plain counts of its events."""

from dataclasses import replace
from datetime import timedelta

import duckdb
import numpy as np
import pytest

from bidlift.simulation import Advice, Audience, Setup, UserMarket
from bidlift.simulation.markets.auctions import label_numbers
from bidlift.simulation.markets.delays import Delays
from bidlift.simulation.markets.events import gather
from bidlift.simulation.study.habits import HABITS, SOUND, shop_logs
from bidlift.simulation.study.loop import play

DAY_MS = 86_400_000
SMALL = replace(SOUND, rounds=12, auctions=2000)
# All orders are caused, each at the moment of its win, and a fresh win brings two.
PROMPT = replace(
    SMALL,
    contexts=1,
    background=(0, 0),
    effect=(2, 2),
    delays=Delays(hours=(0, 0), shares=(0, 1)),
)
WINS = f"""
    with won as (from bids join wins using (auction_id) where wins.won)
    select campaign,
           (select count(*) from won e where e.user_id = w.user_id and e.campaign = w.campaign
            and w.time - e.time between 1 and {DAY_MS - 1}) as frequency,
           (select count(*) from conversions c where key = w.user_id and c.time = w.time) as orders
    from won w"""


def query(events, text):
    sql = duckdb.connect()
    for name, table in events._asdict().items():
        sql.register(name, table)
    return sql.sql(text).fetchnumpy()


def assert_orders(orders, mean):
    """Four standard errors of a Poisson count."""
    assert orders.sum() == pytest.approx(mean * len(orders), abs=4 * (mean * len(orders)) ** 0.5)


class Flat:
    def __init__(self, bid):
        self.bid = bid

    def learn(self, events, until_ms):
        return Advice(np.full((1, 1), self.bid))


def test_sound_shop_has_the_stated_sizes_and_prices():
    market = UserMarket(SOUND, Setup(contexts=200))
    auctions = market.auctions(1)
    log_bid = np.log(auctions.choose(np.tile(market.opening, (200, 1))))
    assert (log_bid.mean(), log_bid.std()) == pytest.approx((1.25, 0.25), abs=0.01)
    assert np.log(auctions.rival_bid).mean() == pytest.approx(1 + 0.55 * np.euler_gamma, abs=0.04)
    assert market.truth.lift.mean() == pytest.approx(7.5)
    unprompted = sum((market.auctions(n).if_won.auction < 0).sum() for n in range(1, 13))
    assert unprompted == pytest.approx(0.03 * 60_000, rel=0.1)


def test_each_win_of_the_same_campaign_in_the_last_day_halves_the_effect():
    logs = shop_logs(replace(PROMPT, wear_out=0.5, campaigns=(1, 0.5, 0)), Setup())
    wins = query(logs.events, WINS)
    for (name, truth), fresh in zip(logs.campaigns.items(), (2, 1, 0), strict=True):
        frequency, orders = (wins[key][wins["campaign"] == name] for key in ("frequency", "orders"))
        assert truth.wins.tolist() == np.bincount(frequency).tolist()
        assert truth.lift[:3] == pytest.approx(250 * fresh * np.array([1, 0.5, 0.25]))
        assert truth.revenue == pytest.approx(0.25 * orders.sum(), rel=0.05)
        for earlier in range(4):
            assert_orders(orders[frequency == earlier], fresh * 0.5**earlier)


def test_each_bidder_in_a_closed_loop_wears_out_its_own_users():
    market = UserMarket(replace(PROMPT, wear_out=0.5), Setup())
    turns = list(play(market, {"low": lambda _: Flat(2.5), "high": lambda _: Flat(30.0)}))
    low, high = (query(gather([turn.events for turn in turns[n::2]]), WINS) for n in (0, 1))
    assert high["frequency"].mean() > 2 * low["frequency"].mean()
    for wins in low, high:
        for earlier in range(4):
            assert_orders(wins["orders"][wins["frequency"] == earlier], 2 * 0.5**earlier)


def test_order_that_was_worn_away_excludes_nobody():
    audience = replace(PROMPT, wear_out=0, effect=(0.5, 0.5), exclusion=timedelta(days=1))
    seen = query(
        shop_logs(audience, Setup()).events,
        f"""select bid, exists (from conversions c where c.key = b.user_id
                                and b.time - c.time between 1 and {DAY_MS}) as bought
            from bids b""",
    )
    assert np.array_equal(seen["bid"] == 0, seen["bought"]) and seen["bought"].any()


def test_200_campaigns_share_their_users_and_orders_name_none():
    logs = shop_logs(replace(SMALL, campaigns=(1, 0) * 100), Setup())
    assert set(logs.events.bids["campaign"].to_pylist()) == logs.campaigns.keys()
    assert [bool(own.revenue) for own in logs.campaigns.values()] == [True, False] * 100
    users = query(logs.events, "select count(distinct campaign) as n from bids group by user_id")
    assert users["n"].mean() > 5
    assert logs.events.conversions["campaign"].null_count == len(logs.events.conversions)


def test_rivals_pay_more_in_the_two_days_before_a_cart_is_bought():
    audience = replace(
        SMALL,
        rounds=24,
        auctions_per_user=4,
        activity_spread=0,
        contexts=1,
        background=(0, 0),
        effect=(0, 0),
        rival_scale=0,
        carts=0.3,
        tells_min_to_win=True,
    )
    logs = shop_logs(audience, Setup())
    seen = query(
        logs.events,
        f"""select min_to_win, exists (from conversions c where c.key = b.user_id
                                       and c.time - b.time between 0 and {2 * DAY_MS - 1}) as buys
            from bids b join wins using (auction_id) where b.time < {logs.until_ms - 2 * DAY_MS}""",
    )
    usual, raised = np.unique(seen["min_to_win"])
    full = seen["min_to_win"] == raised
    assert np.log(raised / usual) == pytest.approx(0.7) and full[seen["buys"]].all()
    assert full.mean() == pytest.approx(1 - np.exp(-0.2), abs=0.015)
    assert logs.truth.prices.win_share(np.array([[1.1 * usual]])) == pytest.approx(np.exp(-0.2))
    # 12,000 users fill 0.3 carts in each of three windows, of which the first is before the bids.
    assert len(logs.events.conversions) == pytest.approx(12_000 * 0.3 * 3 / 3, rel=0.07)


@pytest.mark.parametrize("days", [0, 3])
def test_orders_begin_before_the_bids_at_their_usual_rate(days):
    audience = replace(SMALL, effect=(0, 0), background=(1, 1), earlier_orders=timedelta(days=days))
    logs = shop_logs(audience, Setup())
    days_left = (logs.until_ms - logs.events.conversions["time"].to_numpy()) // DAY_MS
    assert np.bincount(days_left) == pytest.approx(np.full(3 + days, 2400 / 3), rel=0.15)


def test_short_logs_hold_few_of_the_slow_orders_that_the_truth_counts():
    logs = shop_logs(
        replace(HABITS["slow_orders"], background=(0, 0)).with_order_value(0.02), Setup()
    )
    # Only the first day's wins can show, with a quarter of their orders on average.
    seen = logs.events.conversions["value"].to_numpy().sum()
    assert seen / logs.campaigns["default"].revenue == pytest.approx(1 / 8, rel=0.1)


@pytest.mark.parametrize(
    ("logged", "condition"), [("ever_won", "true"), ("after_first_win", "w.time <= c.time")]
)
def test_log_holds_only_the_orders_of_users_who_were_won(logged, condition):
    audience = replace(SMALL, background=(0.5, 0.5), auctions_per_user=3)
    whole = shop_logs(audience, Setup()).events
    kept = query(
        whole,
        f"""select value from conversions c where exists (
                from wins w join bids using (auction_id) where user_id = c.key and {condition})""",
    )["value"]
    short = shop_logs(replace(audience, logged_orders=logged), Setup()).events
    assert short.bids == whole.bids and 0 < len(kept) < 0.9 * len(whole.conversions)
    assert sorted(short.conversions["value"].to_pylist()) == sorted(kept)


def test_cities_and_sites_are_very_unequal_and_explain_the_lifts():
    markets = [UserMarket(HABITS["cities"], Setup(seed=seed)) for seed in range(10)]
    assert np.mean([market.truth.lift.std() for market in markets]) == pytest.approx(3.2, abs=0.25)
    lift = markets[0].truth.lift.reshape(30, 20)
    assert lift.mean(axis=0).var() + lift.mean(axis=1).var() > 0.8 * lift.var()
    traffic = np.sort(np.bincount(markets[0].auctions(0).context, minlength=600))
    assert traffic[-60:].sum() > 0.5 * traffic.sum()


@pytest.mark.parametrize("name", HABITS)
def test_each_habit_gives_the_same_logs_each_time(name):
    first, again = (shop_logs(HABITS[name], Setup(rounds=3, auctions=500)).events for _ in "ab")
    assert first.bids == again.bids and first.conversions == again.conversions
    assert len(first.conversions["conversion_id"].unique()) == len(first.conversions)


def test_users_past_the_stored_kinds_are_still_met():
    market = UserMarket(Audience(rounds=2000, auctions=50_000, auctions_per_user=2), Setup())
    users = label_numbers(market.auctions(0).user_id)
    assert users.mean() == pytest.approx(25e6, rel=0.02) and len(np.unique(users)) > 49_900


@pytest.mark.parametrize(
    ("habit", "message"),
    [
        ({"wear_out": 2}, "between 0 and 1"),
        ({"logged_orders": "won"}, "must be all, ever_won"),
        ({"campaigns": ()}, "at least one"),
        ({"roaming": False}, "Set roaming"),
    ],
)
def test_impossible_habit_is_refused(habit, message):
    with pytest.raises(ValueError, match=message):
        UserMarket(replace(HABITS["cities"], **habit), Setup())

"""Each market of real bidders, against its own definition and plain counts of its events."""

from types import SimpleNamespace

import duckdb
import numpy as np
import pytest

from bidlift.pipeline.cli import main
from bidlift.pipeline.simulator.bidder import _Round
from bidlift.simulation import Advice, Setup, make_market
from bidlift.simulation.markets.auctions import label_numbers
from bidlift.simulation.markets.catalog import AUDIENCES, MARKETS
from bidlift.simulation.markets.events import gather
from bidlift.simulation.study.loop import logs, play

DAY_MS = 86_400_000
SMALL = Setup(rounds=18, auctions=1500)


def query(events, text):
    sql = duckdb.connect()
    for name, table in events._asdict().items():
        sql.register(name, table)
    return sql.sql(text).fetchnumpy()


def logged(name, setup=SMALL):
    return gather(list(logs(make_market(name, setup))))


def outcomes(name, setup=SMALL):
    """One row an auction, with its user's spend in the window after it, in CPM."""
    window_ms = make_market(name, setup).truth.rules.window_ms
    return query(
        logged(name, setup),
        f"""select b.auction_id, b.time, b.user_id, b.bid, w.won is true as won,
                   1000 * coalesce(sum(c.value), 0) as value
            from bids b left join wins w using (auction_id) left join conversions c
              on c.key = b.user_id and c.time between b.time and b.time + {window_ms}
            group by all""",
    )


def history(events):
    """For each auction, the user's earlier wins that day and whether they bought in two days."""
    return query(
        events,
        f"""select bid,
                   count(won) over (partition by user_id, (b.time - 1) // {DAY_MS} order by b.time
                                    rows between unbounded preceding and 1 preceding) as wins,
                   exists (from conversions c where c.key = b.user_id
                           and b.time - c.time between 1 and {2 * DAY_MS}) as bought
            from bids b left join wins using (auction_id)""",
    )


class Flat:
    def __init__(self, bid):
        self.bid = bid

    def learn(self, events, until_ms):
        return Advice(np.full((10, 1), self.bid))


@pytest.mark.parametrize("name", ["realistic", "loyal_effect", "shared_score", "fixed_price"])
def test_caused_purchases_fall_inside_the_window_and_add_up_to_the_lift(name):
    market = make_market(name, Setup(rounds=1, auctions=100_000, contexts=3))
    auctions = market.auctions(0)
    caused = auctions.if_won.auction >= 0
    cause = auctions.if_won.auction[caused]
    delay = auctions.if_won.time[caused] - auctions.time[cause]
    assert delay.min() >= 0 and delay.max() <= market.truth.rules.window_ms
    assert auctions.if_won.key.filter(caused) == auctions.user_id.take(cause)
    spend = 1000 * np.bincount(cause, auctions.if_won.value[caused], len(auctions))
    for context, lift in enumerate(market.truth.lift):
        own = spend[auctions.context == context]
        assert own.mean() == pytest.approx(lift, abs=4 * own.std() / len(own) ** 0.5)
    assert market.truth.lift.mean() == pytest.approx(7.5)


@pytest.mark.parametrize("name", ["thin", "loyal", *(n for n in AUDIENCES if "no_effect" in n)])
def test_without_an_effect_no_purchase_depends_on_an_auction(name):
    market = make_market(name, SMALL)
    assert not market.truth.lift.any()
    assert set(market.auctions(0).if_won.auction) == {-1}


@pytest.mark.parametrize(
    ("name", "cap", "excludes"),
    [("capped", 2, False), ("excluded", np.inf, True), ("realistic", 2, True)],
)
def test_a_bid_is_zero_exactly_when_its_user_is_capped_or_has_just_bought(name, cap, excludes):
    seen = history(logged(name))
    barred = (seen["wins"] >= cap) | (seen["bought"] & excludes)
    assert np.array_equal(seen["bid"] == 0, barred) and 0.05 < barred.mean() < 0.5


def test_each_method_in_a_closed_loop_is_held_to_its_own_wins_and_purchases():
    market = make_market("realistic", SMALL)
    turns = list(play(market, {"low": lambda _: Flat(3.0), "high": lambda _: Flat(30.0)}))
    for own, bid in ((turns[::2], 3), (turns[1::2], 30)):
        seen = history(gather([turn.events for turn in own]))
        assert np.array_equal(seen["bid"] == 0, (seen["wins"] >= 2) | seen["bought"])
        placed = own[-1].events.bids["bid"].to_numpy()
        assert placed[placed > 0] == pytest.approx(bid * own[-1].auctions.bid_factor[placed > 0])


def test_unlogged_cap_leaves_out_the_zero_bids_and_nothing_else():
    whole, short = logged("capped"), logged("capped_unlogged")
    assert short.bids == whole.bids.filter(whole.bids["bid"].to_numpy() > 0)
    assert short.wins["auction_id"] == whole.wins["auction_id"]
    assert short.conversions == whole.conversions


@pytest.mark.parametrize(
    ("name", "least_bid", "sign"),
    [
        ("scored_no_effect", 0, 1),
        ("capped_no_effect", 0, -1),
        ("realistic_no_effect", 0.01, 1),
        ("thin", 0, -1),
    ],
)
def test_difference_in_means_finds_an_effect_where_there_is_none(name, least_bid, sign):
    seen = outcomes(name, Setup(rounds=24, auctions=3000))
    lost = ~seen["won"] & (seen["bid"] >= least_bid)
    assert sign * (seen["value"][seen["won"]].mean() - seen["value"][lost].mean()) > 2


@pytest.mark.parametrize(("name", "keen"), [("retargeted", True), ("retargeted_sound", False)])
def test_buyers_cost_more_only_where_rivals_retarget(name, keen):
    auctions = make_market(name, Setup(rounds=1, auctions=300_000)).auctions(0)
    user, first = np.unique(label_numbers(auctions.user_id), return_index=True)
    log_price = np.log(auctions.rival_bid[first])
    bought = np.isin(user, label_numbers(auctions.if_won.key)[auctions.if_won.auction < 0])
    # A buyer's score averages the appetite, 0.5. About 230 buyers give an error of 0.05.
    assert (log_price[bought].mean() - log_price.mean() > 0.08) == keen


def test_users_are_unequal_and_roam_and_the_busy_buy_more():
    users = query(
        logged("scored_no_effect"),
        """select count(*) as auctions, count(distinct context) as contexts,
                  user_id in (select key from conversions) as bought from bids group by user_id""",
    )
    busy = users["auctions"] >= 40
    assert 0.02 < busy.mean() < 0.08 and users["contexts"][busy].min() >= 8
    assert users["bought"][busy].mean() > 1.5 * users["bought"][~busy].mean()


def test_loyal_customers_keep_their_price_and_their_basket():
    events = logged("loyal")
    for rows, low, high in (
        ("select user_id as key, price as value from bids join wins using (auction_id)", 0, 0.2),
        ("from conversions", 0.5, 0.65),
    ):
        text = f"select var_samp(ln(value)) as v from ({rows}) group by key having count(*) > 4"
        assert low < query(events, text)["v"].mean() ** 0.5 < high
    assert np.log(events.conversions["value"].to_numpy()).std() > 0.75


@pytest.mark.parametrize(("name", "low", "high"), [("parts", 0.8, 1), ("parts_unrelated", 0, 0.15)])
def test_city_and_site_explain_the_lifts_only_where_parts_matter(name, low, high):
    truth = make_market(name, SMALL).truth
    assert truth.contexts[6 * 20 + 2] == "city_07+site_03"
    lift = truth.lift.reshape(30, 20)
    assert lift.min() >= 0 and lift.std() == pytest.approx(3, abs=0.6)
    assert low < (lift.mean(axis=0).var() + lift.mean(axis=1).var()) / lift.var() < high


def test_fixed_price_never_varies_and_our_bids_straddle_it():
    contexts = query(
        logged("fixed_price"),
        """select count(distinct price) as prices, count(won) / count(*) as won
           from bids left join wins using (auction_id) group by context""",
    )
    assert set(contexts["prices"]) == {1} and np.all(np.abs(contexts["won"] - 0.5) < 0.2)


@pytest.mark.parametrize(("name", "shared"), [("shared_score", 0.15), ("shared_score_random", 0)])
def test_our_bid_moves_with_the_rivals_only_where_the_score_is_shared(name, shared):
    market = make_market(name, Setup(rounds=1, auctions=100_000, contexts=1))
    auctions = market.auctions(0)
    covariance = np.cov(np.log([auctions.choose(market.opening[None]), auctions.rival_bid]))
    assert covariance[0] == pytest.approx([0.26, shared], abs=0.02)


@pytest.mark.parametrize(("suffix", "losses"), [("", True), ("_on_wins", False)])
def test_least_winning_bid_comes_with_every_notice(suffix, losses):
    notices = logged(f"shared_score_min_to_win{suffix}").wins
    assert np.isfinite(notices["min_to_win"].to_numpy()).all()
    assert (not notices["won"].to_numpy().all()) == losses


@pytest.mark.parametrize("name", ["realistic", "thin", "shared_score", "fixed_price"])
def test_true_prices_are_those_that_a_flat_bid_meets(name):
    market = make_market(name, Setup(rounds=24, auctions=8000, contexts=1))
    price = np.concatenate([market.auctions(number).rival_bid for number in range(24)])
    bids, prices = np.array([[3.0, 6.0, 9.0]]), market.truth.prices
    won = price[:, None] <= bids
    assert won.mean(axis=0) == pytest.approx(prices.win_share(bids)[0], abs=0.01)
    assert price @ won / len(price) == pytest.approx(prices.second_price_cost(bids)[0], abs=0.05)


def test_only_the_plain_markets_and_fixed_price_declare_random_bids():
    declared = {name for name, make in MARKETS.items() if make(SMALL).truth.rules.random_bids}
    roaming = {name for name, audience in AUDIENCES.items() if audience.roaming}
    assert declared == MARKETS.keys() - roaming | {"fixed_price"}


def test_live_bidder_multiplies_the_tables_bid_by_the_users_factor():
    market = make_market("scored", Setup(rounds=1, auctions=50))
    table = SimpleNamespace(row=lambda context: "a row", offer=lambda context, user: (5.0, False))
    auctions = market.auctions(0)
    due = _Round(market, auctions, table, []).advance(market.schedule.end_ms())
    assert due.bids["bid"].to_numpy() == pytest.approx(5 * auctions.bid_factor)


def test_cap_holds_in_simulated_files_and_is_refused_live(tmp_path, capsys):
    words = ["simulate", "--market", "capped", "--out", str(tmp_path), "--rounds", "6"]
    assert main([*words, "--auctions", "500"]) == 0
    joined = f"'{tmp_path}/bids.csv' join '{tmp_path}/wins.csv' using (auction_id)"
    assert max(duckdb.sql(f"select count(*) from {joined} group by user_id").fetchall()) == (2,)
    topics = [f"--{name}=unused" for name in ("bids", "wins", "conversions", "bid_topic")]
    assert main([*words, *topics]) == 2
    assert "caps or excludes users" in capsys.readouterr().err

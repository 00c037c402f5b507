"""Through the whole learner, on logs whose faults and whose truth are known by construction."""

from datetime import timedelta

import numpy as np
import pytest
from logs import DAY, HOUR, MINUTE, SECOND, bid, conversion, learn, rules, win

from bidlift.models.base.warnings import WarningFlag


def auctions(bids, won, spend, hours=6, users=None, contexts=None):
    """One auction for each entry, evenly in time, whose user spends that much a second later."""
    gap = hours * HOUR // len(won)
    users = range(len(won)) if users is None else users
    contexts = ["web"] * len(won) if contexts is None else contexts
    rows = list(enumerate(zip(np.broadcast_to(bids, len(won)), users, contexts, strict=True)))
    return (
        [bid(f"a{n}", 1 + n * gap, f"u{u}", c, bid=float(b)) for n, (b, u, c) in rows],
        [win(f"a{n}", 1 + n * gap, float("nan")) for n in np.flatnonzero(won)],
        [conversion(f"u{users[n]}", n * gap + SECOND, spend[n]) for n in np.flatnonzero(spend)],
    )


def experiment(count=6000, seed=0, **more):
    """Half are won at random, which adds 0.2 orders of about 10: a lift of 2."""
    rng = np.random.default_rng(seed)
    won = rng.random(count) < 0.5
    spend = (rng.random(count) < 0.1 + 0.2 * won) * rng.lognormal(np.log(10) - 0.125, 0.5, count)
    return auctions(2.0, won, spend, **more)


def width(tables, row=0):
    return tables.lift_high[row] - tables.lift_low[row]


def test_bidder_who_scores_its_users_gets_the_true_lift_unless_it_claims_random_bids():
    rng = np.random.default_rng(0)
    score = rng.normal(size=20_000)
    won = 0.5 * score > rng.gumbel(-0.2, 0.5, len(score))
    log = auctions(
        np.exp(0.5 * score), won, 1.0 * rng.poisson(0.5 * np.exp(0.7 * score) + 0.2 * won)
    )
    assert learn(rules(), *log)[1].lift[0] == pytest.approx(0.2, abs=0.045)
    assert learn(rules(random_bids=True), *log)[1].lift[0] > 0.5


def test_cap_that_cheap_busy_users_reach_first_shows_no_lift_where_there_is_none():
    rng, count = np.random.default_rng(0), 6000
    visits, cheap = rng.choice([1, 8], count), rng.random(count) < 0.5
    users = rng.permutation(np.repeat(np.arange(count), visits))
    could_win, shown = rng.random(len(users)) < np.where(cheap[users], 0.8, 0.2), np.zeros(count)
    offered = np.zeros(len(users), bool)
    for n, user in enumerate(users):
        offered[n] = shown[user] < 2
        shown[user] += offered[n] & could_win[n]
    won, spend = offered & could_win, 1.0 * (visits == 8)
    bids, wins, _ = auctions(2.0 * offered, won, np.zeros(len(won)), hours=1, users=users)
    orders = [conversion(f"u{user}", HOUR + MINUTE, 1.0) for user in np.flatnonzero(spend)]
    assert spend[users[won]].mean() - spend[users[offered & ~won]].mean() < -0.06
    assert learn(rules(), bids, wins, orders)[1].lift[0] == pytest.approx(0, abs=0.02)


@pytest.mark.parametrize("random_bids", [False, True])
def test_zero_bids_teach_nothing(random_bids):
    bids, wins, orders = experiment()
    skipped = [bid(f"z{n}", 1 + n * SECOND, f"keen{n}", bid=0.0) for n in range(3000)]
    bought = [conversion(f"keen{n}", n * SECOND + MINUTE) for n in range(3000)]
    own = rules(random_bids=random_bids)
    _, without = learn(own, bids, wins, orders)
    _, tables = learn(own, bids + skipped, wins, orders + bought)
    assert tables.lift[0] == pytest.approx(without.lift[0], abs=0.1 * without.lift_sd[0])


def test_fixed_price_is_no_baseline_unless_bids_are_declared_random():
    rng = np.random.default_rng(0)
    bids = rng.uniform(1.6, 2.4, 6000)
    log = auctions(bids, bids > 2.013, 1.0 * rng.poisson(0.3 + 0.2 * (bids > 2.013)))
    _, blind = learn(rules(), *log)
    _, declared = learn(rules(random_bids=True), *log)
    assert (blind.warnings == WarningFlag.NO_BASELINE).all() and blind.lift_low[0] <= 0
    assert not declared.warnings.any()
    assert declared.lift[0] == pytest.approx(0.2, abs=0.05)


def test_context_at_a_fixed_price_takes_its_lift_from_the_others():
    rng, deal = np.random.default_rng(0), np.arange(12_000) % 4 == 0
    keen = rng.random(len(deal)) < 0.5
    won = np.where(deal, keen, rng.random(len(deal)) < 0.5)
    contexts = np.where(deal, "deal", np.char.add("open", (np.arange(len(deal)) % 4).astype(str)))
    spend = 1.0 * rng.poisson(0.1 + keen + 0.2 * won)
    _, tables = learn(rules(), *auctions(1.0 + 2 * keen, won, spend, contexts=contexts))
    # Its own arms differ by 1.2.
    assert tables.context[0] == "deal" and tables.lift[0] == pytest.approx(0.2, abs=0.07)
    # It is no surer than a context never seen, and less sure only by its unusual level of spend.
    assert 0.9 * tables.lift_sd[-1] < tables.lift_sd[0] < 2 * tables.lift_sd[-1]


@pytest.mark.parametrize("at", [SECOND, 5 * HOUR], ids=["before all others", "among them"])
@pytest.mark.parametrize("steps", [1, pytest.param(24, marks=pytest.mark.slow)])
def test_four_test_orders_hardly_move_the_lift_and_raise_odd_values(at, steps):
    bids, wins, orders = experiment(hours=6)
    orders = [order for order in orders if order["time"] > bids[1500]["time"]]
    testers = [one for one in wins if one["time"] > bids[0]["time"] + at][:4]
    tests = [conversion(f"u{one['auction_id'][1:]}", at + 10 * MINUTE, 10_000.0) for one in testers]
    _, clean = learn(rules(), bids, wins, orders, steps=steps)
    _, tables = learn(rules(), bids, wins, orders + tests, steps=steps)
    assert (tables.warnings == WarningFlag.ODD_VALUES).all() and not clean.warnings.any()
    assert tables.lift[0] == pytest.approx(clean.lift[0], abs=0.05 * width(clean))
    assert width(tables) == pytest.approx(width(clean), rel=0.15)
    assert tables.evidence.last_touch[0] == pytest.approx(clean.evidence.last_touch[0], rel=0.01)


@pytest.mark.parametrize("tail", ["pareto", "lognormal"])
def test_real_heavy_tail_counts_in_full(tail):
    rng, won = np.random.default_rng(3), np.arange(12_000) % 2 == 0
    size = 1 + rng.pareto(1.7, len(won)) if tail == "pareto" else rng.lognormal(0, 1.6, len(won))
    spend = (rng.random(len(won)) < 0.1 + 0.4 * won) * size
    _, tables = learn(rules(), *auctions(2.0, won, spend))
    assert not tables.warnings.any()
    assert tables.lift[0] == pytest.approx(spend[won].mean() - spend[~won].mean(), rel=0.1)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))]
)
def test_one_popular_price_among_widely_spread_orders_does_not_trap_the_mixture(seed):
    rng, context = np.random.default_rng(seed), np.arange(8000) % 8
    won, level = rng.random(8000) < 0.5, 1 + np.arange(8) / 4
    size = np.where(rng.random(8000) < 0.45, 10, 10 * rng.lognormal(-(1.3**2) / 2, 1.3, 8000))
    spend = (rng.random(8000) < 0.2 + 0.4 * won) * size * level[context]
    log = auctions(2.0, won, spend, contexts=[f"c{number}" for number in context])
    _, tables = learn(rules(), *log, steps=3)
    assert (np.abs(tables.lift[:8] - 4 * level) < 3.5 * tables.lift_sd[:8]).all()


def test_refunds_of_test_orders_do_not_make_them_too_many_to_leave_out():
    bids, wins, orders = experiment()
    users = [f"u{one['auction_id'][1:]}" for one in wins[:6]]
    tests = [conversion(user, HOUR, 1e5) for user in users]
    refunds = [conversion(user, 2 * HOUR, -1e5) for user in users[:4]]
    _, clean = learn(rules(), bids, wins, orders)
    _, tables = learn(rules(), bids, wins, orders + tests + refunds)
    assert tables.lift[0] == pytest.approx(clean.lift[0], abs=0.05 * width(clean))


@pytest.mark.parametrize("seed", range(3))
def test_busy_user_under_the_limit_widens_the_interval_and_leaves_the_lift(seed):
    users = np.where(np.arange(8000) % 5, np.arange(8000), 0)
    bids, wins, orders = experiment(8000, seed, hours=3, users=users)
    _, tables = learn(rules(), bids, wins, [one for one in orders if one["key"] != "u0"])
    # A fifth of the wins bring nothing. That user's wins leave the measured factor to chance.
    assert tables.lift_low[0] < 1.6 < 2 < tables.lift_high[0]
    assert tables.lift[0] == pytest.approx(1.8, abs=0.4)


def test_thin_context_with_dear_orders_is_not_given_the_others_lift():
    rng, context = np.random.default_rng(0), np.minimum(np.arange(20_000) % 61 // 3, 20)
    won, value = rng.random(len(context)) < 0.5, np.where(context == 20, 100, 10)
    spend = (rng.random(len(won)) < 0.1 + 0.2 * won) * value * rng.lognormal(-0.125, 0.5, len(won))
    _, tables = learn(rules(), *auctions(2.0, won, spend, contexts=[f"c{c}" for c in context]))
    dear, usual = tables.context.index("c20"), tables.context.index("c0")
    assert tables.lift[dear] == pytest.approx(20, abs=3 * tables.lift_sd[dear])
    assert tables.lift_sd[dear] < 7 and width(tables, usual) < 3.29 * 0.3


def test_dropping_a_bot_takes_back_only_what_half_life_has_left_of_it():
    bids, wins, orders = experiment()
    # It is found in its third hour, when a sixteenth is left of its first.
    bot_bids = [bid(f"b{n}", 3 * HOUR + n * 10 * SECOND, "bot") for n in range(900)]
    bot_wins = [win(f"b{n}", 3 * HOUR + n * 10 * SECOND, float("nan")) for n in range(0, 900, 2)]
    bot_orders = [conversion("bot", 3 * HOUR + n * MINUTE, 30.0) for n in range(10, 100, 10)]
    own = rules(max_auctions_per_user=800, half_life=timedelta(minutes=30))
    _, clean = learn(own, bids, wins, orders, 7 * HOUR, 7)
    _, tables = learn(own, bids + bot_bids, wins + bot_wins, orders + bot_orders, 7 * HOUR, 7)
    assert tables.evidence.followed == pytest.approx(clean.evidence.followed, rel=1e-6, abs=1e-9)
    assert tables.lift[0] == pytest.approx(clean.lift[0], abs=0.2 * clean.lift_sd[0])


def test_first_conversion_counts_one_order_for_each_auction():
    bids, wins, orders = experiment()
    again = [order | {"time": order["time"] + 9, "arrival": order["time"] + 9} for order in orders]
    _, once = learn(rules(), bids, wins, orders)
    learner, tables = learn(rules(attribution="first_conversion"), bids, wins, orders + again)
    assert tables.lift[0] == pytest.approx(once.lift[0], rel=0.01)
    assert learner.ledger.lines()["conversions"]["unattributed"] == len(again)


def test_conversion_worth_nothing_does_not_take_the_first_orders_place():
    bids, wins, orders = experiment()
    views = [conversion(one["user_id"], one["time"] - bids[0]["time"] + 9, 0.0) for one in bids]
    own = rules(attribution="first_conversion")
    _, alone = learn(own, bids, wins, orders)
    assert learn(own, bids, wins, orders + views)[1].lift[0] == pytest.approx(
        alone.lift[0], rel=0.02
    )


@pytest.mark.parametrize("prior", ["5+-0.2", "web=5+-0.2", "1+-0.01,web=5+-0.2"])
def test_users_own_prior_is_weighed_against_the_data_by_precision(prior):
    log = experiment()
    _, flat = learn(rules(), *log)
    _, tables = learn(rules(lift_prior=prior), *log)
    weight = 0.2**2 / (0.2**2 + flat.lift_sd[0] ** 2)
    assert tables.lift[0] == pytest.approx(5 + weight * (flat.lift[0] - 5), rel=0.06)
    assert tables.lift_sd[0] == pytest.approx(flat.lift_sd[0] * weight**0.5, rel=0.15)


def test_campaigns_own_prior_is_in_its_price_unit_and_starts_unseen_contexts():
    own = rules(price_unit="cpm", margin=0.5, campaigns={"default": {"lift_prior": "8+-1"}})
    _, tables = learn(own, [bid("a", 0), bid("b", 1, "v")], [win("a", 1)], [], HOUR)
    assert tables.lift == pytest.approx([8, 8], abs=0.2)
    assert tables.lift_sd == pytest.approx([1, 1], rel=0.15)


def test_new_context_starts_from_what_its_parts_have_shown_elsewhere():
    rng, count = np.random.default_rng(0), 24_000
    city, site = rng.integers(4, size=(2, count))
    site[(city == 3) & (site == 3)] = 0
    city[-1] = site[-1] = 3
    won = rng.random(count) < 0.5
    spend = 1.0 * rng.poisson(0.1 + won * (0.1 + 0.2 * city + 0.1 * site))
    names = [f"city{a}+site{b}" for a, b in zip(city, site, strict=True)]
    _, tables = learn(rules(), *auctions(2.0, won, spend, contexts=names))
    lifts = dict(zip(tables.context, tables.lift, strict=True))
    assert lifts["city3+site3"] == pytest.approx(1.0, abs=0.1)
    assert lifts["*"] == pytest.approx(0.55, abs=0.1)


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 12))]
)
def test_any_small_log_gives_finite_rows_and_ordered_intervals(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.choice([1, 2, 5, 40, 300]))
    scale = rng.choice([1e-9, 1, 1e12])
    log = auctions(
        rng.choice([0, 0, 1e-6, 2, 2, 1e6], rng.choice([1, count])),
        rng.random(count) < rng.choice([0, 0.5, 0.5, 1]),
        scale * rng.choice([0, 0, 1, 1, 7, -1], count),
        users=rng.integers(rng.choice([1, 3, 100]), size=count),
        contexts=rng.choice(["a+x", "a+y", "b+x", "c"], count),
    )
    for one in log[0]:
        one["holdout"] = one["bid"] == 0 and seed % 2 == 0
    own = rules(
        half_life=[None, timedelta(seconds=1), timedelta(hours=1)][seed % 3],
        auction=["first_price", "second_price"][seed % 2],
        daily_budget=5.0 if seed % 4 == 1 else None,
    )
    for until in HOUR, 4 * HOUR, DAY:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            _, tables = learn(own, *log, until, 2)
        assert np.isfinite([tables.lift_low, tables.lift_high, tables.lift_sd, tables.r_hat]).all()
        assert np.isfinite(tables.draws).all() and np.isfinite(tables.evidence.means).all()
        assert np.isfinite(tables.evidence.last_touch).all()
        assert ((tables.choices >= 0) & (tables.choices <= own.max_bid)).all()

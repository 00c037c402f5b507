"""From events to lifts and bids, against what is known of the data by construction."""

from datetime import timedelta

import numpy as np
import pytest
from logs import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    START,
    STREAMS,
    bid,
    conversion,
    learn,
    rules,
    table,
    win,
)

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.remedies import Remedies


def experiment(count=6000, rates=(0.1, 0.3), hours=6, seed=0, price=1.0, value=None, repeats=1):
    """Every other auction is won. Gives the log, and each auction's outcome by arm."""
    rng, gap = np.random.default_rng(seed), hours * HOUR // count
    bids = [bid(f"a{n}", n * gap, f"u{n}") for n in range(count)]
    wins = [win(f"a{n}", n * gap, price) for n in range(1, count, 2)]
    outcomes = (rng.random(count) < np.resize(rates, count)) * (
        value(rng, count) if value else rng.lognormal(2, 0.5, count)
    )
    orders = [conversion(f"u{n}", n * gap + SECOND, outcomes[n]) for n in np.flatnonzero(outcomes)]
    return (bids, wins, orders * repeats), repeats * outcomes.reshape(-1, 2).T


def difference(outcomes):
    """The difference in means, and its standard error."""
    return outcomes[1].mean() - outcomes[0].mean(), np.sqrt(
        outcomes.var(1).sum() / outcomes.shape[1]
    )


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"rates": (1, 1), "value": lambda rng, n: rng.lognormal(np.resize([0, 0.5], n), 0.3)},
        {"repeats": 4},
        {"value": lambda rng, n: np.full(n, 25.0)},
        {"value": lambda rng, n: rng.choice([9.99, 49.0, 400.0], n, p=[0.7, 0.25, 0.05])},
        {"value": lambda rng, n: rng.lognormal(2, 0.5, n) * rng.choice([1, -1], n, p=[0.8, 0.2])},
    ],
    ids=["plain", "one outcome each", "repeat buyers", "one price", "price points", "refunds"],
)
def test_lift_and_its_interval_match_a_difference_in_means_where_no_bias_is_allowed_for(shape):
    log, outcomes = experiment(**shape)
    lift, error = difference(outcomes)
    learner = Learner(rules(), Remedies(bias=False))
    tables = learner.advance(*map(table, STREAMS, log), START + DAY)
    assert tables.lift[0] == pytest.approx(lift, abs=0.7 * error)
    assert tables.lift_high[0] - tables.lift_low[0] == pytest.approx(3.29 * error, rel=0.3)
    assert tables.warnings[0] == 0


def test_bias_that_nothing_rules_out_leaves_the_lift_and_widens_its_interval_a_little():
    log, outcomes = experiment()
    lift, error = difference(outcomes)
    _, tables = learn(rules(), *log)
    assert tables.lift[0] == pytest.approx(lift, abs=0.7 * error)
    assert 1 < (tables.lift_high[0] - tables.lift_low[0]) / (3.29 * error) < 1.5
    assert tables.warnings[0] == 0


@pytest.mark.parametrize("at", [SECOND, 5 * HOUR])
def test_one_absurd_order_never_reaches_a_bid_in_any_round(at):
    (bids, wins, orders), _ = experiment()
    absurd = conversion(f"u{at // 3600 | 1}", at + MINUTE, 8e6)
    for until in HOUR, DAY:
        _, clean = learn(rules(), bids, wins, orders, until)
        _, tables = learn(rules(), bids, wins, [*orders, absurd], until)
        assert tables.bid[0] == pytest.approx(clean.bid[0], abs=0.3 * clean.lift_sd[0])
        assert tables.evidence.last_touch[0] < 2 * clean.evidence.last_touch[0]
    assert tables.warnings[0] == WarningFlag.ODD_VALUES


def test_price_unit_and_margin_scale_the_lift_and_not_the_spend():
    log, _ = experiment()
    _, plain = learn(rules(), *log)
    log[0][:] = [one | {"bid": 2000.0} for one in log[0]]
    log[1][:] = [one | {"price": 1000.0} for one in log[1]]
    _, scaled = learn(rules(price_unit="cpm", margin=0.25, max_bid=1e4), *log)
    assert scaled.lift[0] == pytest.approx(250 * plain.lift[0], rel=0.01)
    assert scaled.evidence.totals[0, 3] == pytest.approx(3000)


@pytest.mark.parametrize("price", [1e-3, 1e3, 1e6])
def test_prices_far_off_their_bids_raise_price_unit_on_every_row(price):
    _, tables = learn(rules(max_rejected=0.02), *experiment(400, price=price)[0])
    assert (tables.warnings & WarningFlag.PRICE_UNIT).all()


def test_wins_that_find_no_bid_raise_unmatched_wins():
    (bids, wins, orders), _ = experiment(400)
    wins[::4] = [one | {"auction_id": "x" + one["auction_id"]} for one in wins[::4]]
    _, tables = learn(rules(max_rejected=0.02), bids, wins, orders)
    assert (tables.warnings == WarningFlag.UNMATCHED_WINS).all()


def test_losers_who_never_buy_make_the_lift_half_of_an_upper_bound():
    log, outcomes = experiment(rates=(0, 0.3))
    _, tables = learn(rules(), *log)
    assert (tables.warnings == WarningFlag.NO_BASELINE).all()
    assert tables.lift[0] == pytest.approx(outcomes[1].mean() / 2, rel=0.03)
    # The bound allows for the noise in the spend after a win, which is 3%.
    assert 1 < tables.lift_high[0] / outcomes[1].mean() < 1.08
    assert tables.lift_low[0] == 0 and tables.bid[0] <= 2
    assert not tables.settled.any()


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
@pytest.mark.parametrize("policy", ["informed", "mean", "thompson", "explore"])
def test_first_round_with_no_conversion_gives_usable_bids_also_for_unseen_contexts(auction, policy):
    bids, wins, _ = experiment(40, hours=1)[0]
    _, tables = learn(rules(auction=auction, policy=policy, max_bid=3.0), bids, wins, [], HOUR)
    assert tables.context == ("web", "*")
    assert ((tables.bid > 0.1) & (tables.bid <= 3)).all()
    assert ((tables.choices >= 0) & (tables.choices <= 3)).all()


def test_thompson_choices_span_the_posterior_and_mean_choices_are_the_bid():
    log, _ = experiment()
    _, mean = learn(rules(policy="mean", holdout=0), *log)
    _, thompson = learn(rules(policy="thompson", holdout=0), *log)
    assert (mean.choices == mean.bid[:, None]).all()
    assert thompson.choices[0].mean() == pytest.approx(thompson.lift[0], rel=0.01)
    # The second of 32 choices is at the quantile of 4.7%.
    ends = thompson.lift_low[0], thompson.lift_high[0]
    assert thompson.choices[0, [1, -2]] == pytest.approx(ends, abs=0.05 * (ends[1] - ends[0]))


def test_explore_bids_to_fill_both_arms_whatever_the_lift():
    (bids, _, orders), _ = experiment(rates=(0.3, 0.3))
    rivals = np.exp(np.random.default_rng(5).gumbel(0, 0.6, len(bids)))
    pairs = zip(bids, rivals, strict=True)
    wins = [
        one | {"won": True, "price": rival, "min_to_win": np.nan}
        for one, rival in pairs
        if rival < 2
    ]
    _, tables = learn(rules(policy="explore"), bids, wins, orders)
    assert (rivals < tables.choices[0][:, None]).mean() == pytest.approx(0.5, abs=0.06)


def test_context_settles_once_its_interval_is_as_narrow_as_asked():
    log, outcomes = experiment()
    lift, error = difference(outcomes)
    reached = 1.645 * error / lift
    assert learn(rules(precision=1.3 * reached), *log)[1].settled.tolist() == [True, False]
    assert not learn(rules(precision=0.7 * reached), *log)[1].settled.any()


def test_half_life_follows_a_lift_that_has_changed():
    rates = np.concatenate([np.tile([0.1, 0.5], 6000), np.tile([0.1, 0.2], 6000)])
    log, outcomes = experiment(24_000, rates, hours=24)
    recent, _ = difference(outcomes[:, 6000:])
    _, forgetful = learn(rules(half_life=timedelta(hours=2)), *log)
    _, steady = learn(rules(), *log)
    assert forgetful.lift[0] == pytest.approx(recent, abs=2.5 * forgetful.lift_sd[0])
    assert steady.lift[0] > 2 * recent
    assert forgetful.evidence.totals[0, 0] == steady.evidence.totals[0, 0]

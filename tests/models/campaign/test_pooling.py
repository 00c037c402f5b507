"""What contexts borrow from each other and from the user's priors, and what a bias does to them."""

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import learned, market

from bidlift.models.base.warnings import WarningFlag
from bidlift.models.rules.remedies import Remedies


@pytest.fixture(scope="module")
def thin_contexts():
    return market(6000, contexts=30)


def test_like_contexts_are_pooled_unless_a_study_turns_that_off(thin_contexts):
    pooled, alone = (
        learned(thin_contexts, remedies=Remedies(pooled_lifts=pools))[0].lift[:-1]
        for pools in (True, False)
    )
    # A context's own 200 auctions give its lift of 0.3 to 0.105, and 30 show that to 13%.
    assert alone.std() == pytest.approx(0.105, rel=0.4)
    assert np.sqrt(np.mean((pooled - 0.3) ** 2)) < 0.05


def test_papers_method_compares_within_each_context_though_it_weighs_no_rounds():
    log = market(6000, anyway=0, caused=0, contexts=2)
    log.arm[::2] = np.arange(3000)[:, None] % 10 > 0
    # The context that wins nine in ten also buys, whether it is won or not.
    orders = [(user, log.time[user, 0] + 1, 1.0 + user % 3) for user in range(0, 6000, 2)]
    remedies = Remedies(within_rounds=False, bias=False, pooled_lifts=False)
    tables, _ = learned(log._replace(orders=orders), remedies=remedies)
    assert tables.lift[:2] == pytest.approx(0, abs=0.1)


def test_prior_stated_for_one_context_silences_the_others_there_alone(thin_contexts):
    usual, _ = learned(thin_contexts)
    stated, _ = learned(thin_contexts, lift_prior="c0=0.3+-100")
    assert stated.context[0] == "c0" and stated.lift_sd[0] > 1.4 * usual.lift_sd[0]
    assert stated.lift[1:] == pytest.approx(usual.lift[1:])


@pytest.mark.parametrize(("stated", "centre"), [("", 0.3), ("5+-1", 5)])
def test_lift_with_no_comparison_is_the_stated_one_or_the_opening_bid(stated, centre):
    log = market(50, anyway=0, caused=0)
    log.arm[:] = 0
    tables, statement = learned(log, lift_prior=stated)
    assert tables.lift == pytest.approx(centre, abs=0.2 * tables.lift_sd.min())
    assert statement.returns.basis == "none"


def test_lasting_bias_that_earlier_orders_show_is_taken_off_and_told():
    log = market(10_000, keen=0.3)
    tables, statement = learned(log)
    assert learned(log, remedies=Remedies(bias=False))[0].lift[0] > 0.5
    assert (width := tables.lift_high[0] - tables.lift_low[0]) < 0.2
    assert tables.lift[0] == pytest.approx(0.3, abs=width)
    assert (tables.warnings & WarningFlag.UNBALANCED).all() and statement.checks.imbalance > 5


def test_bias_is_taken_off_net_of_refunds_as_the_lift_is():
    log = market(10_000, keen=0.6)
    refunds = [(user, time + 1, -value / 2) for user, time, value in log.orders]
    tables, _ = learned(log._replace(orders=log.orders + refunds))
    # With earlier orders at their full value it would be -0.15.
    assert tables.lift[0] == pytest.approx(0.15, abs=0.05)


def test_orders_that_earlier_wins_caused_are_no_bias():
    # These put the arms' earlier spend over 20 standard errors apart.
    tables, statement = learned(market(3000, each=3, gap=HOUR, sticky=1, caused=0.6))
    assert not tables.warnings.any() and statement.checks.imbalance < 2
    assert tables.lift[0] == pytest.approx(0.6, abs=3 * tables.lift_sd[0])


def test_bias_is_shared_among_contexts_by_their_level_of_spend():
    log = market(20_000, keen=0.3, caused=0, contexts=2)
    orders = [(user, at, value * (1 + 3 * (user % 2))) for user, at, value in log.orders]
    tables, _ = learned(log._replace(orders=orders))
    # Won less lost is 0.3 in one and 1.2 in the other.
    assert (np.abs(tables.lift[:2]) < 3 * tables.lift_sd[:2]).all()
    assert ((tables.lift_high - tables.lift_low)[:2] < [0.17, 0.6]).all()


def with_no_earlier_orders(log):
    return log._replace(orders=[one for one in log.orders if one[1] >= log.time[one[0], 0]])


def test_holdout_gives_the_true_lift_where_rivals_know_who_is_about_to_buy():
    log = with_no_earlier_orders(market(20_000, keen=0.5, held_out=0.3))
    tables, statement = learned(log)
    held, bid_on = log.spend[log.arm == 2], log.spend[log.arm != 2]
    wins = log.arm[log.arm != 2].mean()
    error = np.sqrt(held.var() / len(held) + bid_on.var() / len(bid_on)) / wins
    assert tables.lift[0] == pytest.approx((bid_on.mean() - held.mean()) / wins, abs=0.5 * error)
    # An error from 32 groups is good to 13%.
    assert tables.lift_sd[0] == pytest.approx(error, rel=0.4)
    assert (statement.checks.holdout_check, statement.returns.basis) == ("failed", "experiment")
    assert (tables.warnings == WarningFlag.CONFOUNDED).all()


@pytest.mark.parametrize(
    ("users", "held_out", "check", "basis"),
    [
        (6000, 0, "none", "lost_auctions"),
        (300, 0.1, "too_early", "lost_auctions"),
        (6000, 0.3, "passed", "experiment"),
    ],
)
def test_holdout_of_a_sound_market_passes_once_it_has_enough_orders(users, held_out, check, basis):
    tables, statement = learned(market(users, held_out=held_out))
    assert (statement.checks.holdout_check, statement.returns.basis) == (check, basis)
    assert not tables.warnings.any()

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import RULES, fitted, market, nothing_hidden

from bidlift.models.lift import checks
from bidlift.models.lift.design import BOTH_ARMS, Design
from bidlift.models.outcomes.delays import delay_edges


def imbalance(log):
    campaign, design, moments = fitted(log)
    return checks.imbalance(campaign.outcomes, moments, design)


def holdout_of(campaign, moments):
    at_risk = campaign.holdout.cohorts.at_risk(campaign.time_ms, delay_edges(RULES))
    design = Design(BOTH_ARMS, at_risk, np.ones(1), nothing_hidden(at_risk))
    return checks.measure_holdout(campaign.holdout, design, moments, campaign.guess(RULES), RULES)


@pytest.mark.parametrize(
    ("anyway", "caused", "flagged"), [(0, 0.3, True), (0.3, 0.3, False), (0, 0.004, False)]
)
def test_losers_never_buy_only_where_several_orders_were_due(anyway, caused, flagged):
    campaign, _, moments = fitted(market(500, anyway=anyway, caused=caused))
    assert checks.losers_never_buy(moments, campaign.orders) == flagged


def test_order_after_a_users_win_and_loss_is_no_sign_that_losers_buy():
    log = market(1000, each=2, anyway=0)
    log.time[100:, 1] += 2 * RULES.window_ms
    orders = [order for order in log.orders if order[0] < 100 or log.arm[order[0], 0]]
    campaign, _, moments = fitted(log._replace(orders=orders))
    assert moments.orders.orders[0, 0] > 0 and checks.losers_never_buy(moments, campaign.orders)


def test_users_who_all_win_sooner_or_later_are_no_sign_that_losers_never_buy():
    campaign, _, moments = fitted(market(100, each=12, anyway=0))
    assert not checks.losers_never_buy(moments, campaign.orders)


def test_imbalance_is_the_t_statistic_of_spend_before_the_auction():
    log = market(4000, caused=0, keen=0.3)
    before = np.zeros(4000)
    for user, at, value in log.orders:
        before[user] += value * (RULES.skew_ms < log.time[user, 0] - at <= RULES.window_ms)
    lost, won = (before[log.arm[:, 0] == arm] for arm in range(2))
    t = (won.mean() - lost.mean()) / np.sqrt(won.var() / len(won) + lost.var() / len(lost))
    # An error from 32 groups is good to 13%.
    assert imbalance(log) == pytest.approx(t, rel=0.4)


def test_orders_that_earlier_wins_caused_are_no_imbalance():
    # These put the arms' earlier spend over 20 standard errors apart.
    assert imbalance(market(3000, each=3, gap=HOUR, sticky=1, caused=0.6)) < checks.RAISE_AT


def test_small_gap_passes_where_the_bidder_skips_most_buyers():
    campaign, design, moments = fitted(market(4000, caused=0))
    weights, before = campaign.outcomes.by_group[0, ..., 0], moments.spend.before
    after = moments.spend.by_group[0].sum(axis=(0, 1)) / weights.sum()
    for seen, flagged in (0.3, False), (1, True):
        # The arms differ by 2% of the spend, with next to no noise.
        before[:] = weights[..., None] * after * np.array([seen, seen + 0.02])[:, None, None]
        before[:, 0] *= 1.001
        no_lift = moments._replace(mean=0.0)
        assert (checks.imbalance(campaign.outcomes, no_lift, design) > checks.RAISE_AT) == flagged


def test_holdout_measures_the_true_lift_where_rivals_know_the_buyers():
    log = market(10_000, keen=0.5, held_out=0.3)
    campaign, _, moments = fitted(log)
    lift, variance = holdout_of(campaign, moments)
    held, bid_on = log.spend[log.arm == 2], log.spend[log.arm != 2]
    wins = log.arm[log.arm != 2].mean()
    error = np.sqrt(held.var() / len(held) + bid_on.var() / len(bid_on)) / wins
    assert lift == pytest.approx((bid_on.mean() - held.mean()) / wins, rel=1e-3)
    # An error from 32 groups is good to 13%.
    assert np.sqrt(variance) == pytest.approx(error, rel=0.4)
    bias = checks.holdout_bias((lift, variance), moments, np.array([1.0, 0]), False)
    assert bias.check == "failed"
    assert bias.mean[0] == pytest.approx(0.5, abs=4 * error)


def test_holdout_says_nothing_until_a_window_has_passed():
    campaign, _, moments = fitted(market(2000, held_out=0.3), 2 * HOUR)
    assert holdout_of(campaign, moments) is None
    assert checks.holdout_bias(None, moments, np.ones(2), False).check == "too_early"


def test_failed_holdout_check_clears_only_well_inside_the_level_that_raised_it():
    exact = {"lift": np.zeros(2), "variance": np.array([0, np.inf]), "shared_variance": 0.0}
    moments = fitted(market(200))[2]._replace(**exact)

    def verdicts(failed):
        gaps = 0.5, 2, -2, 4, -4
        return [checks.holdout_bias((gap, 1), moments, np.ones(2), failed).check for gap in gaps]

    assert verdicts(False) == ["passed"] * 3 + ["failed"] * 2
    assert verdicts(True) == ["passed"] + ["failed"] * 4


def test_one_order_after_a_rare_win_is_no_sign_that_losers_never_buy():
    log = market(400, anyway=0, caused=0)
    log.arm[:], log.arm[:40] = 0, 1
    log.orders.append((0, int(log.time[0, 0]) + 1000, 1.0))
    campaign, _, moments = fitted(log)
    assert not checks.losers_never_buy(moments, campaign.orders)


def test_holdouts_gap_is_from_the_mean_lift_of_wins_and_is_shared_by_level_of_spend():
    moments = fitted(market(200, contexts=2))[2]
    exact = {"lift": np.array([4.0, 8, 0]), "variance": np.array([0.16, 0.16, np.inf])}
    noise, wins = moments.noise._replace(level=np.array([1.0, 3, 1])), np.array([30.0, 10, 0])
    moments = moments._replace(**exact, noise=noise, shared_variance=0.06)

    def bias(lift):
        return checks.holdout_bias((lift, 0.09), moments, wins, False)

    # Wins have a mean lift of 5, of which 3% is let pass. The variances add up to a quarter.
    limit = 5 - 0.15 - checks.RAISE_AT * 0.5
    assert (bias(limit + 0.01).check, bias(limit - 0.01).check) == ("passed", "failed")
    assert bias(2).mean == pytest.approx([2, 6, 2])
    assert bias(2).variance[1] == pytest.approx(2**2 * (0.09 + (3 / 4) ** 2))


@pytest.mark.parametrize(("wins", "flagged"), [(200, True), (1000, False)])
def test_stray_orders_are_judged_by_how_many_the_losers_would_have_had(wins, flagged):
    log = market(2000, anyway=0.3, caused=0)
    log.arm[:], log.arm[:wins] = 0, 1
    # Of 1,000 orders, 30 follow no win: few where nine auctions in ten are lost.
    orders = np.array([1000, 970, 0])
    assert checks.losers_never_buy(fitted(log)[2], orders) == flagged

import numpy as np
import pytest

from bidlift.messages.errors import InputError
from bidlift.simulation import Advice, Case, Loop, Setup, make_market, run_study
from bidlift.simulation.markets.catalog import MARKETS
from bidlift.simulation.methods.baselines.experiments import ABTest
from bidlift.simulation.methods.policy import CheckedAdvice
from bidlift.simulation.study.epochs import play_epoch
from bidlift.simulation.study.loop import play


class Fixed:
    """Gives the same advice every round, and remembers what it was shown."""

    def __init__(self, choices, **estimates):
        self.advice, self.shown = Advice(choices, **estimates), []

    def __call__(self, briefing):
        return self

    def learn(self, events, until_ms):
        self.shown.append((events, until_ms))
        return self.advice


def scored(name, setup, policy, loop="closed"):
    case = Case(MARKETS[name], {"it": policy}, Loop(loop))
    return run_study({name: case}, setup, epochs=1)[name]["it"]


def test_methods_open_alike_then_bid_as_they_advise():
    market = make_market("delayed", Setup(rounds=2, auctions=100))
    low, high = Fixed(np.full((10, 1), 2.0)), Fixed(np.full((10, 1), 9.0))
    turns = list(play(market, {"low": low, "high": high}))
    assert turns[0].events.bids == turns[1].events.bids
    assert [set(turn.events.bids["bid"].to_pylist()) for turn in turns[2:]] == [{2}, {9}]
    assert turns[2].auctions is turns[3].auctions


def test_a_conversion_is_shown_once_in_the_round_in_which_it_arrives():
    market, policy = make_market("delayed", Setup(auctions=300)), Fixed(np.full((10, 1), 9.0))
    turns = list(play(market, {"it": policy}))
    for events, until_ms in policy.shown:
        early_by = until_ms - events.conversions["arrival"].to_numpy()
        assert np.all((early_by >= 0) & (early_by < market.schedule.round_ms))
    caused = [turn.auctions.answer(turn.auctions.choose(turn.choices)) for turn in turns]
    due = sum((e.conversions["arrival"].to_numpy() <= until_ms).sum() for e in caused)
    assert sum(len(events.conversions) for events, _ in policy.shown) == due > 0


def test_open_loop_logs_are_shown_all_at_once_and_their_bids_can_rise():
    market, policy = make_market("delayed", Setup(auctions=100)), Fixed(np.zeros((10, 1)))
    turns = list(play(market, {"it": policy}, Loop("logs", bid_growth=4)))
    [(events, until_ms)] = policy.shown
    assert (len(events.bids), until_ms) == (3600, market.schedule.end_ms())
    assert turns[-1].choices.mean() / turns[0].choices.mean() == pytest.approx(4 ** (35 / 36))


@pytest.mark.parametrize("choices", [np.ones(10), np.ones((3, 2)), np.full((10, 1), np.nan)])
def test_unusable_advice_is_refused_with_the_policys_name(choices):
    with pytest.raises(InputError, match="The policy mine gave"):
        list(play(make_market("paper", Setup(rounds=2)), {"mine": Fixed(choices)}))


@pytest.mark.parametrize("auction", ["first_price", "second_price"])
def test_an_oracle_has_no_regret_after_the_opening(auction):
    setup = Setup(auction=auction, rounds=5)
    truth = make_market("paper", setup).truth
    estimates = {"lift": truth.lift, "lift_low": truth.lift - 1, "lift_high": truth.lift + 1}
    result = scored("paper", setup, Fixed(truth.best_bid[:, None], **estimates))
    assert result.regret == pytest.approx(result.regret_by_round[0]) and result.regret > 0
    assert (result.mse, result.bias, result.coverage, result.locked) == (0, 0, 1, 0)
    assert result.final_profit_share == pytest.approx(1)


def test_never_bidding_loses_all_that_the_best_bids_would_have_earned():
    setup = Setup(rounds=2, auctions=100_000)
    market = make_market("gumbel", setup)
    result = scored("gumbel", setup, Fixed(np.zeros((10, 4))))
    auctions = market.auctions(1)
    earned = np.maximum(market.truth.lift[auctions.context] - auctions.rival_bid, 0).sum() / 1000
    assert np.diff(result.regret_by_round).item() == pytest.approx(earned, rel=0.01)
    assert (result.locked, result.mse, result.coverage, result.alarm_rate) == (1, None, None, None)


def test_a_perfectly_paced_bidder_spends_its_budget_and_earns_the_best_profit():
    setup = Setup(rounds=60)
    truth = make_market("budget", setup).truth
    tables = [truth.bid_for(pace * truth.lift)[:, None] for pace in np.linspace(0.1, 1, 500)]
    daily = np.array([truth.cost(bids).mean() * 24 * 3000 / 1000 for bids in tables])
    paced = scored(
        "budget", setup, Fixed(tables[np.abs(daily - truth.rules.daily_budget).argmin()])
    )
    assert paced.worst_day < 0.02 and paced.profit_share == pytest.approx(1, abs=0.01)
    assert scored("budget", setup, Fixed(tables[-1])).spend_over_budget == pytest.approx(
        2.5, abs=0.05
    )


def test_results_do_not_depend_on_the_number_of_workers():
    cases, setup = {"paper": Case(MARKETS["paper"], {"ab": ABTest})}, Setup(rounds=3)
    alone = run_study(cases, setup, epochs=3, workers=1)
    assert run_study(cases, setup, epochs=3, workers=2) == alone
    assert alone["paper"]["ab"].regret_se > 0


def test_stated_standard_errors_are_set_against_the_real_errors():
    setup = Setup(rounds=2, auctions=300)
    market = make_market("paper", setup)
    choices, lift = np.arange(10.0)[:, None], market.truth.lift
    policy = Fixed(choices)
    policy.advice = CheckedAdvice(
        choices,
        lift=lift + 2,
        lift_sd=np.ones(10),
        mean_lift=(3 * lift[0] + lift[9]) / 4 - 0.1,
        mean_lift_sd=0.3,
        weights=np.array([3, 0, 0, 0, 0, 0, 0, 0, 0, 1]),
        warnings=frozenset({"unbalanced"}),
    )
    result = scored("paper", setup, policy)
    assert (result.rmse, result.sd_ratio, result.campaign_sd_ratio) == pytest.approx((2, 0.5, 3))
    assert (result.unbalanced_rate, result.no_baseline_rate) == (1, 0)
    silent = scored("paper", setup, Fixed(choices))
    assert {silent.sd_ratio, silent.campaign_sd_ratio, silent.unbalanced_rate} == {None}


def test_median_regret_and_epochs_won_come_from_the_same_epochs():
    methods = {"bidlift": Fixed(np.full((1, 1), 1.0)), "it": Fixed(np.full((1, 1), 3.0))}
    case, sizes = Case(MARKETS["paper"], methods), {"rounds": 2, "contexts": 1}
    epochs = [play_epoch(case, Setup(seed=seed, **sizes)) for seed in range(7)]
    ours, its = (np.array([each[m].regret_by_round[-1] for each in epochs]) for m in methods)
    results = run_study({"paper": case}, Setup(**sizes), epochs=7, workers=1)["paper"]
    assert results["it"].regret_median == np.median(its)
    assert 0 < results["it"].epochs_won == np.mean(ours < its) < 1
    assert results["bidlift"].epochs_won is None


def test_curves_by_context_add_up_to_the_whole_and_stop_at_twelve():
    result = scored("paper", Setup(rounds=3), ABTest)
    regret, mse = list(result.regret_by_context.values()), list(result.mse_by_context.values())
    assert np.sum(regret, axis=0) == pytest.approx(result.regret_by_round)
    assert np.mean(mse, axis=0) == pytest.approx(result.mse_by_round)
    assert len(scored("paper", Setup(rounds=1, contexts=30), ABTest).mse_by_context) == 12

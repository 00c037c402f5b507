"""The paper's baselines, against closed forms and the appendix's own samplers."""

import numpy as np
import pytest
from scipy import optimize, stats

from bidlift.simulation import Setup, make_market
from bidlift.simulation.methods.baselines.experiments import ABTest, ExploreThenCommit
from bidlift.simulation.methods.baselines.naive import NaiveBits
from bidlift.simulation.methods.baselines.regression import Regressions
from bidlift.simulation.methods.baselines.rivals import PROBIT, RivalLocation, gumbel
from bidlift.simulation.methods.baselines.thompson import Correlated, OffTheShelf
from bidlift.simulation.methods.catalog import GREEDY_METHODS
from bidlift.simulation.methods.journal import Outcomes
from bidlift.simulation.methods.policy import brief
from bidlift.simulation.study.loop import Loop, play

FORMATS = ("first_price", "second_price")


def played(policy, loop="closed", **setup):
    market = make_market("paper", Setup(seed=1, contexts=1, **setup))
    return market, list(play(market, {"it": policy}, Loop(loop)))


def observed(turns):
    """Bids, wins, outcomes and rewards, straight from the market's hidden draws."""
    columns = []
    for turn in turns:
        auctions = turn.auctions
        bid = auctions.choose(turn.choices)
        won = bid >= auctions.rival_bid
        value = np.where(won, auctions.if_won.value, auctions.if_lost.value)
        paid = won * (bid if auctions.first_price else auctions.rival_bid)
        columns.append((bid, won, value, value - paid))
    return map(np.concatenate, zip(*columns, strict=True))


def test_regression_posterior_is_what_the_appendixs_gibbs_sampler_converges_to():
    rng = np.random.default_rng(0)
    x = np.vander(rng.uniform(0, 2, 12), 3)
    y, prior_mean, sd, noise = rng.normal(x @ [1, -2, 3], 2), np.array([0.5, 0, 1]), 0.8, 1.5
    slopes, draws = prior_mean, []
    for _ in range(12_000):
        variance = 1 / rng.gamma(2 + 6, 1 / (2 * noise + ((y - x @ slopes) ** 2).sum() / 2))
        covariance = np.linalg.inv(x.T @ x / variance + np.eye(3) / sd**2)
        centre = covariance @ (x.T @ y / variance + prior_mean / sd**2)
        slopes = centre + np.linalg.cholesky(covariance) @ rng.standard_normal(3)
        draws.append([*slopes, np.log(variance)])

    sums = Regressions(1, 3)
    sums.add(np.zeros(12, int), x, y, np.ones(12))
    posterior = sums.posterior(prior_mean[None], sd, noise)
    slopes, variance = posterior.draw(rng, 12_000)
    ours = np.column_stack([slopes[0], np.log(variance[0])])
    assert posterior.mean()[0] == pytest.approx(np.mean(draws, axis=0)[:3], abs=0.025)
    assert ours.mean(axis=0) == pytest.approx(np.mean(draws, axis=0), abs=0.03)
    assert np.cov(ours.T) == pytest.approx(np.cov(np.transpose(draws)), abs=0.03)


@pytest.mark.parametrize("auction", FORMATS)
def test_the_grid_holds_the_best_bid_and_the_opening_does_not(auction):
    market = make_market("paper", Setup(auction=auction))
    briefing = brief(market)
    assert (briefing.grid == market.truth.best_bid[:, None]).any(axis=1).all()
    assert not np.isin(market.truth.best_bid, briefing.opening).any()


def test_ab_test_bids_evenly_over_the_grid_and_reports_least_squares():
    market, turns = played(ABTest, rounds=20)
    bid, won, value, _ = observed(turns)
    bids, counts = np.unique(bid[200:], return_counts=True)
    assert bids.tolist() == brief(market).grid[0].tolist()
    assert stats.chisquare(counts).pvalue > 0.001
    advice, welch = turns[-1].advice, stats.ttest_ind(value[won], value[~won], equal_var=False)
    assert advice.lift[0] == pytest.approx(stats.linregress(won, value).slope)
    interval = [advice.lift_low[0], advice.lift_high[0]]
    assert interval == pytest.approx(welch.confidence_interval(0.9), abs=1e-3)


def test_etc_commits_to_the_first_halfs_estimate_under_second_price():
    _, turns = played(ExploreThenCommit, rounds=10)
    _, won, value, _ = observed(turns[:5])
    slope = stats.linregress(won, value).slope
    assert turns[4].choices.shape == (1, 10)
    assert [turn.choices.item() for turn in turns[5:]] == pytest.approx([slope] * 5)
    assert turns[-1].advice.lift[0] == pytest.approx(slope)


def test_etc_commits_to_the_best_mean_reward_under_first_price():
    market, turns = played(ExploreThenCommit, rounds=10, auction="first_price")
    grid, (bid, _, _, reward) = brief(market).grid[0], observed(turns[:5])
    arm = np.abs(bid[:, None] - grid).argmin(axis=1)
    best = np.argmax([reward[arm == each].mean() for each in range(10)])
    assert turns[-1].choices.item() == grid[best]


@pytest.mark.parametrize("auction", FORMATS)
def test_off_the_shelf_picks_the_best_mean_reward_once_data_outweigh_its_prior(auction):
    market, turns = played(OffTheShelf, rounds=1, auctions=20_000, auction=auction)
    bid, _, _, reward = observed(turns)
    best = np.argmax([reward[bid == each].mean() for each in market.opening])
    advice = turns[0].advice
    assert advice.choices.item() == brief(market).grid[0, best]
    assert advice.lift == (advice.choices.item() if auction == "second_price" else None)


def test_correlated_bids_the_peak_of_the_least_squares_cubic_once_data_outweigh_its_prior():
    _, turns = played(Correlated, rounds=1, auctions=400_000, auction="first_price")
    bid, _, _, reward = observed(turns)
    tried = np.linspace(0, 1.25, 1001)
    peak = tried[np.polyval(np.polyfit(bid, reward, 3), tried).argmax()]
    assert turns[0].advice.choices.item() == pytest.approx(peak, abs=0.03)


def test_naive_bits_bids_the_gap_between_two_fitted_lognormals():
    _, turns = played(NaiveBits, "logs", rounds=2, auctions=20_000)
    _, won, value, _ = observed(turns)
    fitted = [
        np.exp(logs.mean() + logs.var() / 2) for logs in map(np.log, (value[won], value[~won]))
    ]
    advice = turns[-1].advice
    assert advice.choices.item() == advice.lift[0] == pytest.approx(fitted[0] - fitted[1], abs=0.02)
    assert advice.lift_low[0] < advice.lift[0] < advice.lift_high[0]


def test_probit_shades_to_the_best_bid_when_rival_bids_really_are_lognormal():
    rng, location, lift = np.random.default_rng(0), -0.4, 3.0
    bid = rng.choice([0, 0.3, 0.6, 1.2], 100_000)
    won = bid > rng.lognormal(location, 1, len(bid))
    ones, probit = np.ones(len(bid)), RivalLocation(PROBIT, 1, typical_bid=1)
    probit.add(Outcomes(np.zeros(len(bid), int), bid, won, ones, ones, ones))
    best = optimize.fminbound(
        lambda b: (b - lift) * stats.norm.cdf(np.log(b) - location), 0.01, lift
    )
    assert probit.shade(np.array([lift]), probit.posterior()).item() == pytest.approx(
        best, rel=0.01
    )


def test_most_likely_gumbel_shades_to_the_best_bid():
    rng, location, scale, lift = np.random.default_rng(0), -0.4, 0.7, 3.0
    bid = rng.choice([0, 0.3, 0.6, 1.2], 100_000)
    won = bid > np.exp(rng.gumbel(location, scale, len(bid)))
    ones, rivals = np.ones(len(bid)), RivalLocation(gumbel(scale), 1, typical_bid=1)
    rivals.add(Outcomes(np.zeros(len(bid), int), bid, won, ones, ones, ones))
    best = optimize.fminbound(
        lambda b: (b - lift) * stats.gumbel_r.cdf(np.log(b), location, scale), 0.01, lift
    )
    assert rivals.most_likely().item() == pytest.approx(location, abs=0.02)
    shaded = rivals.shade(np.array([lift]), rivals.most_likely())
    assert shaded.item() == pytest.approx(best, rel=0.01)


def test_greedy_off_the_shelf_picks_the_best_mean_reward_on_however_few_auctions():
    market, turns = played(GREEDY_METHODS["greedy_ots"], rounds=1, auctions=60)
    bid, _, _, reward = observed(turns)
    best = np.argmax([reward[bid == each].mean() for each in market.opening])
    assert turns[0].advice.choices.item() == brief(market).grid[0, best]


def test_greedy_correlated_bids_the_peak_of_the_least_squares_cubic():
    _, turns = played(GREEDY_METHODS["greedy_corr"], rounds=1, auctions=60)
    bid, _, _, reward = observed(turns)
    tried = np.linspace(0, 4, 401)
    peak = tried[np.polyval(np.polyfit(bid, reward, 3), tried).argmax()]
    assert turns[0].advice.choices.item() == pytest.approx(peak)


def test_greedy_naive_bids_exactly_the_gap_between_two_most_likely_lognormals():
    _, turns = played(GREEDY_METHODS["greedy_naive"], "watched", rounds=3)
    _, won, value, _ = observed(turns)
    fitted = [stats.lognorm(*stats.lognorm.fit(value[arm], floc=0)).mean() for arm in (won, ~won)]
    advice = turns[-1].advice
    assert advice.choices.item() == advice.lift[0] == pytest.approx(fitted[0] - fitted[1])
    assert advice.lift_low is None


def test_greedy_bits_reaches_the_maximum_likelihood_of_the_unbinned_mixture():
    def fitted_mean(logs):
        def cost(p):
            density = stats.norm.pdf(logs[:, None], p[1:3], p[3:]) @ [p[0], 1 - p[0]]
            return -np.log(density).mean()

        start = [0.5, logs.mean(), logs.mean(), 0.5, 1.5]
        bounds = [(0.05, 0.95), (-5, 5), (-5, 5), (0.1, 5), (0.1, 5)]
        p = optimize.minimize(cost, start, bounds=bounds).x
        return np.exp(p[1:3] + p[3:] ** 2 / 2) @ [p[0], 1 - p[0]]

    _, turns = played(GREEDY_METHODS["greedy_bits"], "watched", rounds=24, auctions=400)
    _, won, value, _ = observed(turns)
    lift = fitted_mean(np.log(value[won])) - fitted_mean(np.log(value[~won]))
    assert turns[-1].advice.lift[0] == pytest.approx(lift, abs=0.03)


@pytest.mark.parametrize(
    "baseline",
    [ABTest, ExploreThenCommit, OffTheShelf, Correlated, NaiveBits, *GREEDY_METHODS.values()],
)
@pytest.mark.parametrize(("name", "auctions"), [("sparse", 3000), ("sparse", 1), ("paper", 1)])
def test_baselines_bid_sanely_on_next_to_no_conversions(baseline, name, auctions):
    market = make_market(name, Setup(auction="first_price", rounds=8, auctions=auctions))
    for turn in play(market, {"it": baseline}):
        assert np.all((turn.choices >= 0) & (turn.choices <= market.truth.rules.max_bid))

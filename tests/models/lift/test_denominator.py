import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import EFFECT, RULES, fitted, market, nothing_hidden

from bidlift.models.lift.denominator import excess_wins, fit_denominator
from bidlift.models.outcomes.delays import EARLIER, LATER


def test_users_with_one_auction_in_a_finished_log_have_a_denominator_of_one():
    wins = fitted(market(500))[2].wins
    assert (wins.factor[0], wins.due[0]) == pytest.approx((1, 1))


@pytest.mark.parametrize("sticky", [0, 0.5, 1])
def test_factor_is_the_wins_that_a_won_auction_has_over_a_lost_one(sticky):
    log = market(1000, each=3, sticky=sticky)
    wins = log.arm.sum(axis=1, keepdims=True) + 0 * log.arm
    others = wins[log.arm == 1].mean() - wins[log.arm == 0].mean() - 1
    found = fitted(log)[2].wins
    # They are shrunk by their noise, under a prior as wide as they plainly are, or else of 0.3.
    noise = (found.errors[0] ** 2).sum()
    shrunk = others / (1 + noise / max(others**2, 0.3**2))
    assert found.factor[0] == pytest.approx(1 + shrunk, rel=2e-3)


def test_wins_in_another_context_are_not_in_the_own_factor():
    log = market(1000, each=2, sticky=1)
    log.context[:, 1] = 1
    wins = fitted(log)[2].wins
    assert wins.factor[:2] == pytest.approx(2, rel=1e-3)
    assert wins.own_factor[:2] == pytest.approx(1)


def test_later_wins_beyond_the_campaigns_count_as_far_as_their_lag_has_been_lived():
    campaign, design, moments = fitted(market(1000, contexts=2))
    at_risk, outcomes = design.at_risk.copy(), campaign.outcomes
    at_risk[..., 3:] /= 4
    # A quarter of the won auctions have lived through lag 3, and have had 0.4 wins each there.
    outcomes.wins[0, 1, LATER, 3] = 0.4 * at_risk[0, 1, 3]
    wins = fit_denominator(outcomes, moments.spend, design._replace(at_risk=at_risk), RULES)
    assert wins.measured[0] - wins.measured[1] == pytest.approx(0.1, rel=0.01)
    assert wins.mean_factor == pytest.approx(1.2, rel=0.01)


def test_share_due_in_an_unfinished_log_follows_the_effects_own_delays():
    log = market(10_000, anyway=0.05, caused=0.8)
    age = 3 * HOUR // 2 - log.time
    due = EFFECT.cdf(age).mean()
    wins = fitted(log, 3 * HOUR // 2)[2].wins
    error = wins.due[0] * np.sqrt(wins.relative_variance[0])
    # The background's curve would give a third.
    assert error < 0.15
    assert wins.due[0] == pytest.approx(due, abs=3 * error)


def test_later_wins_are_counted_among_the_auctions_old_enough_to_have_had_them():
    at_risk, wins = np.tile([100.0, 20], (2, 2, 1)), np.zeros((2, 2, 2, 2))
    wins[:, 1], wins[:, 0] = [[100, 30], [0, 10]], [[0, 10], [0, 4]]
    compared, alone = excess_wins(wins, at_risk, nothing_hidden(at_risk), np.array([True, False]))
    assert compared[EARLIER] == pytest.approx([1, 0.2])
    assert compared[LATER] == pytest.approx([0, 0.3])
    assert alone.tolist() == [[1, 0], [0, 0]]

import numpy as np
import pytest
from logs import DAY, HOUR, rules
from statistics_inputs import exposures

from bidlift.models.outcomes.cohorts import Cohorts
from bidlift.models.outcomes.delays import delay_edges

EDGES, ARMS, ONLY = delay_edges(rules()), np.arange(2), np.zeros(2, int)


def add(cohorts, new, chance, now_ms):
    cohorts.add(new, 0 * new.arm, np.eye(2)[new.arm], chance + np.zeros(len(new)), now_ms)


def cohorts_of(*chances):
    """An hour for each chance, in whose middle 10 auctions are lost and 20 won."""
    cohorts = Cohorts.starting(len(EDGES), 1)
    for hour, chance in enumerate(chances, 1):
        new = exposures((hour - 0.5) * HOUR, ARMS, [10, 20])
        add(cohorts, new, chance, hour * HOUR)
    return cohorts


def weights_at(cohorts, settled):
    return cohorts.weights(exposures(settled, ARMS), ONLY, np.eye(2)).sum(axis=1)


def test_at_risk_is_a_count_of_the_auctions_ages():
    settled = np.arange(500, 4 * HOUR, 1000).repeat(2)
    arm, hour = np.resize(ARMS, len(settled)), settled // HOUR
    chance, cohorts = np.array([0.2, 0.5, 0.9, 0.4])[hour], cohorts_of()
    for n in range(4):
        new = exposures(settled[hour == n], arm[hour == n])
        add(cohorts, new, chance[hour == n], (n + 1) * HOUR)
    age = 4 * HOUR - settled[:, None]
    lived = np.c_[np.ones(len(age)), np.clip((age - EDGES[:-1]) / np.diff(EDGES), 0, 1)]
    expected = np.array([(chance * (arm == 0)) @ lived, ((1 - chance) * arm) @ lived])
    # Ages a second apart are even to within one auction.
    assert cohorts.at_risk(4 * HOUR, EDGES)[0] == pytest.approx(expected, abs=1)


def test_credit_finds_the_weight_of_its_own_round_and_none_outside_them():
    cohorts = cohorts_of(0.2, 0.7)
    assert weights_at(cohorts, HOUR) == pytest.approx([0.2, 0.8])
    assert weights_at(cohorts, HOUR + 1) == pytest.approx([0.7, 0.3])
    assert not weights_at(cohorts, 0).any() and not weights_at(cohorts, 2 * HOUR + 1).any()


@pytest.mark.parametrize("auctions", [5, -5], ids=["late", "taken back"])
def test_amendment_takes_the_propensity_that_its_round_had(auctions):
    cohorts = cohorts_of(0.2, 0.7)
    before = cohorts.at_risk(DAY, EDGES)
    add(cohorts, exposures(HOUR / 2, ARMS, auctions), 0.5, 3 * HOUR)
    change = (cohorts.at_risk(DAY, EDGES) - before)[0, :, -1]
    assert change == pytest.approx(auctions * np.array([0.2, 0.8]))


def test_decay_scales_auctions_and_their_later_credits_alike():
    cohorts = cohorts_of(0.2)
    cohorts.decay(0.25)
    assert weights_at(cohorts, HOUR) == pytest.approx([0.05, 0.2])
    assert cohorts.at_risk(DAY, EDGES)[0, :, 0] == pytest.approx([0.5, 4])


def test_retiring_old_rounds_changes_neither_the_sums_nor_the_young_rounds_weights():
    cohorts = cohorts_of(*np.linspace(0.1, 0.9, 12))
    cohorts.decay(0.5)
    before = cohorts.at_risk(12 * HOUR, EDGES)
    cohorts.retire(12 * HOUR, rules())
    assert not weights_at(cohorts, HOUR).any()
    assert cohorts.at_risk(12 * HOUR, EDGES) == pytest.approx(before)
    assert weights_at(cohorts, 12 * HOUR) == pytest.approx([0.45, 0.05])


def test_merging_bounds_the_cohorts_and_keeps_every_weighted_auction():
    cohorts, chances = cohorts_of(), np.random.default_rng(0).uniform(0.1, 0.9, 1100)
    for second, chance in enumerate(chances, 1):
        add(cohorts, exposures(second * 1000, ARMS), chance, second * 1000)
        cohorts.retire(second * 1000, rules())
    assert len(cohorts.end_ms) <= 1024
    assert cohorts.at_risk(DAY, EDGES)[0, :, -1] == pytest.approx([sum(chances), sum(1 - chances)])


def test_credits_to_merged_rounds_weigh_in_all_what_their_auctions_do():
    cohorts, rounds = cohorts_of(), [(n * 1000, [0.2, 0.8][n % 2]) for n in range(1, 1200)]
    for at, chance in rounds:
        new = exposures(at, ARMS, [100 * (1 - chance), 100 * chance])
        add(cohorts, new, chance, at)
        cohorts.retire(at, rules())
    credited = sum(weights_at(cohorts, at) * [1 - chance, chance] for at, chance in rounds)
    assert 100 * credited == pytest.approx(cohorts.at_risk(DAY, EDGES)[0, :, 0])


def test_credit_that_is_taken_back_finds_its_weight_after_its_auctions_are_gone():
    cohorts = cohorts_of(0.2)
    add(cohorts, exposures(HOUR / 2, ARMS, [-10, -20]), 0.5, 2 * HOUR)
    assert cohorts.at_risk(DAY, EDGES) == pytest.approx(0, abs=1e-6)
    assert weights_at(cohorts, HOUR) == pytest.approx([0.2, 0.8], rel=1e-4)


def test_auction_with_part_of_a_treatment_lies_in_both_arms():
    cohorts, new = cohorts_of(), exposures(HOUR / 2, 1, 10)
    cohorts.add(new, ONLY[:1], np.array([[0.25, 0.75]]), np.array([0.6]), HOUR)
    lost, won = cohorts.at_risk(DAY, EDGES)[0, :, 0]
    # The arms' weights differ by the instrument, t - e.
    assert (lost + won, won - lost) == pytest.approx((4.5, 10 * (0.75 - 0.6)))

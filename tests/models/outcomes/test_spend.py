from dataclasses import replace

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import RULES, campaign_of, credits, exposures, market

from bidlift.models.outcomes.delays import EARLIER, LATER, delay_edges
from bidlift.models.outcomes.outcomes import Outcomes


def outcomes_at(chance):
    outcomes, arm = Outcomes.starting(RULES), np.arange(2)
    outcomes.make_room(1)
    outcomes.add_exposures(exposures(1, arm, [10, 20]), 0 * arm, arm, np.full(2, chance), HOUR)
    return outcomes


@pytest.mark.parametrize("count", [50, 5000], ids=["all held", "most released"])
def test_spend_is_a_loop_over_the_weighted_credits_also_after_decay(count):
    rng, outcomes, edges = np.random.default_rng(0), outcomes_at(0.2), delay_edges(RULES)
    arm, group, delay = rng.integers(0, [2, 32, 3 * HOUR], (count, 3)).T
    value = rng.uniform(-2, 9, count)
    rows = credits(1, 1 + delay, arm, value, group=group)
    outcomes.add_credits(replace(rows, placed=rows.arrival), 0 * arm, np.inf, RULES)
    outcomes.decay(0.5)
    spend = outcomes.spend_up_to(np.inf)
    by_group, by_delay = np.zeros((2, 32, 2)), np.zeros((2, len(edges), 2, 2))
    for n in range(count):
        added = [0.1, 0.4][arm[n]] * np.array([value[n] > 0, value[n]])
        by_group[arm[n], group[n]] += added
        by_delay[arm[n], (delay[n] > edges).sum()] += np.c_[added, added**2]
    assert spend.by_group[0] == pytest.approx(by_group)
    assert spend.by_delay == pytest.approx(by_delay)
    assert spend.squares[0][:, [0, 2]] == pytest.approx(by_delay[..., 1].sum(axis=1))


def test_large_credit_can_still_be_left_out_after_thousands_of_others():
    outcomes, value = outcomes_at(0.5), np.r_[900, np.full(3000, 10.0)]
    outcomes.add_credits(credits(1, HOUR, 1, value), np.zeros(3001, int), np.inf, RULES)
    for ceiling, total in (100, 15_000), (1000, 15_450), (100, 15_000):
        assert outcomes.spend_up_to(ceiling).by_group[..., 1].sum() == pytest.approx(total)


def test_counts_are_plain_auctions_and_their_squared_weights():
    assert outcomes_at(0.2).counts[0] == pytest.approx(np.array([[10, 0.4], [20, 12.8]]))


def test_each_auction_has_its_users_earlier_and_later_wins():
    log = market(300, each=3, gap=HOUR, sticky=0.5)
    outcomes = campaign_of(log, until=6 * HOUR).outcomes
    earlier = log.arm.cumsum(axis=1)
    later = log.arm.sum(axis=1, keepdims=True) - earlier
    # There is one round, in which a user's nth auction is in the nth stratum of activity.
    cells = outcomes.cohorts.cells.sums
    for arm in range(2):
        found, weight = outcomes.wins[0, arm].sum(axis=1), cells[:, 2 + arm] / cells[:, arm]
        assert found[EARLIER] == pytest.approx((weight * earlier)[log.arm == arm].sum())
        assert found[LATER] == pytest.approx((weight * later)[log.arm == arm].sum())


def test_orders_before_an_auction_are_summed_apart_and_a_refund_is_no_order():
    outcomes, value = outcomes_at(0.2), np.array([5.0, 7, -2, 3])
    early = np.int8([1, 1, 1, 0])
    given = credits(1, HOUR, 1, value, group=0)
    placed = given.settled - np.array([1, 20, 1, -1]) * HOUR
    given = replace(given, before=early, counted=1 - early, last_touch=1 - early, placed=placed)
    outcomes.add_credits(given, np.zeros(4, int), np.inf, RULES)
    spend = outcomes.spend_up_to(np.inf)
    assert spend.before[1, 0] == pytest.approx([0.8 * 2, 0.8 * 10])
    assert spend.near[1, 0] == pytest.approx(0.8)
    assert (spend.by_group[0, 1, 0, 1], spend.last_touch[0]) == pytest.approx((0.8 * 3, 0.8 * 3))
    assert outcomes.orders.summarise(1, np.inf).value[0] == pytest.approx([0, 0.8 * 3])

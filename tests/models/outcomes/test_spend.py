from dataclasses import replace

import numpy as np
import pytest
from logs import HOUR
from statistics_inputs import RULES, credits

from bidlift.models.outcomes.delays import AFTER, BEFORE, delay_edges
from bidlift.models.outcomes.instruments import Weighted
from bidlift.models.outcomes.spend import VALUE, Purchases


def purchases_of(rows, chance):
    purchases, weights = Purchases.starting(RULES), np.diag([chance, 1 - chance])[rows.arm]
    purchases.make_room(1)
    weighted = Weighted(np.arange(len(rows)), rows.frequency, weights)
    purchases.add(rows, np.zeros(len(rows), int), [weighted], np.inf, RULES)
    return purchases


@pytest.mark.parametrize("count", [50, 5000], ids=["all held", "some released"])
def test_spend_is_a_loop_over_the_weighted_credits_also_after_decay(count):
    rng, edges = np.random.default_rng(0), delay_edges(RULES)
    arm, group, frequency, delay = rng.integers(0, [2, 32, 3, 3 * HOUR], (count, 4)).T
    value = rng.uniform(-2, 9, count)
    rows = credits(1, 1 + delay, arm, value, group=group, frequency=frequency)
    purchases = purchases_of(replace(rows, placed=rows.arrival), 0.2)
    purchases.decay(0.5)
    spend = purchases.spend_up_to(np.inf)
    by_equation, by_delay = np.zeros((3, 32, 2, 2)), np.zeros((2, len(edges), 2, 2))
    for n in range(count):
        added = [0.1, 0.4][arm[n]] * np.array([value[n] > 0, value[n]])
        by_equation[frequency[n], group[n], :, arm[n]] += added
        by_delay[:, (delay[n] > edges).sum(), :, arm[n]] += added, added**2
    assert spend.by_equation[:3, :, AFTER] == pytest.approx(by_equation)
    assert spend.by_context[0] == pytest.approx(by_equation.sum(axis=0))
    assert spend.by_delay == pytest.approx(by_delay)
    assert spend.squares[0, [0, 2]] == pytest.approx(by_delay[1].sum(axis=0))


def test_large_credit_can_still_be_left_out_after_thousands_of_others():
    purchases = purchases_of(credits(1, HOUR, 1, np.r_[900, np.full(5000, 10.0)]), 0.5)
    for ceiling, total in (100, 25_000), (1000, 25_450), (100, 25_000):
        assert purchases.spend_up_to(ceiling).by_context[:, :, VALUE].sum() == pytest.approx(total)


def test_orders_before_an_auction_are_summed_apart_and_a_refund_is_no_order():
    early, given = np.int8([1, 1, 1, 0]), credits(1, HOUR, 1, np.array([5.0, 7, -2, 3]))
    placed = given.settled - np.array([1, 20, 1, -1]) * HOUR
    given = replace(given, before=early, counted=1 - early, last_touch=1 - early, placed=placed)
    purchases = purchases_of(given, 0.2)
    spend = purchases.spend_up_to(np.inf)
    assert spend.by_equation[0, 0, BEFORE, :, 1] == pytest.approx([0.8 * 2, 0.8 * 10])
    assert spend.near[0, 1] == pytest.approx(0.8)
    assert (spend.by_context[0, 0, VALUE, 1], spend.last_touch[0]) == pytest.approx((2.4, 2.4))
    assert purchases.orders.summarise(1, np.inf).value[0] == pytest.approx([0, 0.8 * 3])

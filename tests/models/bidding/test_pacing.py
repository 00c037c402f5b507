import numpy as np
import pytest
from logs import DAY, HOUR, START, rules
from statistics_inputs import evidence

from bidlift.models.bidding.pacing import Pacer, Plan
from bidlift.models.market.win_curves import price_grid

CONTEXTS = evidence(2, win_chance=np.tile(price_grid(0), (2, 1)), grid_top=0)
"""Rivals' bids are uniform up to 1. A value v costs v^2 / 2, or v^2 / 4 at first price."""


class Budget:
    """A campaign's pacer and its plan, for contexts with these `values`."""

    def __init__(self, values=(1.0,), **settings):
        self.values, self.rules = np.array(values), rules(**settings)
        self.pacer, self.plan = Pacer(), Plan("default")

    def pace_after(self, hour, auctions, cost=0.0, bid=0.0):
        start, own = START + hour * HOUR + self.rules.timeout_ms, self.rules
        self.pacer.record(np.array(auctions, float, ndmin=1), cost, bid, (start, start + HOUR), own)
        allowance = self.pacer.allowance(start + HOUR, own)
        return self.plan.multiplier(self.values, CONTEXTS[: len(self.values)], allowance, own)


@pytest.mark.parametrize(("auction", "cost"), [("second_price", 1 / 2), ("first_price", 1 / 4)])
def test_multiplier_spreads_what_is_left_over_the_auctions_to_come(auction, cost):
    pace = Budget(auction=auction, daily_budget=1000).pace_after(3, 1000, cost=200)
    exact = np.sqrt(800 / 20_000 / cost)
    # Multipliers are 6% apart and are rounded down, and prices are 1% apart.
    assert 0.93 * exact < pace < 1.01 * exact


@pytest.mark.parametrize(("budget", "pace"), [(1e6, 1), (100, 0)])
def test_ample_budget_changes_nothing_and_a_spent_one_stops_all_bids(budget, pace):
    assert Budget(daily_budget=budget).pace_after(3, 1000, cost=200) == pace


def test_budget_starts_again_at_the_zones_midnight_within_a_round():
    budget = Budget(daily_budget=100, timezone="Asia/Kolkata")
    assert budget.pace_after(16, 1000, cost=500) == 0
    assert budget.pace_after(18, 1000, cost=60) > 0
    assert (budget.pacer.day_ms, budget.pacer.spent) == (START + DAY - 11 * HOUR // 2, 30)


@pytest.mark.parametrize("dearer", [1, 2])
def test_closed_loop_spends_the_budget_at_an_even_pace_through_a_daily_cycle(dearer):
    budget, pace, paces, costs = Budget(daily_budget=1000), 0.3, [], []
    for hour in range(72):
        auctions = 1000 + 800 * np.sin(2 * np.pi * hour / 24)
        paces.append(pace)
        costs.append(dearer * auctions * pace**2 / 2)
        pace = budget.pace_after(hour, auctions, costs[-1], pace)
    assert sum(costs[48:]) == pytest.approx(1000, rel=0.01)
    # Within two steps of the multiplier. The last hours make up for rounding down.
    assert paces[48:66] == pytest.approx([np.sqrt(2 / 24 / dearer)] * 18, rel=0.12)


def test_budget_is_in_plain_currency_where_prices_are_by_the_thousand():
    by_impression = Budget(daily_budget=1000).pace_after(3, 1000, cost=200)
    assert Budget(daily_budget=1, price_unit="cpm").pace_after(3, 1000, 200) == by_impression


def test_unseen_wins_cost_what_the_recent_ones_did():
    pacer = Pacer()
    assert pacer.with_unseen(3000, 1000, 10) == pytest.approx(3000 + 10 * 3)
    # A thousand wins later, the earlier thousand weigh 1 / e.
    recent = np.average([3, 1], weights=[np.exp(-1), 1])
    assert pacer.with_unseen(1000, 1000, 10) == pytest.approx(1000 + 10 * recent)


@pytest.mark.parametrize(("offered", "believed"), [(0.8, 1), (0.9, 3), (1.1, 3), (1.2, 1)])
def test_cost_corrects_the_plan_only_where_the_bids_followed_it(offered, believed):
    budget = Budget(daily_budget=1000)
    pace = budget.pace_after(3, 1000)
    cost = 3 * 1000 * pace**2 / 2
    exact = np.sqrt(2 * (1000 - cost) / 19_000 / believed)
    assert 0.92 * exact < budget.pace_after(4, 1000, cost, offered * pace) < 1.02 * exact


def test_correction_fades_once_the_bids_stop_following_the_plan():
    budget = Budget(daily_budget=1e6)
    budget.pace_after(0, 1000)
    budget.pace_after(1, 1000, cost=1500, bid=1)
    assert np.divide(*budget.plan.calibration) == pytest.approx(3, rel=0.02)
    for hour in range(2, 20):
        budget.pace_after(hour, 1000, cost=1500, bid=2)
    assert np.divide(*budget.plan.calibration) == pytest.approx(1, abs=0.01)


def test_contexts_cost_by_their_recent_share_of_the_traffic():
    budget = Budget([1, 0.2], daily_budget=100)
    budget.pace_after(0, [1000, 0])
    pace = budget.pace_after(1, [0, 1000])
    cost = np.average([1, 0.2**2], weights=[0.8, 1]) / 2
    assert 0.93 < pace / np.sqrt(100 / 22_000 / cost) < 1.01

import numpy as np
import pytest

from bidlift.models.joins.strata import stratum_of
from bidlift.models.outcomes.propensity import Propensity


def fit(model, context, step, wins, losses, activity=0):
    """One round, with a row for each cell's wins and one for its losses."""
    won = np.repeat([True, False], len(wins))
    auctions = np.r_[wins, losses].astype(float)
    stratum = stratum_of(np.array(step), np.array(activity))
    cells = np.tile(np.broadcast_arrays(context, stratum), 2)
    return model.fit(*cells, auctions, won, 0)[won]


def test_busy_cells_get_their_own_chance_of_winning_in_each_round():
    rng, model = np.random.default_rng(0), Propensity()
    context, step = np.repeat(np.arange(3), 4), np.tile([-60, -20, 20, 60], 3)
    for shift in 0, 0.3, -0.3:
        chance = np.exp(-np.exp(0.3 * context - step / 100 - 0.5 + shift))
        wins = rng.binomial(10_000, chance)
        # A share of 10,000 has a standard error of 0.005 at most.
        assert fit(model, context, step, wins, 10_000 - wins) == pytest.approx(chance, abs=0.02)


def test_thin_contexts_borrow_the_rounds_swing_from_each_other():
    rng, model, context = np.random.default_rng(0), Propensity(), np.arange(400)
    for chance in [0.2, 0.7] * 10:
        wins = rng.binomial(3, chance, 400)
        fitted = fit(model, context, 0 * context, wins, 3 - wins)
    # Their own shares are off by 0.26, and a context's long-run share by 0.25.
    assert np.sqrt(np.mean((fitted - 0.7) ** 2)) < 0.1


def test_busy_users_have_their_own_chance_of_winning_at_the_same_bid():
    chance = fit(Propensity(), 0, 0, [6000, 5000, 2000], [4000, 5000, 8000], activity=[0, 1, 7])
    assert chance == pytest.approx([0.6, 0.5, 0.2], abs=0.01)


def test_first_round_is_fitted_to_its_wins_however_far_from_even_they_are():
    wins = np.array([10, 300, 9000, 9990])
    fitted = fit(Propensity(), np.arange(4), np.zeros(4, int), wins, 10_000 - wins)
    assert fitted == pytest.approx(wins / 10_000, abs=0.003)


def test_bids_count_for_less_with_busy_users_than_with_others():
    wins = np.array([2000, 8000, 4500, 5500])
    chance = fit(Propensity(), 0, [-40, 40] * 2, wins, 10_000 - wins, activity=[0, 0, 5, 5])
    assert chance == pytest.approx(wins / 10_000, abs=0.01)

import numpy as np
import pytest
from scipy import stats

from bidlift.simulation.markets.delays import CRITEO


def test_drawn_delays_follow_criteos_own(shared_data):
    seconds = np.loadtxt(shared_data / "criteo" / "delays.csv", skiprows=1)
    drawn = CRITEO.draw_ms(np.random.default_rng(0), 100_000) / 1000
    # Straight lines between the knots stray from the real curve by a few points.
    assert stats.ks_2samp(drawn, seconds[seconds >= 0]).statistic < 0.04
    for hours in (1, 24, 168):
        real = np.mean(seconds[seconds >= 0] <= hours * 3600)
        assert np.mean(drawn <= hours * 3600) == pytest.approx(real, abs=0.006)

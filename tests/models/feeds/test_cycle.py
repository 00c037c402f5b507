import numpy as np
import pytest
from logs import HOUR, START

from bidlift.models.feeds.cycle import Cycle

OPENING_HOURS = [0] * 8 + [100] * 16


def gaps_in(counts, drivers=None, zone="UTC", start=START):
    cycle = Cycle.driven_by(1)
    for hour, seen in enumerate(counts):
        slot, driver = start + HOUR * np.array([hour, hour + 1]), drivers[hour] if drivers else 1
        cycle.judge(tuple(slot.tolist()), seen, np.array([driver]), zone)
    return ((cycle.watch.listed() - start) // HOUR).tolist()


def test_dead_nights_are_no_gap_and_a_dead_afternoon_is():
    assert gaps_in(OPENING_HOURS * 3 + [0] * 8 + [100] * 4 + [0] * 5 + [100] * 7) == [[84, 89]]


def test_opening_hours_move_with_summer_time():
    counts = OPENING_HOURS * 3 + [0] * 9 + OPENING_HOURS[8:] + OPENING_HOURS
    cycle, start = Cycle.driven_by(0), START + (294 * 24 - 1) * HOUR  # 22 October in London
    for hour, seen in enumerate(counts):
        slot = start + hour * HOUR, start + (hour + 1) * HOUR
        assert cycle.judge(slot, seen, np.zeros(0), "Europe/London") == pytest.approx(
            seen * (hour > 23)
        )


def test_dead_weekend_is_a_gap_only_the_first_time():
    assert gaps_in(([100] * 120 + [0] * 48) * 3) == [[120, 168]]


def test_fall_that_its_driver_shares_is_no_gap():
    counts = [100] * 48 + [5] * 24
    assert gaps_in(counts, drivers=counts) == [] and gaps_in(counts) == [[48, 72]]


@pytest.mark.parametrize("usual", [2, 100])
@pytest.mark.parametrize(("hours", "factor"), [(6, 30), (48, 5), (66, 10)])
def test_end_of_a_sale_is_no_gap(usual, hours, factor):
    assert gaps_in([usual] * 72 + [factor * usual] * hours + [usual] * 96) == []


def test_slow_first_day_does_not_hide_a_gap_on_the_fourth():
    assert gaps_in([0] * 24 + [100] * 48 + [0] * 12) == [[72, 84]]


def test_lasting_rise_becomes_the_usual():
    assert gaps_in([10] * 48 + [1000] * 144 + [100] * 6) == [[192, 198]]


def test_lasting_fall_ends_its_gap_and_becomes_the_usual():
    assert gaps_in([500] * 48 + [50] * 144 + [0] * 5) == [[48, 120], [192, 197]]

import numpy as np
import pytest
from logs import DAY, HOUR, START, rules

from bidlift.models.rules.periods import excluded, merged, within


def test_merged_periods_hold_the_times_that_any_of_them_did():
    rng, times = np.random.default_rng(0), np.arange(120)
    for count in range(12):
        start = rng.integers(100, size=count)
        periods = np.c_[start, start + rng.integers(1, 15, count)]
        expected = [any(start < time <= end for start, end in periods) for time in times]
        assert within(times, merged(periods)).tolist() == expected


def test_excluded_period_holds_its_start_and_is_in_the_runs_zone():
    text = "2026-01-02/2026-01-03, 2026-01-05T00:00Z/2026-01-05T06:00Z"
    periods = excluded(rules(exclude=text, timezone="Asia/Dubai"))
    times = START + np.array([DAY - 4 * HOUR, 2 * DAY - 4 * HOUR, 4 * DAY, 4 * DAY + 6 * HOUR])
    assert within(times, periods).tolist() == [True, False, True, False]
    assert within(times - 1, periods).tolist() == [False, True, False, True]


@pytest.mark.parametrize("text", ["2026-01-02", "monday/tuesday", "2026-01-02/2026-01-02", "/"])
def test_exclude_that_is_no_period_is_refused(text):
    with pytest.raises(ValueError, match="exclude"):
        rules(exclude=text)

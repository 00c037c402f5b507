from datetime import timedelta

import numpy as np
import pytest
from blocks import labels
from logs import DAY, HOUR, rules

from bidlift.models.joins.aggregates import UNKNOWN_BID, ZERO_BID, step_of
from bidlift.models.joins.strata import (
    STRATA,
    UNKNOWN_STRATUM,
    Visits,
    activity_of,
    count_last_day,
    stratum_of,
)


def in_one_campaign(auctions):
    return labels([("default", "web")] * auctions)


def last_counts(user, time, sketched, own):
    """The last one's, of auctions that are all won. The first few are known by their sketch."""
    won = np.ones(len(user), bool)
    columns = user, time, in_one_campaign(len(user)), won, ~won
    before = [Visits.of(*(column[:sketched] for column in columns), own)]
    return count_last_day(*(column[sketched:] for column in columns), before, own)[:2, -1]


def test_strata_are_five_steps_wide_on_both_sides_of_zero():
    strata = stratum_of(np.arange(-10, 10), np.zeros(20))
    assert np.unique(strata, return_counts=True)[1].tolist() == [5] * 4


def test_no_two_mixes_of_bid_and_activity_share_a_stratum():
    steps = [UNKNOWN_BID, ZERO_BID, *step_of(np.array([1e-99, 1, 1e99]))]
    strata = stratum_of(*np.meshgrid(steps, np.arange(8))).ravel().tolist()
    assert len(set(strata)) == 40 and min(strata) == UNKNOWN_STRATUM >= 0 and max(strata) < STRATA


def test_activity_is_the_doublings_of_the_users_earlier_auctions():
    user, time = np.repeat(np.uint64([1, 2]) << 32, [40, 2]), np.arange(42)
    levels = activity_of(
        count_last_day(user, time, in_one_campaign(42), time < 0, time < 0, (), rules())[0]
    )
    assert levels.tolist() == [0, 1, 2, 3, 3, *[4] * 4, *[5] * 8, *[6] * 16, *[7] * 7, 0, 1]


@pytest.mark.parametrize(("window", "earlier"), [(7 * DAY, 3), (6 * HOUR, 1)])
@pytest.mark.parametrize("sketched", range(5))
def test_activity_looks_back_to_the_hour_a_day_or_a_window_ago(window, earlier, sketched):
    user, time = np.zeros(5, np.uint64), (np.array([0.9, 1.1, 2, 20, 25.5]) * HOUR).astype(int)
    own = rules(attribution_window=timedelta(milliseconds=window))
    assert last_counts(user, time, sketched, own)[0] == earlier


@pytest.mark.parametrize(("first_hour", "wins"), [(1.4, 2), (1.6, 3)])
@pytest.mark.parametrize("sketched", range(4))
def test_frequency_looks_back_exactly_a_day(first_hour, wins, sketched):
    time = (np.array([first_hour, 2, 20, 25.5]) * HOUR).astype(int)
    own = rules(attribution_window=timedelta(days=7))
    assert last_counts(np.zeros(4, np.uint64), time, sketched, own)[1] == wins

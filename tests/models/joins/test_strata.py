import numpy as np

from bidlift.models.joins.aggregates import UNKNOWN_BID, ZERO_BID, step_of
from bidlift.models.joins.strata import STRATA, UNKNOWN_STRATUM, activity_of, stratum_of


def test_strata_are_five_steps_wide_on_both_sides_of_zero():
    strata = stratum_of(np.arange(-10, 10), np.zeros(20))
    assert np.unique(strata, return_counts=True)[1].tolist() == [5] * 4


def test_no_two_mixes_of_bid_and_activity_share_a_stratum():
    steps = [UNKNOWN_BID, ZERO_BID, *step_of(np.array([1e-99, 1, 1e99]))]
    strata = stratum_of(*np.meshgrid(steps, np.arange(8))).ravel().tolist()
    assert len(set(strata)) == 40 and min(strata) == UNKNOWN_STRATUM >= 0 and max(strata) < STRATA


def test_activity_is_the_doublings_of_the_earlier_bids():
    levels = activity_of(np.arange(40))
    assert levels.tolist() == [0, 1, 2, 3, 3, *[4] * 4, *[5] * 8, *[6] * 16, *[7] * 7]

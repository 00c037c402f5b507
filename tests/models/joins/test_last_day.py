"""The counts of a user's last day, against nested loops."""

from datetime import timedelta

import numpy as np
import pytest
from blocks import auction, auctions
from logs import DAY, HOUR, START, rules

from bidlift.models.joins.aggregates import ZERO_BID
from bidlift.models.joins.bid_win import (
    AFTER_A_GAP,
    AFTER_YESTERDAY,
    AGAIN_TODAY,
    HELD_OUT,
    LOST,
    WON,
)
from bidlift.models.joins.last_day import count_last_day, sketch

WEEK = rules(attribution_window=timedelta(days=7))


@pytest.mark.parametrize("sketched_hours", [0, 10, 40])
def test_counts_are_of_the_same_user_and_campaign_in_the_last_day(sketched_hours):
    rng = np.random.default_rng(0)
    outcomes = [(WON, 0), (LOST, 0), (LOST, ZERO_BID)]
    events = []
    for time in rng.choice(3 * DAY, 400, replace=False).tolist():
        arm, step = outcomes[rng.integers(3)]
        events.append(auction(time, rng.choice([*"uvw"]), "web", rng.choice([*"xy"]), arm, 0, step))
    every = auctions(*events)
    is_new = every.time >= START + sketched_hours * HOUR
    found = count_last_day(every[is_new], [sketch(every[~is_new])], WEEK)

    age = every.time[is_new, None] - every.time
    of_user = (every.key[is_new, None] == every.key) & (age > 0) & (age <= DAY)
    of_campaign = of_user & (every.label.codes[is_new, None] == every.label.codes)
    assert (found.bids == (of_campaign & (every.step != ZERO_BID)).sum(axis=1)).all()
    assert (found.wins == (of_campaign & (every.arm == WON)).sum(axis=1)).all()
    assert (found.auctions > of_user.sum(axis=1)).all()


@pytest.mark.parametrize("sketched", range(6))
def test_first_auction_of_a_day_knows_of_yesterday_and_of_a_change_of_arms(sketched):
    hours, arms = (1, 23, 47, 48, 97, 98), (WON, HELD_OUT, HELD_OUT, LOST, HELD_OUT, HELD_OUT)
    every = auctions(*(auction(at * HOUR, arm=arm) for at, arm in zip(hours, arms, strict=True)))
    other = auctions(auction(96 * HOUR, campaign="other"), auction(96 * HOUR, user="other"))
    found = count_last_day(every[sketched:], [sketch(every[:sketched]), sketch(other)], WEEK)
    visits = AFTER_A_GAP, AGAIN_TODAY, AFTER_YESTERDAY, AFTER_YESTERDAY, AFTER_A_GAP, AGAIN_TODAY
    assert tuple(found.visit) == visits[sketched:]
    assert found.switched.tolist() == [0, 1, 0, 1, 0, 0][sketched:]


@pytest.mark.parametrize(("own", "longest"), [(WEEK, DAY), (rules(), 5 * HOUR)])
def test_count_looks_back_a_day_or_as_long_as_auctions_are_kept(own, longest):
    three = auctions(auction(0), auction(1), auction(longest + 1))
    assert count_last_day(three, (), own).wins.tolist() == [0, 1, 1]

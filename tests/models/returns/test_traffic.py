import numpy as np
import pytest
from logs import DAY, HOUR, MINUTE, START, bid, learn, rules

from bidlift.models.rules.periods import NO_PERIODS

RULES = rules(round="6h", shards=1)


def every(step, start, end, context="web", **more):
    times = range(start + step // 2, end, step)
    return [bid(f"{context}{at}", at, f"u{at}", context, **more) for at in times]


def usual_day(bids, until, unusual=NO_PERIODS):
    [campaign] = learn(RULES, bids, until=until)[0]._campaigns.campaigns
    return campaign.traffic.usual_day(unusual, campaign.time_ms, len(campaign.contexts))


def by_day_only(days):
    """Six bids an hour, from 8 to 20 o'clock."""
    spans = [(day * DAY + 8 * HOUR, day * DAY + 20 * HOUR) for day in days]
    return [one for span in spans for one in every(10 * MINUTE, *span)]


@pytest.mark.parametrize(
    ("days", "until"),
    [
        ([0, 1, 2], 3 * DAY),
        ([0, 1], DAY + 14 * HOUR),
        ([0, 1], 9 * DAY),
        ([0, 3, 4], 5 * DAY),
        ([0], 3 * DAY),
    ],
    ids=["whole days", "cut at noon", "long over", "paused", "one day"],
)
def test_day_has_its_bids_wherever_the_log_ends(days, until):
    assert usual_day(by_day_only(days), until).offers == pytest.approx(72, rel=0.01)


def test_first_hours_stand_for_the_whole_day():
    assert usual_day(every(MINUTE, 0, 6 * HOUR), 6 * HOUR).offers == pytest.approx(1440, rel=0.04)


def test_only_the_last_week_counts_and_no_hour_of_a_gap():
    bids = (
        every(5 * MINUTE, 0, 2 * DAY)
        + every(HOUR, 2 * DAY, 7 * DAY)
        + every(HOUR, 7 * DAY + 12 * HOUR, 10 * DAY)
    )
    gap = START + np.array([[7 * DAY, 7 * DAY + 12 * HOUR]])
    assert usual_day(bids, 10 * DAY + HOUR, gap).offers == pytest.approx(24, rel=1e-3)


def test_zero_bids_are_no_traffic_unless_the_context_has_had_little_else():
    capped = every(HOUR, 0, 4 * DAY, "capped") + every(HOUR - MINUTE, 0, 4 * DAY, "capped", bid=0.0)
    raised = every(HOUR, 0, 2 * DAY, "raised") + every(HOUR, 2 * DAY, 4 * DAY, "raised", bid=5.0)
    day = usual_day([*capped, *every(HOUR, 0, 4 * DAY, "out", bid=0.0), *raised], 4 * DAY)
    assert day.bid == pytest.approx([2, 0, 5], abs=0.02)
    assert day.auctions == pytest.approx([24, 12, 24], rel=0.02)


def test_campaign_that_bids_zero_everywhere_has_no_recent_bid():
    bids = every(HOUR, 0, 2 * DAY) + every(HOUR, 2 * DAY, 4 * DAY, bid=0.0)
    assert usual_day(bids, 4 * DAY).bid == [0]

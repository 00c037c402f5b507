import numpy as np
import pytest
from logs import DAY, HOUR, MINUTE, START

from bidlift.models.base.hashing import mix
from bidlift.models.feeds.ends import Intake, Seen, lagging_streams, last_event_ms, skipped_days
from bidlift.models.feeds.id_sample import IdSample
from bidlift.models.feeds.timeline import Timeline
from bidlift.models.rules.periods import NO_PERIODS


def every(step, end, start=0, also=()):
    return Timeline.of(START + np.r_[np.arange(start + step, end + 1, step), also].astype(int))


def held(**timelines):
    ends = lagging_streams(timelines, last_event_ms(timelines.values()))
    return {stream: end - START for stream, end in ends.items()}


def test_stream_that_stops_early_holds_the_run_there_for_up_to_two_days():
    bids = every(MINUTE, 6 * DAY)
    assert held(bids=bids, wins=every(MINUTE, 5 * DAY)) == {"wins": 5 * DAY}
    assert held(bids=bids, wins=every(MINUTE, 3 * DAY)) == {"wins": 4 * DAY}
    assert held(bids=every(MINUTE, 20 * DAY), wins=every(MINUTE, 3 * DAY)) == {}


@pytest.mark.parametrize(("hours", "waits"), [(17, False), (23, True)])
def test_run_waits_only_where_twenty_events_should_have_come(hours, waits):
    orders = every(HOUR, 4 * DAY)
    assert bool(held(bids=every(MINUTE, 4 * DAY + hours * HOUR), conversions=orders)) == waits


@pytest.mark.parametrize("step", [MINUTE, HOUR], ids=["as read", "as stored"])
def test_run_does_not_wait_through_a_dead_night(step):
    days = (every(MINUTE, day * DAY + 22 * HOUR, day * DAY + 8 * HOUR) for day in range(3))
    orders = sum(days, Timeline.empty()).by(step)
    assert held(bids=every(MINUTE, 3 * DAY + 7 * HOUR), conversions=orders) == {}
    assert held(bids=every(MINUTE, 3 * DAY + 9 * HOUR), conversions=orders)


@pytest.mark.parametrize("ahead", [[2 * DAY], [900 * DAY], 900 * DAY + np.arange(15) * HOUR])
def test_strays_dated_ahead_move_no_end(ahead):
    whole, strays = every(MINUTE, 2 * DAY), every(MINUTE, DAY, also=ahead)
    assert held(bids=whole, wins=strays) == {"wins": DAY}
    assert last_event_ms([every(MINUTE, DAY), strays]) == START + DAY


def test_thin_streams_last_event_is_no_stray():
    assert last_event_ms([every(5 * HOUR, 200 * HOUR, also=[260 * HOUR])]) == START + 260 * HOUR


def test_files_that_are_read_again_are_recorded_once():
    seen = Seen().with_intake(Intake(usable=every(MINUTE, DAY + 30 * MINUTE)), START + 9 * DAY)
    again = Intake(usable=every(MINUTE, 2 * DAY, DAY), too_old=every(MINUTE, DAY))
    assert seen.with_intake(again, START + 9 * DAY).hours.total == 2 * 24 * 60


def reading(too_old=(), usable=()):
    """Of events that are given by their numbers. There are ten a minute."""
    parts = [
        (START + 6000 * np.array(some, np.int64), mix(np.array(some, np.uint64) + np.uint64(1)))
        for some in (usable, too_old)
    ]
    return Intake(*(Timeline.of(at) for at, _ in parts), *(IdSample.of(*own) for own in parts))


def having_read(*parts):
    return Seen().with_intake(
        sum((reading(usable=own) for own in parts), Intake()), START + 9 * DAY
    )


OLD, NEW = np.arange(14_400), np.arange(14_400) + 3 * 14_400
EARLY, LATE = OLD[OLD % 5 < 3], OLD[OLD % 5 >= 3]


@pytest.mark.parametrize(
    ("seen", "again", "lost"),
    [
        (having_read(EARLY, LATE), OLD, 0),
        (having_read(OLD), LATE, 0),
        (having_read(OLD), np.tile(OLD, 3), 0),
        (having_read(NEW), OLD, 14_400),
        (having_read(EARLY), LATE, 5760),
        (having_read(EARLY), OLD, pytest.approx(5760, rel=0.2)),
        (Seen(Timeline.empty(), START + 3 * DAY, 40_000), OLD, 0),
        (Seen(Timeline.empty(), START + 3 * DAY, 1000), OLD, 14_400),
    ],
    ids=[
        "counted",
        "part of what was counted",
        "overlapping exports",
        "never given",
        "a late part",
        "a late part in a glob",
        "unrecorded",
        "more than ever came",
    ],
)
def test_old_events_are_lost_only_if_plainly_never_counted(seen, again, lost):
    intake = reading(again, NEW)
    assert seen.never_counted(intake, NO_PERIODS).total == lost
    assert not seen.never_counted(intake, np.array([[START - 1, START + DAY]]))


def test_orders_that_all_come_days_after_the_last_bid_are_no_strays():
    orders = every(HOUR, 6 * DAY, 5 * DAY)
    assert last_event_ms([every(1000, DAY), orders], 2 * DAY) == START + 6 * DAY


def without(days, step=10 * MINUTE):
    """Three weeks of a stream, but for those days."""
    times = np.arange(step // 2, 21 * DAY, step)
    return Timeline.of(START + times[~np.isin(times // DAY, days)])


@pytest.mark.parametrize(
    ("no_bids", "no_orders", "since", "skipped"),
    [
        ([9], [9], 0, [[9, 10]]),
        ([2], [2], 0, [[2, 3]]),
        ([16, 17], [16, 17], 16, [[16, 18]]),
        ([9], [9], 11, []),
        ([9, 10], [], 0, []),
        ([5, 6, 12, 13, 19], [5, 6, 12, 13, 19], 0, []),
    ],
    ids=["a day", "in the first week", "two", "passed before", "a pause", "weekends off"],
)
def test_day_is_skipped_if_no_stream_has_it_and_other_weeks_do(no_bids, no_orders, since, skipped):
    timelines = {"bids": without(no_bids), "conversions": without(no_orders, HOUR // 2)}
    found = skipped_days(timelines, START + since * DAY, NO_PERIODS)
    assert ((found - START) / DAY).tolist() == skipped
    assert not len(skipped_days(timelines, START + since * DAY, found - 1))

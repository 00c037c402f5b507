import random

import pytest

from bidlift.pipeline.live.watermark import Watermark

START = 1_000_000
SLACK = 500
LEASE = 10_000


def idle(watermark, start, end):
    for sent in range(start, end + 1, 500):
        watermark.answered(sent, None)


def running():
    watermark = Watermark(SLACK, LEASE, caught_up_ms=START)
    idle(watermark, START, START + 5000)
    return watermark


def test_idle_subscription_follows_the_wall_clock_by_the_slack():
    assert running().time_ms == START + 5000 - SLACK - 1


def test_nothing_is_vouched_for_until_the_backlog_at_the_start_is_read():
    watermark = Watermark(SLACK, LEASE, caught_up_ms=START)
    for step in range(100):
        watermark.answered(START + 100 * step, oldest_ms=1000 * step)
    assert watermark.time_ms == 0
    idle(watermark, START + 10_000, START + 11_000)
    assert watermark.time_ms > START + 10_000


def test_reader_that_falls_behind_holds_the_clock_at_its_oldest_recent_message():
    watermark = running()
    for sent, oldest in [(20_000, 7000), (20_300, 6000), (20_600, 8000)]:
        watermark.answered(START + sent, START + oldest)
    assert watermark.time_ms == START + 6000 - 1


def test_failure_holds_the_clock_until_a_lease_has_run_out():
    watermark = running()
    before = watermark.time_ms
    watermark.failed(START + 6000)
    idle(watermark, START + 6000, START + 6000 + LEASE)
    assert watermark.time_ms == before
    idle(watermark, START + 6500 + LEASE, START + 7000 + LEASE)
    assert watermark.time_ms > START + 6000 + LEASE


def test_pulls_that_always_time_out_leave_the_clock_a_lease_behind_but_moving():
    watermark = running()
    for sent in range(START + 6000, START + 100_001, 2000):
        watermark.timed_out(sent, sent + 2000)
    assert LEASE < START + 100_000 - watermark.time_ms < 2 * LEASE


@pytest.mark.parametrize("seed", range(20))
def test_never_overtakes_a_message_through_bursts_outages_and_lost_answers(seed):
    rng = random.Random(seed)
    watermark = Watermark(SLACK, LEASE, caught_up_ms=START)
    queue, leased, outage_ends = [], [], 0
    for now in range(START, START + 400_000, 100):
        troubled = now < START + 300_000
        queue += [now] * (200 if troubled and rng.random() < 0.003 else rng.randrange(2))
        # A lease that runs out puts its message behind the whole backlog.
        queue += [published for published, ends in leased if ends <= now]
        leased = [(published, ends) for published, ends in leased if ends > now]
        if now < outage_ends:
            watermark.failed(now)
            continue
        pulled, queue = queue[:3], queue[3:]
        if troubled and rng.random() < 0.002:
            leased += [(published, now + LEASE) for published in pulled]
            outage_ends = now + rng.choice([0, 30_000])
            watermark.failed(now)
        else:
            watermark.answered(now, min(pulled, default=None))
        assert all(watermark.time_ms < one for one in queue + [one for one, _ in leased])
    assert watermark.time_ms > START + 399_000

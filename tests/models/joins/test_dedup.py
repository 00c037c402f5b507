from itertools import permutations

import numpy as np
import pytest
from blocks import conversions, decided, gathered, rows, step_through
from logs import DAY, HOUR, START, conversion, rules

from bidlift.models.base.inbox import Inbox
from bidlift.models.events.blocks import Conversions
from bidlift.models.joins.dedup import ConversionDeduplicator, SeenIds, first_occurrences

OPEN, REFUNDABLE = 5 * HOUR, 90 * DAY + 2 * HOUR


def counted(seen, ids, arrival, horizon=10):
    ids = np.array(ids, np.uint64)
    return first_occurrences(seen, ids, np.array(arrival), np.zeros_like(ids), horizon)


def passed_on(events, *times):
    records = step_through(ConversionDeduplicator(), [conversions(*events)], *times)
    passed = gathered(Conversions, records)
    return passed[~passed.is_probe], decided("conversions", records)


@pytest.mark.parametrize("batches", [1, 7])
def test_id_counts_unless_it_counted_within_the_horizon_as_a_loop_finds(batches):
    rng = np.random.default_rng(0)
    ids, arrival = rng.integers(1, 9, 400), np.sort(rng.integers(0, 300, 400))
    expected = []
    for id, at in zip(ids, arrival, strict=True):
        if not any(id == other and at - then <= 10 for other, then in expected):
            expected.append((id, at))
    seen, found = SeenIds.empty(), []
    for batch in map(rng.permutation, np.array_split(np.arange(400), batches)):
        kept, new = counted(seen, ids[batch], arrival[batch])
        seen = SeenIds.concat([seen, new]).sorted()
        found += zip(ids[batch[kept]], arrival[batch[kept]], strict=True)
    assert sorted(found) == sorted(expected) == list(zip(seen.id, seen.arrival, strict=True))


def test_copy_stamped_before_the_one_that_counted_is_still_a_copy():
    _, seen = counted(SeenIds.empty(), [1, 2], [50, 50])
    kept, _ = counted(seen, [1, 2], [40, 39])
    assert kept.tolist() == [1]


@pytest.mark.parametrize("change", [{"value": 3.0}, {"key": "v"}, {"campaign": "x"}, {"time": 1}])
def test_order_of_rows_does_not_decide_between_copies_that_arrive_together(change):
    one = conversion("u", 0, id="c")
    first, second = (
        rows(passed_on(events, 0)[0], "value", "key", "campaign", "time")
        for events in permutations([one, one | change])
    )
    assert first == second and len(first) == 1


@pytest.mark.parametrize("times", [[2 * OPEN], [0, OPEN, 2 * OPEN]])
def test_conversion_is_a_duplicate_for_the_window_and_the_lateness(times):
    block, fates = passed_on([conversion("u", at, id="c") for at in (0, OPEN, OPEN + 1)], *times)
    assert rows(block, "time") == [(0,), (OPEN + 1,)]
    assert fates == {"duplicate": 1}


def test_conversions_with_no_id_all_count():
    block, fates = passed_on([conversion("u", 0)] * 3, 0)
    assert (len(block), fates) == (3, {})


@pytest.mark.parametrize("first_step", [0, HOUR], ids=["still waiting", "counted"])
def test_conversions_with_no_id_that_are_read_again_count_as_in_one_reading(first_step):
    stage, same = ConversionDeduplicator(), conversion("u", HOUR)
    others = [conversion("v", HOUR), conversion("u", HOUR + 1), conversion("u", HOUR, value=77)]
    inbox, records = Inbox(), []
    for events, now in ([same] * 2, first_step), ([*others, *[same] * 3], 2 * HOUR):
        inbox.records.append(conversions(*events))
        records += stage.step(inbox, START + now, rules())
    assert (~gathered(Conversions, records).is_probe).sum() == 6
    assert decided("conversions", records) == {"duplicate": 2}


@pytest.mark.parametrize(("now", "remembered"), [(REFUNDABLE, 1), (REFUNDABLE + 1, 0)])
def test_order_is_forgotten_once_no_copy_or_refund_of_it_can_come(now, remembered):
    stage = ConversionDeduplicator()
    step_through(stage, [conversions(conversion("u", 0, id="c"))], now)
    assert len(stage.known) == remembered

from datetime import timedelta
from functools import partial

import pytest
from blocks import bids, rows, wins
from logs import HOUR, START, bid, rules, win

from bidlift.models.base.inbox import Inbox, Unopened
from bidlift.models.events.blocks import Bids, Wins


def test_rows_are_taken_once_from_every_block_when_they_have_arrived():
    inbox = Inbox([bids(bid("a", 6), bid("b", 5)), bids(bid("c", 1))])
    assert rows(inbox.take(Bids, START + 5), "arrival") == [(1,), (5,)]
    assert len(inbox.take(Bids, START + 5)) == 0
    assert rows(inbox.take(Bids, START + 6), "arrival") == [(6,)]
    assert inbox.records == []


def test_row_is_due_by_its_arrival_and_not_by_its_own_time():
    assert len(Inbox([bids(bid("a", 0, late=9))]).take(Bids, START + 8)) == 0


def test_records_of_other_kinds_wait():
    inbox = Inbox([wins(win("a", 2)), "not a block", bids(bid("a", 1))])
    assert rows(inbox.take(Bids, START + 9), "arrival") == [(1,)]
    assert rows(inbox.take(Wins, START + 9), "arrival") == [(2,)]
    assert inbox.records == ["not a block"]


def test_kind_that_is_absent_gives_an_empty_block_of_that_kind():
    taken = Inbox().take(Wins, START)
    assert (type(taken), len(taken)) == (Wins, 0)


def on_disk(hours, opened):
    """A bid in each of those hours, in a file that is said to hold 20 MB."""
    inbox = Inbox()
    for hour in hours:
        block = bids(bid("a", hour * HOUR + 1))
        discard = partial(opened.append, hour)
        inbox.unopened.append(Unopened(int(block.arrival[0]), 20 << 20, [block].copy, discard))
    return inbox


def test_slice_opens_all_that_is_due_by_its_end_and_nothing_later():
    opened, progress, taken = [], [], []
    inbox = on_disk([4, 0, 5, 1, 2, 1, 3], opened)
    inbox.on_progress = progress.append
    for until_ms in inbox.slices(0, START + 9 * HOUR, rules(max_lateness=timedelta(hours=1))):
        taken.append(((until_ms - START) // HOUR, len(inbox.take(Bids, until_ms)), len(opened)))
    assert taken == [(2, 3, 3), (4, 2, 5), (9, 2, 7)]
    assert progress == pytest.approx([3 / 7, 5 / 7])


def test_slices_are_no_shorter_than_a_quarter_of_the_window():
    own = rules(attribution_window=timedelta(hours=16), max_lateness=timedelta(0))
    ends = on_disk(range(10), []).slices(0, START + 12 * HOUR, own)
    assert [(end - START) // HOUR for end in ends] == [5, 12]


def test_no_slice_ends_at_a_time_that_the_stage_has_passed():
    ends = on_disk(range(12), []).slices(START + 7 * HOUR, START + 12 * HOUR, rules())
    assert [(end - START) // HOUR for end in ends] == [9, 11, 12]


def test_peek_sees_what_is_unopened_and_leaves_it_so():
    inbox = on_disk([0, 1, 2], opened := [])
    assert (len(list(inbox.peek(Bids))), opened, inbox.records) == (3, [], [])

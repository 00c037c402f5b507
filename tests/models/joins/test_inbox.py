from blocks import bids, rows, wins
from logs import START, bid, win

from bidlift.models.joins.events import Bids, Wins
from bidlift.models.joins.inbox import Inbox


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

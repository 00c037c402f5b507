import pytest
from blocks import bids, decided, gathered, step_through, wins
from logs import HOUR, MINUTE, bid, win

from bidlift.models.events.notes import Notes
from bidlift.models.joins.aggregates import Totals
from bidlift.models.joins.bid_win import BidWinJoin


@pytest.mark.parametrize(
    "times", [[3 * HOUR], range(0, 3 * HOUR, 4 * MINUTE)], ids=["once", "often"]
)
@pytest.mark.parametrize("minutes", [0, 5, 10, 11, 59])
def test_first_bill_is_the_spend_before_or_after_the_auction_settles(minutes, times):
    notices = [win("a", 0, float("nan")), win("b", 0, float("nan"))]
    notices += [win("a", minutes * MINUTE + n, 1.5 + n / 10) for n in range(2)]
    stage = BidWinJoin()
    records = step_through(stage, [bids(bid("a", 0), bid("b", 0)), wins(*notices)], *times)
    totals = gathered(Totals, records)
    sums = [getattr(totals, name).sum() for name in ("auctions", "wins", "spend", "cost")]
    assert sums == [2, 2, 1.5, 3.5]
    assert decided("wins", records) == {"matched": 2, "duplicate": 2}
    notes = Notes.total(one for one in records if isinstance(one, Notes))
    counts = dict(zip(notes.keys, notes.counts, strict=True))
    assert (counts["wins", "priced"], counts["wins", "prices", "unknown"]) == (1, 1)
    assert not stage.unpriced

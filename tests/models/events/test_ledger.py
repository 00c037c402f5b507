import pytest
from logs import nonzero

from bidlift.models.events.ledger import ENTRIES, Ledger


@pytest.mark.parametrize(
    ("stream", "fate"), [("bids", "pending"), ("wins", "pending"), ("conversions", "unattributed")]
)
def test_event_is_undecided_from_when_it_is_read_until_it_is_given_a_fate(stream, fate):
    read = Ledger.reading(stream, 6)
    decided = read + Ledger.deciding(stream, duplicate=1, rejected=2)
    assert nonzero(read.lines())[stream] == {"read": 6, fate: 6}
    assert nonzero(decided.lines())[stream] == {"read": 6, fate: 3, "duplicate": 1, "rejected": 2}


def test_negative_decision_takes_one_back():
    ledger = Ledger.reading("conversions", 2) + Ledger.deciding("conversions", attributed=2)
    ledger += Ledger.deciding("conversions", attributed=-1)
    line = {"read": 2, "attributed": 1, "unattributed": 1}
    assert nonzero(ledger.lines()) == {"bids": {}, "wins": {}, "conversions": line}


def test_fate_of_another_stream_is_refused():
    with pytest.raises(ValueError):
        Ledger.deciding("bids", matched=1)


def test_lines_make_a_ledger_again_with_zero_for_what_they_omit():
    lines = {"bids": {"read": 3, "won": 2, "lost": 1}, "wins": {"read": 2, "matched": 2}}
    assert nonzero(Ledger.of_lines(lines).lines()) == lines | {"conversions": {}}


def test_counts_stand_in_the_order_that_stored_ledgers_have():
    assert [f"{stream}.{fate}" for stream, fate in ENTRIES] == [
        *("bids.read", "bids.won", "bids.lost", "bids.pending", "bids.duplicate", "bids.rejected"),
        *("wins.read", "wins.matched", "wins.pending", "wins.duplicate", "wins.rejected"),
        *("conversions.read", "conversions.attributed", "conversions.unattributed"),
        *("conversions.duplicate", "conversions.rejected", "conversions.pending"),
        *("bids.filtered", "wins.filtered", "conversions.filtered"),
    ]

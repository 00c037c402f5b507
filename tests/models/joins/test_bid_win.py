from itertools import permutations

import pytest
from blocks import TIMEOUT, bids, decided, gathered, rows, step_through, wins
from logs import DAY, HOUR, MINUTE, awkward_log, bid, brute_force, nonzero, rules, win

from bidlift.models.events.letters import Letters
from bidlift.models.events.notes import Notes
from bidlift.models.joins.aggregates import EXACT, RivalBids, Totals, WinMatches
from bidlift.models.joins.bid_win import (
    HELD_OUT,
    LOST,
    UNPRICED,
    WON,
    Auctions,
    BidWinJoin,
)

NAN = float("nan")


def settle(offers, notices, *times):
    return step_through(BidWinJoin(), [bids(*offers), wins(*notices)], *times or [DAY])


def arms(records):
    return [arm for _, arm in rows(gathered(Auctions, records), "time", "arm")]


def reasons(records):
    return [why for one in records if isinstance(one, Letters) for why in one.reason.to_pylist()]


def test_wins_settle_no_sooner_than_losses_one_timeout_after_the_bid():
    log = [bid("a", 0), bid("b", -7, context="app", late=7)], [win("a", 5)]
    assert arms(settle(*log, TIMEOUT - 1)) == []
    settled = rows(gathered(Auctions, settle(*log, TIMEOUT)), "label", "arm", "time", "arrival")
    assert settled == [("app", LOST, -7, TIMEOUT), ("web", WON, 0, TIMEOUT)]


@pytest.mark.parametrize("lag", [-TIMEOUT, -1, 0, TIMEOUT])
def test_win_within_a_timeout_before_or_after_its_bid_joins(lag):
    records = settle([bid("a", 0)], [win("a", lag)], -1, 0, TIMEOUT)
    assert (arms(records), decided("wins", records)) == ([WON], {"matched": 1})


@pytest.mark.parametrize(
    ("lag", "reason"),
    [(-TIMEOUT - 1, "no bid"), (TIMEOUT + 1, "the win came"), (HOUR + 1, "no bid")],
)
def test_win_further_from_its_bid_is_rejected_with_the_reason(lag, reason):
    records = settle([bid("a", 0)], [win("a", lag)], TIMEOUT, DAY)
    assert (arms(records), decided("wins", records)) == ([LOST], {"rejected": 1})
    assert [words.startswith(reason) for words in reasons(records)] == [True]


def test_win_with_no_bid_waits_a_timeout_for_it():
    assert reasons(settle([], [win("a", 0)], TIMEOUT - 1)) == []
    assert len(reasons(settle([], [win("a", 0)], TIMEOUT))) == 1


@pytest.mark.parametrize("loss_at", [1, 3])
def test_win_beats_a_loss_notice_whichever_comes_first(loss_at):
    records = settle([bid("a", 0)], [win("a", 2), win("a", loss_at, won=False)])
    assert (arms(records), decided("wins", records)) == ([WON], {"matched": 1, "duplicate": 1})


def test_loss_notice_tells_the_rival_bid_and_costs_nothing():
    records = settle([bid("a", 0)], [win("a", 1, price=3.0, won=False) | {"min_to_win": 3.0}])
    assert rows(gathered(Totals, records), "wins", "spend") == [(0, 0)]
    assert rows(gathered(RivalBids, records), "side") == [(EXACT,)]


def test_of_two_copies_of_a_win_the_one_with_a_price_counts():
    for notices in permutations([win("a", 1, price=NAN), win("a", 1, price=1.5)]):
        assert rows(gathered(Totals, settle([bid("a", 0)], notices)), "wins", "spend") == [(1, 1.5)]


@pytest.mark.parametrize("change", [{"context": "app"}, {"bid": 3.0}, {"user_id": "v"}])
def test_order_of_rows_does_not_decide_between_copies_of_a_bid(change):
    first, second = (
        rows(gathered(Totals, records), "label", "offered")
        + rows(gathered(Auctions, records), "key")
        for records in (settle(o, []) for o in permutations([bid("a", 0), bid("a", 0) | change]))
    )
    assert first == second and len(first) == 2


@pytest.mark.parametrize("cuts", [(), (0,), (TIMEOUT - 1,)])
@pytest.mark.parametrize(("context", "shared"), [("web", 0), ("app", 1)])
def test_other_bid_under_an_open_bids_id_is_noted_however_time_is_cut(cuts, context, shared):
    records = settle([bid("a", 0), bid("a", TIMEOUT, context=context)], [], *cuts, DAY)
    notes = Notes.total([one for one in records if isinstance(one, Notes)])
    assert dict(zip(notes.keys, notes.counts, strict=True)).get(("bids", "shared_id"), 0) == shared
    assert decided("bids", records) == {"lost": 1, "duplicate": 1}


def test_held_out_bid_has_its_own_arm_even_with_a_notice():
    offers = [bid("a", 0, holdout=True), bid("b", 1, holdout=True)]
    assert arms(settle(offers, [win("b", 2)])) == [HELD_OUT, HELD_OUT]


def test_bid_with_no_user_is_counted_but_not_followed():
    records = settle([bid("a", 0, user=None)], [win("a", 1)])
    assert (arms(records), decided("bids", records)) == ([], {"won": 1})


def test_matches_count_wins_alone_at_the_time_when_they_were_decided():
    notices = [win("a", 5), win("orphan", HOUR), win("lost orphan", HOUR, won=False)]
    offers = [bid("a", 0), bid("late", 2 * HOUR)]
    matches = gathered(WinMatches, settle(offers, [*notices, win("late", 3 * HOUR)]))
    expected = [(TIMEOUT, 1, 0), (HOUR + TIMEOUT, 0, 1), (3 * HOUR, 0, 1)]
    assert rows(matches, "arrival", "matched", "unmatched") == expected


def test_ties_spread_over_the_range_that_sampling_takes_them_to_have():
    ties = gathered(Auctions, settle([bid(f"a{n}", 0) for n in range(200)], [])).tie / 2**31
    assert 0 <= ties.min() < 0.05 and 0.95 < ties.max() < 1


def test_nothing_is_kept_once_no_copy_can_come():
    stage = BidWinJoin()
    step_through(stage, [bids(bid("a", 0)), wins(win("a", 0), win("orphan", 0))], HOUR + 1)
    assert [len(block) for name, block in vars(stage).items() if name != "time_ms"] == [0] * 5


@pytest.mark.parametrize("step", [DAY, 18 * MINUTE])
@pytest.mark.parametrize("seed", range(3))
def test_fates_and_spend_equal_a_brute_force_join_however_time_is_cut(seed, step):
    offers, notices, _ = awkward_log(seed, rules())
    ledger, totals = brute_force(rules(), offers, notices, [], DAY)
    records = settle(offers, notices, *range(step, 10 * HOUR, step), DAY)
    for stream, read in ("bids", len(offers)), ("wins", len(notices)):
        assert decided(stream, records) | {"read": read} == nonzero(ledger)[stream]
    spend = sum(row[3] for row in totals.values())
    assert gathered(Totals, records).spend.sum() == pytest.approx(spend)


def test_discount_is_how_far_the_price_of_a_win_lay_under_our_bid_in_sixteenths():
    offers = [bid(name, at, bid=2.0) for at, name in enumerate("abcde")]
    notices = [
        win(name, 9, price) for name, price in zip("abcd", [2, 1.45, 0.01, NAN], strict=True)
    ]
    settled = rows(gathered(Auctions, settle(offers, notices)), "time", "discount")
    assert [discount for _, discount in settled] == [0, 4, 15, UNPRICED, UNPRICED]

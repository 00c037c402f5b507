"""Broken feeds beside their clean twins. benchmarks/feeds.py measures the same over many seeds."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from shops import SMALL, at, changed, follow, losing, warnings_of

from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.durations import DAY_MS
from bidlift.simulation.markets.events import DelayQueue
from bidlift.simulation.study.feeds import SOUND, during

RULES = SMALL.rules(round=timedelta(hours=6))
LOGS = SMALL.logs(0)
THIN = replace(SMALL, auctions=300, background=20, effect=0.2)


@pytest.fixture(scope="module")
def clean():
    return follow(LOGS, RULES, [6])[0]


def assert_gaps(found, *expected, hours=2):
    assert [gap[0] for gap in found] == [gap[0] for gap in expected]
    assert np.allclose([gap[1:] for gap in found], [gap[1:] for gap in expected], atol=hours / 24)


def assert_same_lift(tables, twin):
    """Twins differ by the data that one lacks, so by less than the error of either."""
    assert tables.lift[:-1].mean() == pytest.approx(twin.lift[:-1].mean(), abs=twin.lift_sd[0])


@pytest.mark.parametrize("kept", [0, pytest.param(0.05, marks=pytest.mark.slow), 0.2])
@pytest.mark.parametrize("stream", ["wins", "conversions"])
def test_gap_holds_the_bids_warns_and_leaves_the_lift(stream, kept, clean):
    logs = losing(LOGS, stream, 2.5, 4.5, kept)
    before, inside, after, gaps = follow(logs, RULES, [2.5, 4, 6])
    assert_gaps(gaps, (stream, 2.5, 4.5))
    assert warnings_of(inside) == {f"{stream}_gap"} and not warnings_of(after)
    assert inside.choices.tolist() == before.choices.tolist() != after.choices.tolist()
    assert inside.evidence.totals[0, 0] > before.evidence.totals[0, 0]
    assert_same_lift(after, clean)
    assert after.evidence.rival == pytest.approx(clean.evidence.rival, abs=0.05)


@pytest.mark.parametrize(
    "half_life", [pytest.param(None, marks=pytest.mark.slow), timedelta(days=2)]
)
def test_what_was_learned_before_a_gap_of_wins_was_found_is_taken_back(half_life):
    rules = THIN.rules(round=timedelta(hours=1), half_life=half_life)
    logs = losing(THIN.logs(0), "wins", 4, 6)
    doubted, found, gaps = follow(logs, rules, [4.25, 5.5])
    assert not warnings_of(doubted) and warnings_of(found) == {"wins_gap"}
    assert_gaps(gaps, ("wins", 4, 5.5))
    start = gaps[0][1] + rules.timeout_ms / DAY_MS
    before, _ = follow(logs, rules, [start])

    def followed(tables, day):
        return tables.evidence.followed * rules.left_after(at(5.5) - at(day))

    assert followed(doubted, 4.25).sum() > followed(before, start).sum() + 5
    assert followed(found, 5.5) == pytest.approx(followed(before, start), abs=1e-3)
    assert found.evidence.rival == pytest.approx(before.evidence.rival, abs=0.12)


@pytest.mark.slow
def test_orders_that_trickled_in_before_their_gap_was_found_are_taken_back():
    shop = replace(THIN, auctions=1000, background=100)
    rules, logs = shop.rules(round=timedelta(hours=1)), shop.logs(0)
    trickle, gaps = follow(losing(logs, "conversions", 4, 6, 0.15), rules, [5.5])
    silent = changed(
        logs.conversions, "arrival", lambda own, day: own + (day > gaps[0][1]) * 10**10
    )
    silence, _ = follow(logs._replace(conversions=silent), rules, [5.5])
    assert trickle.evidence.totals[:, 2].sum() > silence.evidence.totals[:, 2].sum()
    assert trickle.evidence.means == pytest.approx(silence.evidence.means, rel=1e-6)


def test_other_wins_that_a_gap_hides_still_count_under_sticky_prices():
    shop = replace(SMALL, sticky=0.7, auctions_per_user=12, effect=0.3)
    logs = shop.logs(0)
    whole, broken = (follow(own, RULES, [6])[0] for own in (logs, losing(logs, "wins", 2, 4)))
    others = [tables.evidence.interference.mean() - 1 for tables in (whole, broken)]
    assert others[0] > 0.8 and others[1] == pytest.approx(others[0], rel=0.2)
    # The gap and the day after it are half of the log, so the twin's error is the larger one.
    assert_same_lift(whole, broken)


def delayed_until(start, end):
    def delay(arrival, day):
        return np.where((day > start) & (day <= end), at(end) + 1, arrival)

    return LOGS._replace(conversions=changed(LOGS.conversions, "arrival", delay))


def test_orders_that_come_late_close_their_gap_and_count(clean):
    inside, after, gaps = follow(delayed_until(3, 3.75), RULES, [3.5, 6])
    assert warnings_of(inside) == {"conversions_gap"} and gaps == []
    assert after.evidence.totals == pytest.approx(clean.evidence.totals)
    assert after.lift == pytest.approx(clean.lift, rel=0.01)


def test_gap_stays_where_its_orders_came_later_than_max_lateness(clean):
    after, gaps = follow(delayed_until(2, 4.5), RULES, [6])
    assert_gaps(gaps, ("conversions", 2, 3.5))
    assert_same_lift(after, clean)


def test_pause_is_a_gap_of_bids_alone():
    logs = losing(losing(LOGS, "bids", 3, 5), "wins", 3, 5)
    after, gaps = follow(logs, RULES, [6])
    assert_gaps(gaps, ("bids", 3, 5))
    assert not warnings_of(after)


def test_round_that_is_done_again_is_no_gap():
    *_, last, gaps = follow(LOGS, RULES, [3, 3, 3, 3, 3.25])
    assert gaps == [] and not warnings_of(last)


def test_silence_after_a_replays_last_bid_is_no_gap():
    tables, gaps = follow(losing(losing(LOGS, "bids", 4, 6), "wins", 4, 6), RULES, [20])
    assert gaps == [] and not warnings_of(tables)


@pytest.mark.parametrize("stream", ["wins", "conversions"])
def test_lasting_change_holds_the_bids_for_three_days(stream):
    held, after, gaps = follow(losing(LOGS, stream, 2, 9, 0.1), RULES, [4.75, 6])
    assert_gaps(gaps, (stream, 2, 5))
    assert f"{stream}_gap" not in warnings_of(after) and (after.bid != held.bid).any()


@pytest.mark.parametrize("name", SOUND)
@pytest.mark.slow
def test_hard_day_is_no_gap_of_wins_or_orders(name):
    shop = replace(SOUND[name], days=6)
    tables, gaps = follow(shop.logs(0), RULES, [6])
    assert {gap[0] for gap in gaps} <= {"bids"} and not warnings_of(tables)


def test_rivals_who_price_us_out_are_no_gap_where_each_loss_has_its_notice():
    logs = replace(SMALL, prices=during(3, 9, 10), bid_spread=0.03).logs(0)
    bids, won = (
        logs.bids,
        np.isin(logs.bids["auction_id"].to_pylist(), logs.wins["auction_id"].to_pylist()),
    )
    notices = bids.select(["auction_id", "time", "arrival"]).append_column("won", [won])
    for name in "price", "min_to_win":
        notices = notices.append_column(name, [np.full(len(bids), np.nan)])
    assert [gap[0] for gap in follow(logs, RULES, [5])[1]] == ["wins"]
    assert follow(logs._replace(wins=notices), RULES, [5])[1] == []


@pytest.mark.slow
def test_budget_counts_wins_whose_notices_were_lost():
    rules = SMALL.rules(daily_budget=10)
    days = [3.25, 3.5, 3.75]
    *whole, _ = follow(LOGS, rules, days)
    *broken, _ = follow(losing(LOGS, "wins", 2.9, 5, 0.05), rules, days)
    paces = [[tables.pace[0] for tables in own] for own in (whole, broken)]
    assert paces[0][0] > 0 and paces[0][-1] < 0.7 * paces[0][0]
    assert paces[1] == pytest.approx(paces[0], abs=0.15 * paces[0][0])


def test_excluded_auctions_are_counted_and_teach_nothing(clean):
    spoiled = losing(LOGS, "wins", 2, 3.5, 0.6)
    rules = replace(RULES, exclude="2026-01-03/2026-01-04T12:00")
    tables, gaps = follow(spoiled, rules, [6])
    without, _ = follow(losing(losing(LOGS, "wins", 2, 3.5), "bids", 2, 3.5), RULES, [6])
    assert gaps == [] and tables.evidence.totals[:, 0].sum() == clean.evidence.totals[:, 0].sum()
    assert tables.evidence.followed == pytest.approx(without.evidence.followed)
    assert_same_lift(tables, clean)


def test_orders_in_excluded_times_teach_nothing_for_earlier_auctions(clean):
    cents = changed(LOGS.conversions, "value", lambda value, day: value * during(3, 4, 100)(day))
    rules = replace(RULES, exclude="2026-01-04/2026-01-05")
    spoiled, sound = (
        follow(own, rules, [6])[0] for own in (LOGS._replace(conversions=cents), LOGS)
    )
    assert not warnings_of(spoiled) and spoiled.lift == pytest.approx(sound.lift, rel=0.01)
    assert_same_lift(spoiled, clean)


def test_exclude_that_comes_after_its_time_changes_nothing(clean):
    learner, queue = Learner(RULES), DelayQueue()
    learner.advance(*queue.deliver(LOGS, at(4)), at(4))
    learner.rules = replace(RULES, exclude="2026-01-03/2026-01-04")
    later = queue.deliver(type(LOGS)(*(table.slice(0, 0) for table in LOGS)), at(6))
    assert learner.advance(*later, at(6)).lift == pytest.approx(clean.lift, rel=0.01)


def test_wins_that_a_gap_of_bids_orphaned_are_in_doubt_until_it_is_excluded():
    tables, gaps = follow(losing(LOGS, "bids", 3, 4), RULES, [5])
    assert [gap[0] for gap in gaps] == ["bids"] and warnings_of(tables) == {"unmatched_wins"}
    rules = replace(RULES, exclude="2026-01-04/2026-01-05T00:01")
    assert not warnings_of(follow(losing(LOGS, "bids", 3, 4), rules, [5])[0])

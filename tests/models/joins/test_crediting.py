import pytest
from blocks import TIMEOUT, auction, auctions, conversions, rows
from logs import HOUR, MINUTE, conversion, rules

from bidlift.models.joins.bid_win import LOST
from bidlift.models.joins.crediting import credit, credit_before, pair_up


def credits(settled, orders, attribution="every_auction"):
    blocks, own = (auctions(*settled), conversions(*orders)), rules(attribution=attribution)
    return credit(*blocks, pair_up(*blocks, own), own)


@pytest.mark.parametrize(
    ("delay", "pairs"), [(-MINUTE - 1, 0), (-MINUTE, 1), (3 * HOUR, 1), (3 * HOUR + 1, 0)]
)
def test_window_runs_from_the_skew_before_an_auction_to_its_length_after(delay, pairs):
    assert len(credits([auction(0)], [conversion("u", delay)])) == pairs


def test_conversion_goes_to_its_own_user_in_its_campaign_or_in_all_if_it_names_none():
    settled = [auction(0, "u", "ux", "x"), auction(1, "u", "uy", "y"), auction(2, "v", "vx", "x")]
    orders = [conversion("u", HOUR, 1, campaign="x"), conversion("u", HOUR, 2)]
    assert rows(credits(settled, orders), "value", "label") == [(1, "ux"), (2, "ux"), (2, "uy")]


def test_credit_arrives_once_the_auction_has_settled_and_the_conversion_has_come():
    found = credits([auction(0)], [conversion("u", 5), conversion("u", 6, late=HOUR)])
    assert rows(found, "settled", "arrival") == [(TIMEOUT, TIMEOUT), (TIMEOUT, HOUR + 6)]


def test_every_auction_counts_and_the_latest_in_each_context_is_its_first():
    settled = [auction(0), auction(1, context="app"), auction(2, arm=LOST)]
    found = credits(settled, [conversion("u", HOUR)])
    assert rows(found, "settled", "counted", "first", "siblings") == [
        (TIMEOUT, 1, 0, 2),
        (TIMEOUT + 1, 1, 1, 1),
        (TIMEOUT + 2, 1, 1, 0),
    ]


def test_last_auction_counts_won_or_lost_and_last_touch_goes_to_the_last_win():
    settled = [auction(0, context="app"), auction(1), auction(2, arm=LOST)]
    found = credits(settled, [conversion("u", HOUR)], "last_auction")
    assert rows(found, "settled", "counted", "first", "last_touch") == [
        (TIMEOUT, 0, 0, 0),
        (TIMEOUT + 1, 0, 0, 1),
        (TIMEOUT + 2, 1, 1, 0),
    ]


def test_each_campaign_has_its_own_last_auction_known_once_all_have_settled():
    settled = [auction(0, campaign="x"), auction(1, campaign="y")]
    found = credits(settled, [conversion("u", HOUR)], "last_auction")
    assert rows(found, "counted", "last_touch", "arrival") == [(1, 1, HOUR + TIMEOUT + MINUTE)] * 2


@pytest.mark.parametrize(
    ("times", "last"), [((0, 101, 102), 0), ((0, 100), 100), ((101, 102), 101)]
)
def test_auction_after_the_conversion_is_its_last_only_if_none_came_before(times, last):
    found = credits(map(auction, times), [conversion("u", 100)], "last_auction")
    assert rows(found[found.counted == 1], "settled") == [(last + TIMEOUT,)]


@pytest.mark.parametrize(("late", "pairs"), [(0, 1), (1, 0)])
def test_auction_that_settles_after_the_decision_cannot_be_the_last(late, pairs):
    settled = auctions(auction(MINUTE))
    settled.arrival[:] += late
    _, paired = pair_up(settled, conversions(conversion("u", 0)), rules(attribution="last_auction"))
    assert len(paired) == pairs


def test_first_conversion_gives_each_auction_the_first_order_after_it():
    settled = [auction(0, context="early"), auction(HOUR, context="late")]
    orders = [conversion("u", n * 25 * MINUTE, n) for n in range(1, 5)]
    found = credits(settled, orders, "first_conversion")
    assert rows(found[found.counted == 1], "label", "value") == [("early", 1), ("late", 3)]


def test_first_conversion_counts_only_refunds_of_the_first_order():
    history = [(-1, None), (9, "a"), (-2, None), (7, "b"), (-3, None), (-4, "b"), (-5, "a")]
    orders = [conversion("u", HOUR + n, *order) for n, order in enumerate(history)]
    found = credits([auction(0)], orders, "first_conversion")
    assert rows(found[found.counted == 1], "value") == [(-5,), (-2,), (9,)]


@pytest.mark.parametrize(
    ("lead", "pairs"), [(MINUTE, 0), (MINUTE + 1, 1), (3 * HOUR, 1), (3 * HOUR + 1, 0)]
)
def test_window_before_an_auction_ends_where_the_one_after_it_begins(lead, pairs):
    found = credit_before(auctions(auction(lead)), conversions(conversion("u", 0)), rules())
    assert rows(found, "before", "counted") == [(1, 0)] * pairs

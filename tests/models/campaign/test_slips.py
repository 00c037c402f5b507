"""Logs that are whole, and are read wrongly."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from logs import HOUR
from shops import SMALL, changed, follow, warnings_of

from bidlift.simulation.study.feeds import during

SHOP = replace(SMALL, days=4)
RULES, LOGS = SHOP.rules(round=timedelta(hours=12)), SHOP.logs(0)


def warned(logs=LOGS, **settings):
    return warnings_of(follow(logs, replace(RULES, **settings), [4])[0])


def with_orders(column, change, logs=LOGS):
    return logs._replace(conversions=changed(logs.conversions, column, change))


def test_cents_for_dollars_are_implausible_until_margin_allows_for_them():
    cents = with_orders("value", lambda value, _: 100 * value)
    assert "price_unit" in warned(cents) and not warned(cents, margin=0.01)


@pytest.mark.parametrize(
    ("start", "end", "factor"), [(3.3, 4, 100), (1, 1.6, 100), (2, 4, 0.01)], ids=str
)
def test_order_values_that_change_their_unit_on_the_way_stay_implausible(start, end, factor):
    logs = with_orders("value", lambda value, day: value * during(start, end, factor)(day))
    assert "price_unit" in warned(logs)


def test_bids_and_prices_that_change_their_unit_on_the_way_are_implausible():
    def per_impression(amount, day):
        return amount * during(3, 4, 1e-3)(day)

    bids, wins = (
        changed(LOGS.bids, "bid", per_impression),
        changed(LOGS.wins, "price", per_impression),
    )
    assert "price_unit" in warned(LOGS._replace(bids=bids, wins=wins))


def test_two_kinds_of_order_that_come_at_different_hours_are_no_change_of_unit():
    logs = with_orders("value", lambda value, day: value * np.where(day % 1 < 0.5, 0.01, 2))
    assert not warned(logs)


def test_order_values_that_turn_to_zero_are_a_gap():
    logs = with_orders("value", lambda value, day: value * (day < 3))
    assert warned(logs) == {"conversions_gap"}


def test_wrong_price_unit_is_implausible_and_in_doubt_where_it_would_raise_the_bids():
    assert warned(price_unit="impression") == {"implausible_lift"}
    assert warned(price_unit="impression_micros") == {"implausible_lift", "price_unit"}


def test_campaign_with_no_effect_is_plausible():
    assert not warned(replace(SHOP, effect=1e-3, background=30).logs(0))


@pytest.mark.parametrize(
    "change",
    [
        lambda key, _: "x" + key,
        lambda key, day: np.where((day > 2.5) & (np.arange(len(key)) % 10 > 0), "x" + key, key),
    ],
    ids=["none", "far fewer than before"],
)
def test_orders_that_match_no_bid_are_told(change):
    assert "unmatched_conversions" in warned(with_orders("key", change))


@pytest.mark.parametrize(
    ("in_bids", "in_orders"),
    [
        (str.lower, str.upper),
        (str.upper, str.lower),
        (str, lambda key: f"{key[:2]}-{key[2:]}"),
        (lambda key: key[1:], lambda key: key[1:].zfill(9)),
    ],
    ids=["upper", "lower", "hyphens", "zeros"],
)
def test_fifth_of_the_orders_in_another_spelling_are_told(in_bids, in_orders):
    logs = LOGS._replace(bids=changed(LOGS.bids, "user_id", lambda ids, _: list(map(in_bids, ids))))

    def respell(keys, _):
        return [(in_bids if row % 5 else in_orders)(key) for row, key in enumerate(keys)]

    assert warned(with_orders("key", respell, logs)) == {"unmatched_conversions"}


def test_shop_whose_buyers_are_mostly_strangers_is_sound():
    assert not warned(
        with_orders("key", lambda key, _: np.where(np.arange(len(key)) % 9, "x" + key, key))
    )


@pytest.mark.parametrize("arrival_moves", [True, False], ids=["files", "messages"])
@pytest.mark.parametrize("hours", [1, 8])
def test_orders_in_a_zone_to_the_west_pile_up_before_their_auctions(hours, arrival_moves):
    logs = LOGS
    for column in ["time", "arrival"][: 1 + arrival_moves]:
        logs = with_orders(column, lambda time, _: time - hours * HOUR, logs)
    assert "ambiguous_times" in warned(logs)


def test_orders_that_earlier_wins_caused_are_not_early():
    assert not warned(replace(SHOP, sticky=0.7, auctions_per_user=12).logs(0))

from datetime import timedelta

import numpy as np
import pytest
from logs import HOUR, MINUTE, rules


@pytest.mark.parametrize(
    ("name", "value", "complaint"),
    [
        ("auction", "dutch", "one of first_price, second_price, not 'dutch'"),
        ("max_bid", 0.0, "above 0"),
        ("max_bid", float("inf"), "a finite number"),
        ("margin", float("nan"), "a finite number"),
        ("holdout", 1.0, "below 1"),
    ],
)
def test_bad_setting_is_refused_by_name(name, value, complaint):
    with pytest.raises(ValueError, match=f"{name} must be {complaint}"):
        rules(**{name: value})


@pytest.mark.parametrize(
    ("name", "bound", "beyond", "complaint"),
    [
        ("shards", 1, 0, "at least 1"),
        ("holdout", 0.0, -0.1, "at least 0"),
        ("round", timedelta(milliseconds=100), timedelta(milliseconds=99), "at least 0:00:00.1"),
        ("margin", 1.0, 1.01, "at most 1"),
        ("components", 8, 9, "at most 8"),
    ],
)
def test_setting_may_reach_an_inclusive_bound_but_not_pass_it(name, bound, beyond, complaint):
    rules(**{name: bound})
    with pytest.raises(ValueError, match=f"{name} must be {complaint}"):
        rules(**{name: beyond})


@pytest.mark.parametrize("zone", ["Mars/Olympus", "", "Europe"])
def test_unknown_timezone_is_refused_with_an_example(zone):
    with pytest.raises(ValueError, match="such as Europe/Paris"):
        rules(timezone=zone)


def test_holdout_needs_users_to_follow():
    with pytest.raises(ValueError, match="needs join_on user_id"):
        rules(holdout=0.1, join_on="auction_id")


def test_campaign_overrides_its_own_settings_and_inherits_the_rest():
    own = rules(margin=0.5, campaigns={"x": {"max_bid": 3.0}})
    assert (own.for_campaign("x").max_bid, own.for_campaign("x").margin) == (3.0, 0.5)
    assert own.for_campaign("y").max_bid == 10.0


def test_bad_override_is_refused_with_its_campaign():
    with pytest.raises(ValueError, match=r"\[campaigns.x\] cannot set shards"):
        rules(campaigns={"x": {"shards": 2}})
    with pytest.raises(ValueError, match=r"\[campaigns.x\]: max_bid must be above 0"):
        rules(campaigns={"x": {"max_bid": -1.0}})


@pytest.mark.parametrize(
    ("unit", "price"),
    [("impression", 0.25), ("cpm", 250), ("impression_micros", 250_000), ("cpm_micros", 250e6)],
)
def test_value_becomes_a_price_by_the_margin_and_the_unit(unit, price):
    assert rules(price_unit=unit, margin=0.25).price_per_value == price


def test_round_includes_its_end_and_not_its_start():
    assert rules().round_of(np.array([-1, 0, 1, HOUR, HOUR + 1])).tolist() == [0, 0, 1, 1, 2]


def test_horizons_follow_from_the_timeout_the_window_and_the_lateness():
    own = rules(win_timeout=timedelta(minutes=5))
    assert (own.timeout_ms, own.repeat_ms) == (5 * MINUTE, 30 * MINUTE)
    assert (own.window_ms, own.lateness_ms, own.open_ms) == (3 * HOUR, 2 * HOUR, 5 * HOUR)


def test_clock_skew_is_a_minute_or_a_tenth_of_a_short_window():
    assert rules().skew_ms == MINUTE
    assert rules(attribution_window=timedelta(seconds=20)).skew_ms == 2000


def test_durations_may_be_spelled_as_in_the_settings():
    spelled = rules(round="6h", half_life="1d12h")
    assert (spelled.round, spelled.half_life) == (timedelta(hours=6), timedelta(hours=36))
    for text, message in ("6", "round needs a unit"), ("soon", "such as"), ("1ms", "at least"):
        with pytest.raises(ValueError, match=message):
            rules(round=text)

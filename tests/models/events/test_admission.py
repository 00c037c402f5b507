import math

import pyarrow as pa
import pytest
from blocks import rows
from logs import HOUR, START, bid, conversion, rules, table, win

from bidlift.models.events.admission import NO_VALUE, Bounds, Origin, admit


def admitted(stream, events, own_rules=None, **bounds):
    origin = Origin.unknown(len(events))
    return admit(stream, table(stream, events), origin, own_rules or rules(), Bounds(**bounds))


def refused_for(words, admission):
    return [n for reason, found in admission.refused.items() if words in reason for n in found]


def test_conversion_may_be_max_lateness_late_and_no_later():
    result = admitted("conversions", [conversion("u", n, late=2 * HOUR + n) for n in (0, 1)])
    assert rows(result.events, "time") == [(0,)]
    assert refused_for("max_lateness", result) == [1]


def test_bid_is_let_in_however_late():
    result = admitted("bids", [bid("a", 0, late=100 * HOUR)])
    assert (len(result.events), result.refused) == (1, {})


def test_event_after_as_of_is_refused_and_the_others_keep_their_positions():
    result = admitted("wins", [win("a", 6), win("b", 5)], as_of_ms=START + 5)
    assert rows(result.events, "arrival", "position") == [(5, 2)]
    assert refused_for("as_of", result) == [0]


@pytest.mark.parametrize(
    ("stream", "event", "horizon"),
    [("bids", bid, HOUR), ("wins", win, HOUR), ("conversions", conversion, 2 * HOUR)],
)
def test_resumed_run_refuses_what_it_could_not_recognise_as_a_repeat(stream, event, horizon):
    result = admitted(stream, [event("a", -horizon - 1), event("b", -horizon)], resumed_ms=START)
    assert rows(result.events, "arrival") == [(-horizon,)]
    assert refused_for("checkpoint", result) == [0]


def test_event_with_several_faults_is_refused_once():
    events = [conversion("u", 0, None, late=late) for late in (9 * HOUR, 3 * HOUR, 0)]
    result = admitted("conversions", events, as_of_ms=START + 4 * HOUR)
    assert len(result.events) == 0
    reasons = "as_of", "max_lateness", NO_VALUE
    assert [refused_for(words, result) for words in reasons] == [[0], [1], [2]]


def test_blank_value_takes_the_default_and_a_zero_stays_zero():
    events = [conversion("u", 0, None), conversion("u", 1, 0.0)]
    assert admitted("conversions", events, rules(default_value=4.0)).events.value.tolist() == [4, 0]


def test_blank_value_takes_its_campaigns_default_or_is_left_for_each_campaign_to_fill():
    events = [conversion("u", 0, None, campaign=name) for name in ("x", "y", None)]
    result = admitted("conversions", events, rules(campaigns={"x": {"default_value": 7.0}}))
    assert result.events.value.tolist() == [7, math.inf]
    assert refused_for(NO_VALUE, result) == [1]


def admitted_with_types(types, values, own_rules, campaign=None):
    events = [conversion("u", 0, value, campaign=campaign) for value in values]
    typed = table("conversions", events).append_column("type", pa.array(types, pa.string()))
    return admit("conversions", typed, Origin.unknown(len(events)), own_rules)


def test_own_value_beats_the_types_which_beats_the_default():
    own = rules(conversion_values="Lead=15,view=0", default_value=4.0)
    types = ["lead", "lead", "lead", " LEAD ", "view", "other", None]
    result = admitted_with_types(types, [99.0, 0.0, -5.0, None, None, None, None], own)
    assert result.events.value.tolist() == [99, 0, -5, 15, 0, 4, 4]


@pytest.mark.parametrize(("campaign", "default"), [("x", 7), (None, math.inf)])
def test_types_value_beats_a_campaigns_default(campaign, default):
    own = rules(conversion_values="lead=15", campaigns={"x": {"default_value": 7.0}})
    result = admitted_with_types(["lead", "call"], [None, None], own, campaign)
    assert result.events.value.tolist() == [15, default]


def test_conversion_that_gets_no_value_is_refused_by_its_type():
    types = ["call", "lead", None, "{chat}", "call"]
    result = admitted_with_types(types, [None] * 5, rules(conversion_values="lead=15"))
    assert result.events.value.tolist() == [15]
    reasons = "'call'", NO_VALUE, "'{chat}'"
    assert [refused_for(words, result) for words in reasons] == [[0, 4], [2], [3]]
    assert all("conversion_values" in why and "default_value" in why for why in result.refused)


def test_table_without_types_takes_the_default():
    own = rules(conversion_values="lead=15", default_value=4.0)
    assert admitted("conversions", [conversion("u", 0, None)], own).events.value.tolist() == [4]

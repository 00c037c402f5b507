import math
from decimal import Decimal

import pyarrow as pa
import pytest
from event_files import NOON, as_parquet, column_file, read, receive
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.messages.errors import InputError

VALUES = {
    "12.5": 12.5,
    "12,5": 12.5,
    "0": 0,
    "0,125": 0.125,
    "1.25e2": 125,
    "$1,234.50": 1234.5,
    "$1,234": 1234,
    "1,234,567": 1234567,
    "1,23,456.50": 123456.5,
    "1.234,50 €": 1234.5,
    "1\u202f234,50": 1234.5,
    "CHF 1'234.50": 1234.5,
    "R$ 12,50": 12.5,
    "12.50 USD": 12.5,
    "１２.５": 12.5,
    "-20": -20,
    "-$20.00": -20,
    "$-20.00": -20,
    "($20.00)": -20,
    "−20": -20,
    "20.00-": -20,
    "": None,
    "[VALUE]": None,
    "{{order_total}}": None,
    "null": None,
}


def values(*texts, **options):
    return column_file("value", texts, "conversions", **options)


@pytest.mark.parametrize(("text", "value"), VALUES.items())
def test_each_form_gives_its_value(text, value):
    assert values(text)["value"] == [value]


def test_forms_may_be_mixed_in_one_column():
    assert values(*VALUES)["value"] == list(VALUES.values())


@pytest.mark.parametrize(
    "text",
    [
        "NaN",
        "inf",
        "-Infinity",
        "1e999",
        "1e20",
        "#DIV/0!",
        "about 12",
        "1,2,3",
        "1_000",
        "5%",
        "$",
    ],
)
def test_a_value_that_is_no_number_is_a_dead_letter(text):
    result = values("1", text)
    assert result["value"] == [1]
    assert [reason.startswith(f"value {text!r} is") for reason in result.reasons] == [True]


@pytest.mark.parametrize(
    ("text", "reason"),
    [("-0.5", "negative"), ("nan", "finite"), ("inf", "finite"), ("", "missing"), ("x", "number")],
)
def test_a_bid_must_be_a_number_of_at_least_zero(text, reason):
    result = column_file("bid", ["0", text], "bids")
    assert result["bid"] == [0]
    assert reason in result.reasons[0]


@pytest.mark.parametrize(
    "text",
    [
        "${AUCTION_PRICE}",
        "%24%7BAUCTION_PRICE%7D",
        "AUDIT",
        "",
        "YWJjMTIzZGVmNDU2Z2hpN7fhCuPemCce_6msaw",
        "1234e56789012345",
        "9234567890123456",
        "x" * 5000,
        "NaN",
        "-1",
    ],
    ids=lambda text: text[:20],
)
def test_a_win_with_an_unreadable_price_is_still_a_win(text):
    result = column_file("price", ["0.25", text], "wins")
    assert (result["price"], result["won"]) == ([0.25, None], [True, True])


@pytest.mark.parametrize(
    ("ambiguous", "unambiguous", "separator", "expected"),
    [
        ("1,234", "12,5", ";", 1.234),
        ("1,234", "12.5", ";", 1234),
        ("1.234", "12,5", ";", 1234),
        ("1.234", "12.5", ";", 1.234),
        ("1,234", "1,000.50", "\t", 1234),
        ("1.234", "7", ",", 1.234),
        ("1.234", '"a,b"', ",", 1.234),
    ],
)
def test_the_last_block_settles_the_decimal_mark_of_the_first(
    ambiguous, unambiguous, separator, expected, tiny_blocks
):
    assert (
        values(*[ambiguous] * 20, unambiguous, separator=separator)["value"][:20] == [expected] * 20
    )


def test_the_first_block_settles_the_decimal_mark_of_the_last(tiny_blocks):
    assert values("12,5", *["1.234"] * 20)["value"] == [12.5] + [1234] * 20


@pytest.mark.parametrize(
    ("texts", "separator"),
    [
        (["1,234", "7"], ";"),
        (["1.234", "7"], ";"),
        (["1,234", "0.5", "0,5"], "\t"),
    ],
)
def test_an_ambiguous_decimal_mark_names_the_setting(texts, separator, tiny_blocks):
    with pytest.raises(InputError, match=r"(?s)row 2: value '1.234'.*--decimal_mark"):
        values(*texts, separator=separator)


@pytest.mark.parametrize(("mark", "expected"), [(",", [1.234, 1234]), (".", [1234, 1.234])])
def test_decimal_mark_settles_it(mark, expected):
    assert values("1,234", "1.234", separator=";", decimal_mark=mark)["value"] == expected


def test_decimal_mark_meant_for_another_stream_does_not_override_the_file():
    assert values("0.5", "1.234", decimal_mark=",")["value"] == [0.5, 1.234]


def test_messages_never_settle_each_other():
    events = [b'{"user_id":1,"time":%d,"value":%s}' % (NOON, v) for v in (b'"1,234"', b'"0,5"')]
    result = receive(events, "conversions")
    assert result["value"] == [0.5]
    assert "decimal_mark" in result.reasons[0]


def test_a_json_number_is_never_ambiguous():
    events = [b'{"user_id":1,"time":%d,"value":%s}' % (NOON, v) for v in (b"1.234", b'"1.234"')]
    assert receive(events, "conversions", decimal_mark=",")["value"] == [1.234, 1234]


@pytest.mark.parametrize(
    "column", [pa.array([0.1, None], pa.float32()), pa.array([Decimal("0.10"), None])]
)
def test_typed_values_equal_their_text(column):
    data = as_parquet({"user_id": ["u"] * 2, "time": [NOON] * 2, "value": column})
    assert read(data, "conversions")["value"] == [0.1, None]


def test_a_typed_nan_is_not_a_blank():
    data = as_parquet({"user_id": ["u"] * 3, "time": [NOON] * 3, "value": [math.nan, math.inf, 1]})
    assert read(data, "conversions")["value"] == [1]


@settings(max_examples=60)
@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from(["{}", "{} €", "EUR {}"]),
)
def test_money_reads_back_in_any_locale(cents, marks, form):
    local = str.maketrans(",.", marks)
    texts = [form.format(f"{amount / 100:,.2f}".translate(local)) for amount in cents]
    assert values(*texts, separator=";")["value"] == [amount / 100 for amount in cents]

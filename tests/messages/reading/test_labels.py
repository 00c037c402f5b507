import uuid

import pyarrow as pa
import pytest
from event_files import NOON, as_parquet, column_file, read, receive

IDS = ["007", "7", "18446744073709551615", "9007199254740993", "1e15", "12e34", "1.50", "{a-1}"]


def test_ids_stay_text():
    assert column_file("auction_id", IDS, "wins")["auction_id"] == IDS


@pytest.mark.parametrize("number", [7, 2**53 + 1, 2**64 - 1, 2**64 + 1, -(2**63) - 1, 10**38 + 1])
def test_a_json_number_gives_the_digits_of_a_csv(number):
    line = b'{"auction_id": %d, "time": %d}' % (number, NOON)
    other = b'{"auction_id": 8.0, "time": %d}' % NOON
    assert read(line, "wins")["auction_id"] == [str(number)]
    assert receive([line, other], "wins")["auction_id"] == [str(number), "8"]


@pytest.mark.parametrize("text", ["1.52666E+15", "1,52666E+15", "1E+15", "1.52666e15"])
@pytest.mark.parametrize("field", ["auction_id", "user_id"])
def test_an_id_that_a_spreadsheet_rounded_is_refused_by_name(field, text):
    result = column_file(field, ["a", text], "bids")
    assert result[field] == ["a"]
    assert result.reasons[0].startswith(f"{field} {text!r} lost digits in a spreadsheet")


def test_a_float_id_is_refused_once_it_cannot_hold_its_digits():
    result = read(as_parquet({"auction_id": [12.0, 2.0**60], "time": [NOON] * 2}), "wins")
    assert result["auction_id"] == ["12"]
    assert "lost digits" in result.reasons[0]


@pytest.mark.parametrize(
    ("column", "text"),
    [
        (pa.array([2**64 - 1], pa.uint64()), "18446744073709551615"),
        (pa.array([b"a-1"]), "a-1"),
        (pa.array(["a-1"], pa.large_string()), "a-1"),
        (pa.array(["a-1"]).dictionary_encode(), "a-1"),
        (pa.array([uuid.UUID(int=5).bytes], pa.uuid()), str(uuid.UUID(int=5))),
    ],
)
def test_typed_ids_equal_their_text(column, text):
    assert read(as_parquet({"auction_id": column, "time": [NOON]}), "wins")["auction_id"] == [text]


def test_user_ids_that_mean_nobody_are_null():
    nobody = ["null", "NULL", "\\N", "0", "-1", str(uuid.UUID(int=0)), "undefined", "${USER_ID}"]
    assert column_file("user_id", ["00", "", *nobody], "bids")["user_id"] == ["00"] + [None] * 9
    conversions = column_file("user_id", ["", *nobody], "conversions")
    assert (conversions["key"], conversions.reasons) == ([None] * 8, ["user_id is missing"])


def test_an_unfilled_macro_does_not_make_all_orders_one():
    result = column_file("conversion_id", ["[ORDER_ID]", "null", "0"], "conversions")
    assert result["conversion_id"] == [None, None, "0"]


def test_an_unfilled_auction_id_is_missing():
    result = column_file("auction_id", ["a", "${AUCTION_ID}", "null"], "wins")
    assert [reason.endswith("is missing") for reason in result.reasons] == [True, True]


def test_contexts_stay_as_written_but_the_star_is_reserved():
    names = ["=1+1", "<script>", "../x", "NA", "null", "**"]
    result = column_file("context", [*names, "*"], "bids")
    assert result["context"] == names
    assert result.reasons == ["context '*' is reserved for contexts not seen yet"]


def test_names_that_look_alike_are_one():
    names = ["São Paulo", "Sa\u0303o Paulo", "São\xa0Paulo", " São Paulo\x00"]
    assert set(column_file("context", names, "bids")["context"]) == {"São Paulo"}


def test_no_campaign_is_default_for_a_bid_and_every_campaign_for_a_conversion():
    assert column_file("campaign", ["", "spring"], "bids")["campaign"] == ["default", "spring"]
    assert column_file("campaign", ["", "spring"], "conversions")["campaign"] == [None, "spring"]


def test_flags_take_the_usual_spellings():
    result = column_file("won", ["TRUE", "1", "yes", "", "false", "0", "N", "maybe"], "wins")
    assert result["won"] == [True] * 4 + [False] * 3
    assert result.reasons == ["won 'maybe' is neither true nor false"]
    assert column_file("holdout", ["", "t"], "bids")["holdout"] == [False, True]

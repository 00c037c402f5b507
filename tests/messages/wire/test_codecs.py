import io
import json
import math
from dataclasses import fields, replace

import fastavro
import pytest
from sample_rows import BID_ROW, DEAD_LETTER, LIFT_SUMMARY

from bidlift.messages.wire.codecs import (
    ROW_SCHEMAS,
    decode_row,
    encode_datum,
    encode_row,
    from_line,
    schema,
    to_line,
)
from bidlift.messages.wire.rows import BidRow, LiftSummary, Rejected

ROWS = [BID_ROW, LIFT_SUMMARY, DEAD_LETTER]


@pytest.mark.parametrize("cls", ROW_SCHEMAS)
def test_schema_has_the_fields_of_its_row_in_order(cls):
    names = [field["name"] for field in schema(ROW_SCHEMAS[cls])["fields"]]
    assert names == [field.name for field in fields(cls)]


@pytest.mark.parametrize("encoding", ["avro", "json"])
@pytest.mark.parametrize("row", ROWS)
def test_row_survives_a_message(row, encoding):
    assert decode_row(type(row), encode_row(row, encoding)) == row


@pytest.mark.parametrize("row", ROWS)
def test_row_survives_a_line(row):
    assert from_line(type(row), to_line(row)) == row


@pytest.mark.parametrize("row", ROWS)
def test_json_encoding_is_the_one_that_avro_defines(row):
    parsed = schema(ROW_SCHEMAS[type(row)])
    [from_json] = fastavro.json_reader(io.StringIO(encode_row(row, "json").decode()), parsed)
    assert from_json == fastavro.schemaless_reader(io.BytesIO(encode_row(row, "avro")), parsed)


def test_line_is_plain_json_with_an_iso_time():
    line = to_line(LIFT_SUMMARY)
    assert line.endswith(b"}\n")
    assert json.loads(line)["time"] == "2026-03-01T12:30:00Z"
    assert json.loads(line)["r_hat"] == 1.01


def test_undefined_diagnostic_is_null_on_the_wire_and_nan_again_after():
    row = replace(LIFT_SUMMARY, r_hat=math.nan)
    for data in (to_line(row), encode_row(row, "json")):
        assert json.loads(data)["r_hat"] is None
    for data in (to_line(row), encode_row(row, "json"), encode_row(row, "avro")):
        assert math.isnan(decode_row(LiftSummary, data).r_hat)


def test_dead_letter_from_a_file_name_that_is_not_utf8_is_still_written():
    row = replace(DEAD_LETTER, source="caf\udce9.csv")
    for data in (to_line(row), encode_row(row, "json"), encode_row(row, "avro")):
        assert decode_row(Rejected, data).source == "caf\\udce9.csv"


@pytest.mark.parametrize(
    "data", [b"", b"{}", b"{", b"hello", b"\xff" * 20, encode_row(BID_ROW, "avro")[:-9]]
)
def test_message_that_holds_no_row_is_a_value_error(data):
    with pytest.raises(ValueError):
        decode_row(BidRow, data)


@pytest.mark.parametrize("length", [0, 1, 61, 62, 200])
def test_binary_event_never_begins_like_json_or_a_container(length):
    event = {"auction_id": "a" * length, "user_id": "u", "time": 1, "context": "c", "bid": 1.0}
    for name in ("bid", "win", "conversion"):
        assert encode_datum(name, event, "avro")[:1] not in b"{[O"

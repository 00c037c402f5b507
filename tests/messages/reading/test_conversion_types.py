"""A conversion's `type`, from every kind of input, and where it must change nothing."""

import hashlib
import json

import pytest
from event_files import ISO, NOON, as_avro, as_parquet, gather, read, receive

from bidlift.messages.errors import InputError
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import read_records
from bidlift.messages.wire.codecs import encode_datum

VALUED = {"conversion_values": "lead=15"}
EVENT = {"user_id": "u", "time": NOON}
ODD_TYPES = ["x" * 2000, ["a"], {"a": 1, "b": 2}, "\ufffd", 1e30]


def message(**fields):
    return json.dumps(EVENT | fields).encode()


def encoded(form, column):
    records = [EVENT | {column: name} for name in (" Lead ", None, "None")]
    return {
        "csv": f"user_id,time,{column}\nu,{ISO}, Lead \nu,{ISO},\nu,{ISO},None\n".encode(),
        "lines": "\n".join(map(json.dumps, records)).encode(),
        "array": json.dumps(records).encode(),
        "avro": as_avro(records, {"user_id": "string", "time": "long", column: ["null", "string"]}),
        "parquet": as_parquet({key: [each[key] for each in records] for key in records[0]}),
    }[form]


@pytest.mark.parametrize(("column", "columns"), [("Type", ""), ("action", "type=action")])
@pytest.mark.parametrize("form", ["csv", "lines", "array", "avro", "parquet"])
def test_type_is_read_from_files_and_batches(form, column, columns):
    data = encoded(form, column)
    assert read(data, "conversions", columns=columns, **VALUED)["type"] == ["Lead", None, "None"]
    if form not in ("csv", "parquet"):
        result = receive([data], "conversions", columns=columns, **VALUED)
        assert result["type"] == ["Lead", None, "None"]


def test_type_of_a_dict_may_be_a_number():
    records = [EVENT | {"type": name} for name in ("lead", 7, 8.0, float("nan"))]
    parsed = read_records(records, None, "", Layout("conversions", **VALUED))
    assert gather([parsed])["type"] == ["lead", "7", "8", None]


@pytest.mark.parametrize("columns", ["", "type=action"])
def test_bare_datum_has_no_type(columns):
    payloads = [encode_datum("conversion", EVENT, "avro"), message(type="lead")]
    assert receive(payloads, "conversions", columns=columns, **VALUED)["type"] == ["lead", None]


@pytest.mark.parametrize("odd", ODD_TYPES, ids=range(len(ODD_TYPES)))
def test_odd_type_rejects_only_a_conversion_whose_value_depends_on_it(odd):
    data = b"\n".join([message(type=odd, value=3), message(type=odd)])
    plain = b"\n".join([message(value=3), message()])
    assert read(data, "conversions").rows == read(plain, "conversions").rows
    assert receive([data], "conversions").rows == receive([plain], "conversions").rows
    assert read(data, "conversions", columns="type=type")["value"] == [3, None]
    result = read(data, "conversions", **VALUED)
    assert (result["value"], result["type"]) == ([3], [None])
    assert [reason.split()[0] for reason in result.reasons] == ["type"]


def test_type_named_twice_or_in_another_code_page_matters_only_if_it_is_read():
    row = f"u,{ISO},3,заказ,b\n".encode("cp1251")
    data = b"user_id,time,value,type,type\n" + row * 5
    assert read(data, "conversions")["value"] == [3] * 5
    with pytest.raises(InputError, match="--conversion_columns type=4"):
        read(data, "conversions", **VALUED)


def test_mapped_type_that_a_file_lacks_is_an_error():
    with pytest.raises(InputError, match="no column 'kind'"):
        read(encoded("csv", "action"), "conversions", columns="type=kind", **VALUED)


def test_content_id_changes_only_with_a_type_under_conversion_values():
    digest = hashlib.blake2b(f"[{NOON}, 'u', nan, None]".encode(), digest_size=12).hexdigest()
    released = f"~{digest}-1"
    payloads = [message(), message(type="lead"), message(type=" LEAD"), message(type="signup")]
    for columns in ("", "type=type"):
        assert set(receive(payloads, "conversions", columns=columns)["conversion_id"]) == {released}
    untyped, lead, again, signup = receive(payloads, "conversions", **VALUED)["conversion_id"]
    assert (untyped, lead) == (released, again)
    assert len({untyped, lead, signup}) == 3


@pytest.mark.parametrize("layout", [{}, VALUED])
def test_published_conversion_with_a_type_is_read_whatever_the_mapping(layout):
    payloads = [message(conversion_id="c", value=3, type="lead")]
    result = receive(payloads, "conversions", columns="user_id=customer,value=total", **layout)
    assert (result["key"], result["value"]) == (["u"], [3])


def test_foreign_message_with_a_type_still_follows_the_mapping():
    payloads = [message(value=3, type="order")]
    assert receive(payloads, "conversions", columns="value=total")["value"] == [None]
    payloads = [message(conversion_id="c", campaign="a", type="b"), message(campaign="a")]
    assert receive(payloads, "conversions", columns="campaign=type")["campaign"] == ["b", "a"]

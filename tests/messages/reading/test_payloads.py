import gzip
import io
import json

import fastavro
import pytest
from event_files import NOON, gather, receive
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.messages.wire.codecs import schema

BID = {"auction_id": "007", "time": NOON - 5, "context": "Orléans", "bid": 0.5, "user_id": "u"}
ROW = {**BID, "arrival": NOON, "campaign": "default", "holdout": False}
ORDER = {"user_id": "u", "time": NOON, "value": 5.0}


def datum(name, event):
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, schema(name), event)
    return buffer.getvalue()


def avro_json(name, event):
    buffer = io.StringIO()
    whole = {field["name"]: field.get("default") for field in schema(name)["fields"]} | event
    fastavro.json_writer(buffer, schema(name), [whole])
    return buffer.getvalue().encode()


def container(name, events):
    buffer = io.BytesIO()
    fastavro.writer(buffer, schema(name), events, codec="deflate")
    return buffer.getvalue()


def lines(*events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


FORMS = {
    "avro": (datum("bid", BID), 1),
    "avro's json": (avro_json("bid", BID), 1),
    "json": (json.dumps(BID).encode(), 1),
    "indented json": (b" " + json.dumps(BID, indent=2, ensure_ascii=False).encode(), 1),
    "utf-16 json": (json.dumps(BID).encode("utf-16"), 1),
    "json array": (json.dumps([BID] * 3, indent=1).encode(), 3),
    "json lines": (lines(BID, BID), 2),
    "json lines with crlf and blanks": (lines(BID, BID).replace(b"\n", b"\r\n\r\n"), 2),
    "gzipped json lines": (gzip.compress(lines(BID, BID)), 2),
    "avro container": (container("bid", [BID] * 3), 3),
}


@pytest.mark.parametrize(("data", "count"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_events(data, count):
    result = receive([data])
    assert (result.rows, result.rejected) == ([ROW] * count, [])
    assert result.positions == list(range(1, count + 1))


def test_mixed_forms_keep_their_arrivals_and_raw_text():
    events = [{**BID, "auction_id": f"a{n}"} for n in range(4)]
    payloads = [lines(events[0]), datum("bid", events[1]), b"?", lines(*events[2:])]
    messages = [Message(data, NOON + n, f"m{n}") for n, data in enumerate(payloads)]
    result = gather(read_messages(messages, "topic", Layout("bids")))
    arrivals = dict(zip(result["auction_id"], result["arrival"], strict=True))
    assert arrivals == {"a0": NOON, "a1": NOON + 1, "a2": NOON + 3, "a3": NOON + 3}
    assert [json.loads(raw)["auction_id"] for raw in result.raw] == result["auction_id"]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"hello",
        b"\xff" * 40,
        b"{",
        b"{\n{\n{",
        b"[7]",
        b"null",
        datum("bid", BID)[:-1],
        datum("bid", BID) + b"\x00",
        datum("win", {"auction_id": "a", "time": NOON}),
        container("bid", [BID])[:-3],
        gzip.compress(lines(BID))[:-3],
    ],
    ids=range(12),
)
def test_an_undecodable_message_is_one_dead_letter(data):
    result = receive([datum("bid", BID), data, lines(BID)])
    assert (result.rows, len(result.rejected)) == ([ROW] * 2, 1)


def test_a_bad_event_costs_its_batch_only_itself():
    batch = [BID, {**BID, "bid": float("nan")}, {**BID, "context": ["a"]}, BID]
    for data in (json.dumps(batch).encode(), lines(*batch)):
        result = receive([data])
        assert result.positions == [1, 4]
        assert result.reasons == [
            "bid 'nan' is not a finite number",
            "context is a list or an object",
        ]


def test_a_mapping_reads_their_json_and_leaves_the_schemas_own_forms_alone():
    theirs = {"id": "007", "time": NOON - 5, "city": "Orléans", "zone": 3, "bid": 0.5}
    result = receive(
        [lines(theirs), lines(BID), datum("bid", BID)], columns="auction_id=id,context=city+zone"
    )
    assert result["auction_id"] == ["007"] * 3
    assert result["context"] == ["Orléans+3", "Orléans", "Orléans"]


def test_a_conversion_without_an_id_is_named_by_its_content():
    twins = lines(ORDER, ORDER, {**ORDER, "value": 6}, {**ORDER, "conversion_id": "mine"})
    ids = receive([twins, twins], "conversions")["conversion_id"]
    assert ids[:4] == ids[4:]
    assert (len(set(ids)), ids[3]) == (4, "mine")
    later = receive([datum("conversion", ORDER)], "conversions", arrival=NOON + 1)
    assert later["conversion_id"] == ids[:1]


NAME = st.text("abé深", min_size=1, max_size=150)
TIME = st.integers(10**12, NOON)
MONEY = st.floats(0, 1e9)
EVENTS = {
    "bid": {
        "auction_id": NAME,
        "time": TIME,
        "context": NAME,
        "bid": MONEY,
        "user_id": st.none() | NAME,
        "campaign": NAME,
        "holdout": st.booleans(),
    },
    "win": {
        "auction_id": NAME,
        "time": TIME,
        "price": st.none() | MONEY,
        "won": st.booleans(),
        "min_to_win": st.none() | MONEY,
    },
    "conversion": {
        "user_id": NAME,
        "auction_id": st.none() | NAME,
        "time": TIME,
        "conversion_id": NAME,
        "value": st.none() | st.floats(-1e9, 1e9),
        "campaign": st.none() | NAME,
    },
}


@pytest.mark.parametrize("name", EVENTS)
@settings(max_examples=40)
@given(data=st.data())
def test_what_fastavro_writes_reads_back(name, data):
    events = data.draw(st.lists(st.fixed_dictionaries(EVENTS[name]), min_size=1, max_size=6))
    expected = [{**event, "arrival": NOON} for event in events]
    for row in expected if name == "conversion" else ():
        row["key"] = row.pop("user_id")
        del row["auction_id"]
    for encode in (datum, avro_json):
        rows = receive([encode(name, event) for event in events], name + "s").rows
        assert [{key: row[key] for key in row.keys() - {"lot"}} for row in rows] == expected

"""A path reaches the same value in JSON, Avro, Parquet and messages."""

import json

import pyarrow as pa
import pytest
from event_files import NOON, as_avro, as_parquet, read, receive

from bidlift.messages.errors import InputError

TEXT = ["null", "string"]


def record(name, **fields):
    own = [{"name": key, "type": kind} for key, kind in fields.items()]
    return ["null", {"type": "record", "name": name, "fields": own}]


def array(items):
    return ["null", {"type": "array", "items": items}]


def in_every_format(values, kind, arrow_type=None):
    events = [{"auction_id": "a", "time": NOON, "context": "c", "bid": 1.0, "x": x} for x in values]
    fields = {"auction_id": "string", "time": "long", "context": "string", "bid": "double"}
    columns = {name: [event[name] for event in events] for name in fields}
    return [
        "\n".join(map(json.dumps, events)).encode(),
        as_avro(events, fields | {"x": kind}),
        as_parquet(columns | {"x": pa.array(values, arrow_type)}),
    ]


def nested(depth):
    value, kind = "deep", TEXT
    for level in range(depth):
        value, kind = {"in": value}, record(f"Level{level}", **{"in": kind})
    return [value, None], kind


IMPRESSIONS = (
    [[{"ids": ["a"]}, {"ids": ["b", "c"]}], [{"ids": None}], [], None, [None, {"ids": ["d"]}]],
    array(record("Imp", ids=array(TEXT))),
)
PARAMETERS = (
    [[{"key": "a", "value": {"s": "1"}}, {"key": "b", "value": {"s": "2"}}], []],
    array(record("Parameter", key="string", value=record("Value", s=TEXT))),
)
MAP = (
    [{"a": "1", "b": "2"}, {}],
    {"type": "map", "values": "string"},
    pa.map_(pa.string(), pa.string()),
)


@pytest.mark.parametrize(
    ("shape", "path", "expected"),
    [
        (IMPRESSIONS, "x.0.ids.0", ["a", None, None, None, None]),
        (IMPRESSIONS, "X[1].IDs[1]", ["c", None, None, None, None]),
        (IMPRESSIONS, "x.1.ids.0", ["b", None, None, None, "d"]),
        (PARAMETERS, "x.b.s", ["2", None]),
        (MAP, "x.b", ["2", None]),
        (nested(30), "x" + ".in" * 30, ["deep", None]),
    ],
)
def test_path_reaches_into_records_lists_and_maps(shape, path, expected):
    files = in_every_format(*shape)
    for data in files:
        assert read(data, columns=f"user_id={path}")["user_id"] == expected
    for data in files[:2]:
        assert receive([data], columns=f"user_id={path}")["user_id"] == expected


def test_path_that_leads_nowhere_is_an_error():
    for data in in_every_format(*IMPRESSIONS):
        with pytest.raises(InputError, match=r"no column 'x\.0\.name'"):
            read(data, columns="user_id=x.0.name")


@pytest.mark.usefixtures("tiny_blocks")
@pytest.mark.parametrize(("between", "indent"), [("", None), (" ", None), ("\n", 2), ("", 2)])
def test_joined_objects_are_read_one_by_one_whatever_their_text_holds(between, indent):
    ids = ["}{", '}{"a":1}', "a}{", "} {,", "\\", "x"] * 5
    events = ({"auction_id": name, "time": NOON, "in": [{}, {"a": "}{"}]} for name in ids)
    data = between.join(json.dumps(event, indent=indent) for event in events).encode()
    for result in read(data, "wins"), receive([data], "wins"):
        assert (result["auction_id"], result.rejected) == (ids, [])


def test_file_of_joined_objects_may_be_longer_than_any_line():
    data = json.dumps({"auction_id": "a", "time": NOON, "pad": "x" * 500}) * 5000
    result = read(data[:-3], "wins")
    assert (len(result.rows), len(result.rejected)) == (4999, 1)


def test_broken_object_among_joined_ones_costs_only_itself_or_stops_a_long_file():
    good = json.dumps({"auction_id": "a", "time": NOON})
    result = read(good + '{"auction_id" 1}' + good * 2, "wins")
    assert (len(result.rows), len(result.rejected)) == (3, 1)
    with pytest.raises(InputError, match="not valid"):
        read(good + '{"auction_id" 1}' + good * 50_000, "wins")

"""Damaged input gives sound events, dead letters or an InputError, and nothing else."""

import contextlib
import gzip
import json
import math
import random
from functools import partial

import pytest
from event_files import ISO, NOON, as_avro, as_parquet, column_file, gather, read, receive
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.messages.errors import InputError
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import read_records
from bidlift.messages.reading.times import parse_time
from bidlift.messages.wire.codecs import encode_datum
from bidlift.pipeline.settings.notation import parse_duration

BID = {"auction_id": "a1", "time": NOON, "context": "web", "bid": 0.5, "user_id": "u"}
KINDS = dict(zip(BID, ["string", "long", "string", "double", ["null", "string"]], strict=True))
SEEDS = [
    f'auction_id,time,context,bid\na,{ISO},"w,b",0.5\nb,2024/03/04 12:00,app,$1\n'.encode(),
    "auction_id;time;context;bid\r\na;13.03.2024 12:00;é;1.234,5\r\n".encode("utf-16"),
    b"auction_id\ttime\tcontext\tbid\na\t20240304120000192\tweb\t1e3\n",
    (json.dumps(BID) + "\n").encode() * 3,
    json.dumps([BID] * 2).encode(),
    gzip.compress(json.dumps(BID).encode(), mtime=0),
    as_avro([BID] * 2, KINDS),
    as_avro([BID] * 2, KINDS, codec="deflate"),
    as_parquet({name: [value] * 2 for name, value in BID.items()}),
    encode_datum("bid", BID, "avro"),
    encode_datum("bid", BID, "json"),
]
SPLICES = [
    *(bytes([byte]) for byte in b'",;\t\n\r\0\xff{[]}\\-e. '),
    b"\\ud800",
    b"9" * 25,
    b"null",
]


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        new = rng.choice([b"", rng.randbytes(1), rng.choice(SPLICES), data[at // 2 : at]])
        data[at : at + rng.choice([0, 1, 1, 5])] = new
    return bytes(data)


def check_sound(result):
    for row in result.rows:
        assert row["auction_id"] and row["context"] not in (None, "", "*") and row["campaign"]
        assert row["time"] >= 946_684_800_000
        assert 0 <= row["bid"] < math.inf
    assert len(result.raw) == len(result.positions) == len(result.rows)
    for letter in result.rejected:
        assert letter.reason.isprintable() and letter.raw.encode() is not None


def check_bytes(data):
    check_sound(receive([data]))
    for columns in ("", "auction_id=1,time=2,context=3+1,bid=4"):
        with contextlib.suppress(InputError):
            check_sound(read(data, columns=columns))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SEEDS)))
def test_mutated_input_never_crashes(seed):
    assert receive([SEEDS[seed]]).rows or read(SEEDS[seed]).rows
    rng = random.Random(seed)
    for _ in range(100):
        check_bytes(mutate(SEEDS[seed], rng))


SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
VALUES = SCALARS | st.datetimes() | st.decimals() | st.dictionaries(st.just("long"), SCALARS)


@settings(max_examples=200)
@given(st.lists(st.dictionaries(st.sampled_from([*BID, "holdout"]), VALUES), max_size=3))
def test_every_record_becomes_an_event_or_a_dead_letter(changes):
    result = gather([read_records([BID | c for c in changes], None, "dicts", Layout("bids"))])
    check_sound(result)
    assert len(result.rows) + len(result.rejected) == len(changes)


TIME_PIECES = ["2024", "03", "4", "13", "-", "/", "T", " ", ":", ".", "Z", "+", "00", "1709553600"]
TIMES = st.builds(
    lambda start, pieces: start + "".join(pieces),
    st.sampled_from(["", "2024-03-04", "2024-03-04T12:00", "2024-03-04 12:00:00", "20240304"]),
    st.lists(st.sampled_from(TIME_PIECES), max_size=4),
)
AMOUNTS = st.text("0159.-+e xn", max_size=7)


def check_read_alike(field, stream, sound, text):
    def last(*texts):
        with contextlib.suppress(InputError):
            result = column_file(field, texts, stream)
            return result[field][-1] if len(texts) + 1 in result.positions else None

    assert last(text) == last(sound, "junk", text) == last(sound, text)


@settings(max_examples=150)
@given(TIMES, AMOUNTS)
def test_a_value_reads_the_same_on_the_fast_path_and_the_slow_one(time, amount):
    check_read_alike("time", "wins", ISO, time)
    check_read_alike("value", "conversions", "1", amount)


PIECES = [
    *"=,+|'\"!.*[]0 -<>\\\0é$€(%:/",
    *(
        "auction_id",
        "time",
        "bid",
        "value",
        "context",
        "conversion_id",
        "after.",
        "imp",
        "1",
        "9" * 30,
    ),
    *("d", "h", "ms", "1.5", "e9", "nan", "%Y", "%d", "%Z", "2026-03-04", "\ud800"),
]


@pytest.mark.parametrize("seed", range(3))
def test_settings_that_are_parsed_by_hand_give_a_result_or_an_input_error(seed):
    rng, nested = random.Random(seed), BID | {"imp": [{"id": 1}, None], "value": "[1]"}
    files = json.dumps(nested).encode(), SEEDS[0]
    fields = ["", "bid=", "time=", "context=imp.*.", "value=", "conversion_id="]
    for _ in range(400):
        text = "".join(rng.choices(PIECES, k=rng.randint(0, 6)))
        stream, data = rng.choice(["bids", "conversions"]), rng.choice(files)
        for attempt in (
            partial(read, data, stream, columns=rng.choice(fields) + text),
            partial(read, data, stream, filter=text + rng.choice(["", "=a"])),
            partial(read, data, time_format=text),
            partial(receive, [json.dumps(BID | {"bid": text, "time": text}).encode()]),
            partial(parse_duration, "round", text),
            partial(parse_time, text),
        ):
            with contextlib.suppress(InputError):
                assert attempt() is not None

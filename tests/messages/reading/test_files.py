import bz2
import gzip
import io
import json
import lzma
import tomllib
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from event_files import NOON, as_avro, as_parquet, read

from bidlift.messages.errors import InputError
from bidlift.messages.reading.files import read_file
from bidlift.messages.reading.layout import Layout

ROOT = Path(__file__).parents[3]
RECORDS = [
    {"auction_id": "007", "time": NOON, "price": 0.5, "won": True},
    {"auction_id": "a2", "time": 5, "price": 1.0, "won": True},
    {"auction_id": "a3", "time": NOON + 1, "price": None, "won": False},
]
KINDS = {
    "auction_id": "string",
    "time": {"type": "long", "logicalType": "timestamp-millis"},
    "price": ["null", "double"],
    "won": "boolean",
}
CSV = f"auction_id,time,price,won\n007,{NOON},0.5,1\na2,5,1,1\na3,{NOON + 1},,0".encode()
FORMATS = {
    "csv": CSV,
    "json lines": "\n".join(map(json.dumps, RECORDS)).encode(),
    "json array": json.dumps(RECORDS, indent=2).encode(),
    "json in a code fence": f"```json\n{json.dumps(RECORDS, indent=2)}\n```\n".encode(),
    "parquet": as_parquet({name: [record[name] for record in RECORDS] for name in KINDS}),
    "avro": as_avro(RECORDS, KINDS),
}


def zipped(*contents, name="part"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, content in enumerate(contents):
            archive.writestr(name + "x" * number, content)
    return buffer.getvalue()


COMPRESSIONS = {
    "none": bytes,
    "gzip": gzip.compress,
    "gzip in two members": lambda data: gzip.compress(data[:30]) + gzip.compress(data[30:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.Codec("zstd").compress(data, asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("compress", COMPRESSIONS.values(), ids=COMPRESSIONS)
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_and_compression_gives_the_same_events(form, compress):
    result = read(compress(FORMATS[form]), "wins")
    assert [list(row.values()) for row in result.rows] == [
        [NOON, NOON, "007", 0.5, True, None],
        [NOON + 1, NOON + 1, "a3", None, False, None],
    ]
    assert result.positions == ([2, 4] if form == "csv" else [1, 3])
    assert ["007" in result.raw[0], "a3" in result.raw[1]] == [True, True]
    assert [("a2" in x.raw, "before 2000" in x.reason) for x in result.rejected] == [(True, True)]


@pytest.mark.parametrize("codec", ["deflate", "bzip2", "xz"])
def test_avro_codecs_are_read(codec):
    data = as_avro(RECORDS * 50, KINDS, codec=codec, sync_interval=100)
    assert read(data, "wins").rows == read(CSV, "wins").rows * 50


@pytest.mark.parametrize("codec", ["snappy", "zstandard"])
def test_avro_codecs_need_no_further_library(codec):
    def counted(data):
        return bytes([2 * len(data)]) + data

    header = as_avro([], {"auction_id": "string", "time": "long"})
    datum = as_avro(RECORDS[:1], {"auction_id": "string", "time": "long"})[len(header) + 2 : -16]
    block = pa.Codec(codec.replace("standard", "std")).compress(datum, asbytes=True)
    block += gzip.zlib.crc32(datum).to_bytes(4) if codec == "snappy" else b""
    header = header.replace(counted(b"null"), counted(codec.encode()))
    assert read(header + b"\x02" + counted(block) + header[-16:], "wins")["auction_id"] == ["007"]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\n \r\n",
        b"\xef\xbb\xbf",
        b"[]",
        b"auction_id,time\n",
        gzip.compress(b""),
        bz2.compress(b""),
        as_avro([], KINDS),
        as_parquet({"auction_id": [], "time": []}),
    ],
    ids=range(9),
)
def test_an_empty_file_is_fine(data):
    result = read(data, "wins")
    assert (result.rows, result.rejected) == ([], [])


def test_a_block_of_bad_rows_does_not_stop_a_file_with_good_ones(tiny_blocks):
    result = read("auction_id,time\n" + "a,47:50.5\n" * 40 + f"b,{NOON}", "wins")
    assert (len(result.rejected), result.positions) == (40, [42])


def test_a_broken_json_line_costs_only_itself():
    good = json.dumps(RECORDS[0])
    result = read(f"{good[:20]}\n{good}\n\n[1]\n{good}\n{good[:-1]}", "wins")
    assert (result.positions, [x.position for x in result.rejected]) == ([2, 5], [1, 4, 6])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(CSV)[:-12], "cut short"),
        (lzma.compress(CSV)[:-30], "cut short"),
        (COMPRESSIONS["zstd"](CSV)[:-5], "cut short"),
        (FORMATS["avro"][:-20], "cut short"),
        (FORMATS["parquet"][:-20], "cut short"),
        (FORMATS["json array"][:-20], "not valid at line"),
        (zipped(CSV, CSV), "2 files"),
        (zipped(b"", name="[Content_Types].xml"), "save it as CSV"),
        (gzip.compress(gzip.compress(CSV)), "twice"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_read_whole_stops_with_the_cause(data, cause):
    with pytest.raises(InputError, match=f"^events .*{cause}"):
        read(data, "wins")


def test_raw_text_is_given_for_chosen_rows():
    (parsed,) = read_file(lambda: io.BytesIO(CSV), "wins.csv", Layout("wins"))
    assert parsed.raw(np.array([1])).to_pylist() == [f"a3,{NOON + 1},,0"]
    assert len(parsed.raw(np.array([], int))) == 0


@pytest.mark.parametrize("users", [["u1", "u2"], ['say "a"', "b\\c\n"], ['"', None]])
def test_the_raw_text_of_a_parquet_row_is_its_json(users):
    columns = {"auction_id": ["a1", "a2"], "time": [NOON] * 2, "bid": [0.5, 2.0], "user_id": users}
    result = read(as_parquet(columns | {"context": ["web", "app"]}))
    rows = [json.loads(raw) for raw in result.raw + [x.raw for x in result.rejected]]
    assert {name: [row[name] for row in rows] for name in columns} == columns


def read_all(paths, stream, **layout):
    results = [read(path.read_bytes(), stream, **layout) for path in sorted(paths)]
    assert not any(result.rejected for result in results)
    return [row for result in results for row in result.rows]


def test_the_raw_ipinyou_logs_are_read_by_the_example_config(shared_data):
    config = tomllib.loads((ROOT / "examples" / "ipinyou.toml").read_text())

    def events(stream, pattern):
        columns = config[f"{stream[:-1]}_columns"]
        layout = {name: config[name] for name in ("join_on", "timezone")}
        return read_all((shared_data / "ipinyou").glob(pattern), stream, columns=columns, **layout)

    bids, wins, clicks = (events(s, Path(config[s]).name) for s in ("bids", "wins", "conversions"))
    campaigns = {bid["auction_id"]: bid["campaign"] for bid in bids}
    assert (len(bids), len(clicks), len(events("conversions", "conv.*"))) == (18_000, 3_749, 145)
    assert Counter(campaigns.values()) == {
        "3358": 5190,
        "3427": 4905,
        "3386": 4809,
        "1458": 2076,
        "3476": 899,
    }
    assert sum(win["price"] > bid["bid"] for bid, win in zip(bids, wins, strict=True)) == 441
    assert sum(click["key"] in campaigns for click in clicks) == 6
    assert bids[0]["time"] == np.datetime64("2013-06-05T16:01:04.192").astype(int)


def test_the_wider_ipinyou_logs_differ_only_in_their_positions(shared_data):
    columns = "auction_id=4,time=5,context=11+12,bid=23,campaign=26"
    bids = read_all((shared_data / "ipinyou").glob("2259.*.gz"), "bids", columns=columns)
    assert Counter(bid["campaign"] for bid in bids) == {"2259": 8355 + 4171}


@pytest.mark.usefixtures("tiny_blocks")
def test_orders_further_rows_take_its_buyer_and_status_also_in_the_next_block():
    rows = [
        f"o{n},{NOON},u{n},{'paid' if n % 2 else 'void'},5\n" + f"o{n},,,,\n" * 30 for n in range(4)
    ]
    data = "conversion_id,time,user_id,status,value\n" + "".join(rows)
    result = read(data, "conversions", filter="status!=void")
    assert (result["key"], result.rejected) == (["u1"] * 31 + ["u3"] * 31, [])

"""Input past a limit is refused in a process with a capped memory and time."""

import bz2
import gzip
import json
import os
import subprocess
import sys
import zlib

import pyarrow as pa
import pytest
from event_files import ISO, NOON, as_avro, as_parquet

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

MEGABYTE = 1 << 20
GOOD = b'{"auction_id": "a", "time": %d}' % NOON
CSV = f"auction_id,time\na,{ISO}\n".encode()

CAPPED = f"""
import json, pathlib, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20, 1500 << 20))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
from bidlift.messages.errors import InputError
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.messages.reading.files import read_file

def outcome(path):
    if path.suffix == ".message":
        blocks = read_messages([Message(path.read_bytes(), {NOON}, "m")], "t", Layout("wins"))
    else:
        blocks = read_file(lambda: path.open("rb"), "file", Layout("wins"))
    try:
        letters = [row for one in blocks for row in one.rejected.to_pylist()]
        return (letters[0]["reason"], len(letters[0]["raw"])) if letters else ("no letter", 0)
    except InputError as error:
        return str(error), 0

print(json.dumps({{path.name: outcome(path) for path in pathlib.Path(sys.argv[1]).iterdir()}}))
"""


def long(value):
    digits, rest = bytearray(), 2 * value
    while rest > 127:
        digits.append(rest & 127 | 128)
        rest >>= 7
    return bytes([*digits, rest])


def avro_block(extra, count, block, codec="null"):
    header = as_avro([], {"auction_id": "string", "time": "long", "extra": extra}, codec=codec)
    return header + long(count) + long(len(block)) + block + header[-16:]


def deflated_zeros():
    packer = zlib.compressobj(wbits=-15)
    return (packer.compress(bytes(MEGABYTE)) + packer.flush(zlib.Z_FULL_FLUSH)) * 4000


def one_huge_string_in_every_row():
    ids = pa.DictionaryArray.from_arrays([0] * 20_000, ["x" * MEGABYTE])
    return as_parquet({"auction_id": ids, "time": [NOON] * 20_000}, store_schema=False)


def one_huge_prefix_in_every_row():
    ids = pa.chunked_array([pa.array(["x" * 16 * MEGABYTE])] * 100)
    encoding = {"use_dictionary": False, "column_encoding": {"auction_id": "DELTA_BYTE_ARRAY"}}
    return as_parquet({"auction_id": ids, "time": [NOON] * 100}, data_page_size=1 << 30, **encoding)


def nested(depth):
    return GOOD[:-1] + b', "x": ' + b"[" * depth + b"]" * depth + b"}"


LONG_ROWS = (b"a" * 200_000 + b",%d\n" % NOON) * 5
NULLS = {"type": "array", "items": "null"}
CASES = {
    "long field.file": (lambda: CSV + b"x" * 1025 + b",%d" % NOON, "longer than 1,024 bytes"),
    "long line.file": (lambda: CSV + b"x" * 40 * MEGABYTE, "over 1 MB"),
    "long json line.file": (lambda: GOOD + b"\n{" + b" " * 2 * MEGABYTE, "longer than 1 MB"),
    "quotes.file": (lambda: CSV + b'a,"' + b'""' * 400_000 + b'\n"' * 20_000, "quote"),
    "open quotes.file": (lambda: CSV + b'x",",' * 200_000, "quote"),
    "wide.file": (lambda: (b"a," * 400_000 + b"\n") * 30, "over 100,000 bytes"),
    "wide header.file": (lambda: b"time,auction_id" + b",note" * 100_000 + b"\n", "over 100,000"),
    "wide later header.file": (
        lambda: CSV + b"time,auction_id" + b",note" * 100_000,
        "over 100,000",
    ),
    "accents.file": (lambda: CSV + b"\xe9" * 300_000 + b"\n" + b"a" * 900_000 + b" \xe9", "time"),
    "deep.file": (lambda: GOOD + b"\n" + nested(100_000), "not valid"),
    "gzip bomb.file": (lambda: gzip.compress(CSV) + gzip.compress(LONG_ROWS) * 999, "expands"),
    "bzip2 bomb.file": (lambda: bz2.compress(CSV) + bz2.compress(LONG_ROWS) * 999, "expands"),
    "avro bomb.file": (lambda: avro_block("int", 1, deflated_zeros(), "deflate"), "expands"),
    "parquet bomb.file": (one_huge_string_in_every_row, "longer than 1,024 bytes"),
    "parquet prefixes.file": (one_huge_prefix_in_every_row, "expands over 500 times"),
    "large.message": (lambda: GOOD + b" " * 10 * MEGABYTE, "larger than 10 MB"),
    "deep.message": (lambda: nested(100_000), "not valid"),
    "unclosed.message": (lambda: b'{"a":' * MEGABYTE, "neither JSON nor Avro"),
    "many.message": (lambda: b"[" + b"{}," * 250_000 + b"{}]", "more than 250,000 events"),
    "many lines.message": (lambda: b"{}\n" * MEGABYTE, "more than 250,000 events"),
    "crowded.message": (lambda: gzip.compress(b"[" + b"[]," * 10**7 + b"0]"), "values"),
    "gzip bomb.message": (lambda: gzip.compress(bytes(10 * MEGABYTE)) * 900, "expands"),
    "avro nulls.message": (lambda: avro_block(NULLS, 1, b"\0\0" + long(10**15)), "no room"),
    "avro recursion.message": (
        lambda: avro_block(["null", "Event"], 1, b"\0\0\2" * MEGABYTE),
        "recursive",
    ),
    "avro count.message": (lambda: avro_block("int", 10**15, b"\0\0\0"), "past its limit"),
    "avro length.message": (lambda: avro_block("int", 1, long(10**15)), "damaged"),
    "datum length.message": (lambda: long(10**15) + b"a", "neither JSON nor Avro"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (make, _) in CASES.items():
        (folder / name).write_bytes(make())
    # Arrow's own allocator and its threads reserve far more than they use.
    frugal = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, folder]
    return json.loads(subprocess.check_output(command, env=os.environ | frugal))


@pytest.mark.parametrize("name", CASES)
def test_input_past_a_limit_is_refused_in_a_few_words(name, outcomes):
    reason, raw_length = outcomes[name]
    assert CASES[name][1] in reason
    assert max(len(reason), raw_length) <= 2000

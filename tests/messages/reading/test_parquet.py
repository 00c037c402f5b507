"""The same rows give the same events, however a writer has laid them out."""

import io

import duckdb
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from event_files import NOON, as_parquet, read

from bidlift.messages.reading import limits

ROWS, GROUP_ROWS = 5000, 2048
EXPECTED = {
    "auction_id": [f"auction-{n}" for n in range(ROWS)],
    "time": [NOON + n for n in range(ROWS)],
    "bid": [n / 8 for n in range(ROWS)],
    # One value at first, so that a writer may change its encoding between row groups.
    "user_id": [f"u{max(n, GROUP_ROWS)}" if n % 7 else None for n in range(ROWS)],
    "context": [f"site-{n // 30}" for n in range(ROWS)],
}
FLAT = pa.table(EXPECTED)


def by_arrow(strings=None, **options):
    def write(table, _):
        schema = pq.ParquetFile(io.BytesIO(as_parquet(table))).schema
        if not strings:
            return as_parquet(table, row_group_size=GROUP_ROWS, **options)
        encodings = {leaf.path: strings for leaf in schema if leaf.physical_type == "BYTE_ARRAY"}
        own = {"use_dictionary": False, "column_encoding": encodings}
        return as_parquet(table, row_group_size=GROUP_ROWS, **own, **options)

    return write


def by_duckdb(version):
    def write(table, path):
        options = f"format parquet, parquet_version {version}, row_group_size {GROUP_ROWS}"
        duckdb.from_arrow(table).query("events", f"copy events to '{path}' ({options})")
        return path.read_bytes()

    return write


def by_polars(table, path):
    polars.from_arrow(table).write_parquet(path, row_group_size=GROUP_ROWS)
    return path.read_bytes()


WRITERS = {
    "dictionaries": by_arrow(),
    "dictionaries that fill up": by_arrow(dictionary_pagesize_limit=256, data_page_size=256),
    "plain": by_arrow("PLAIN", compression="lz4"),
    "shared prefixes": by_arrow("DELTA_BYTE_ARRAY", data_page_version="2.0", compression="zstd"),
    "lengths apart": by_arrow("DELTA_LENGTH_BYTE_ARRAY", compression="brotli"),
    "DuckDB 1": by_duckdb("V1"),
    "DuckDB 2": by_duckdb("V2"),
    "Polars": by_polars,
}
SHAPES = {
    "flat": (lambda value: value, "x"),
    "record": (lambda value: {"site": value, "rank": 1}, "x.site"),
    "list": (lambda value: [{"site": value}], "x.0.site"),
}


def assert_reads_as_expected(data, column="context"):
    result = read(data, columns=f"context={column}")
    assert not result.rejected
    assert {name: result[name] for name in EXPECTED} == EXPECTED
    assert result.positions == list(range(1, ROWS + 1))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("writer", WRITERS)
def test_every_encoding_is_read_across_row_groups_and_blocks(writer, shape, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BLOCK_ROWS", 1500)
    wrap, column = SHAPES[shape]
    table = FLAT.drop("context").append_column("x", [list(map(wrap, EXPECTED["context"]))])
    assert_reads_as_expected(WRITERS[writer](table, tmp_path / "bids"), column)


def test_categories_are_read_beside_delta_encoded_ids():
    table = FLAT.drop("context").append_column("context", FLAT["context"].dictionary_encode())
    own = {"use_dictionary": ["context"], "column_encoding": {"auction_id": "DELTA_BYTE_ARRAY"}}
    assert_reads_as_expected(as_parquet(table, row_group_size=GROUP_ROWS, **own))

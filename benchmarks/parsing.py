"""Reading and checking events in each format, beside its library's bare read of the same bytes."""

import io
from collections.abc import Callable
from functools import partial

import fastavro
import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from measuring import best_seconds, is_small, report

from bidlift.messages.reading.files import read_file
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.messages.wire.codecs import encode_datum, schema

START_MS = 1_700_000_000_000
BIDS = Layout("bids")


def make_bids(count: int) -> pa.Table:
    rng = np.random.default_rng(0)

    def named(prefix: str, numbers: np.ndarray) -> pa.Array:
        return pa.array([f"{prefix}-{number}" for number in numbers.tolist()])

    return pa.table(
        {
            "auction_id": named("auction", np.arange(count)),
            "time": START_MS + np.sort(rng.integers(0, 6 * 86_400_000, count)),
            "user_id": named("user", rng.integers(0, count // 10, count)),
            "context": named("context", rng.integers(0, 24, count)),
            "bid": rng.lognormal(0, 1, count).round(4),
        }
    )


def written(write: Callable[[io.BytesIO], object]) -> bytes:
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def as_csv(bids: pa.Table) -> bytes:
    options = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
    return written(lambda file: pyarrow.csv.write_csv(bids, file, options))


def compare(
    name: str, count: int, read: Callable, library: str, bare: Callable, target: str = "none"
) -> None:
    def read_all() -> None:
        assert sum(len(parsed.table) for parsed in read()) == count

    ours, theirs = best_seconds(read_all, bare, turns=5)
    what = f"{name}, {count:,} events"
    report(what, f"{ours:.2f} s", f"{theirs:.2f} s for {library}", ours / theirs, target)


def files(bids: pa.Table, records: list[dict]) -> None:
    def measure(
        name: str, data: bytes, count: int, library: str, bare: Callable, *goal: str
    ) -> None:
        read = partial(read_file, lambda: io.BytesIO(data), name, BIDS)
        compare(name, count, read, library, lambda: bare(data), *goal)

    def arrow_csv(data: bytes) -> object:
        return pyarrow.csv.read_csv(pa.BufferReader(data))

    iso = bids.set_column(1, "time", bids["time"].cast(pa.timestamp("ms", "UTC")))
    measure("CSV", as_csv(bids), len(bids), "Arrow", arrow_csv, "at most 3")
    measure("CSV with ISO times", as_csv(iso), len(bids), "Arrow", arrow_csv, "at most 3")
    parquet = written(partial(pyarrow.parquet.write_table, bids))
    measure(
        "Parquet",
        parquet,
        len(bids),
        "Arrow",
        lambda data: pyarrow.parquet.read_table(pa.BufferReader(data)),
    )
    lines = b"\n".join(map(orjson.dumps, records))
    measure("JSON Lines", lines, len(records), "orjson", json_lines)
    avro = written(lambda file: fastavro.writer(file, schema("bid"), records))
    measure(
        "Avro", avro, len(records), "fastavro", lambda data: list(fastavro.reader(io.BytesIO(data)))
    )


def json_lines(data: bytes) -> object:
    return list(map(orjson.loads, data.splitlines()))


def messages(records: list[dict]) -> None:
    def measure(name: str, payloads: list[bytes], library: str, decode: Callable) -> None:
        sent = [Message(data, START_MS + 7 * 86_400_000, "") for data in payloads]
        read = partial(read_messages, sent, name, BIDS)
        compare(name, len(records), read, library, lambda: list(map(decode, payloads)))

    def datum(data: bytes) -> object:
        return fastavro.schemaless_reader(io.BytesIO(data), schema("bid"), None)

    lines = list(map(orjson.dumps, records))
    datums = [encode_datum("bid", record, "avro") for record in records]
    batches = [b"\n".join(lines[start : start + 500]) for start in range(0, len(lines), 500)]
    measure("One Avro datum a message", datums, "fastavro", datum)
    measure("One JSON object a message", lines, "orjson", orjson.loads)
    measure("500 JSON lines a message", batches, "orjson", json_lines)


def main() -> None:
    bids = make_bids(2000 if is_small(__doc__) else 4_600_000)
    records = bids[:500_000].to_pylist()
    files(bids, records)
    messages(records[:100_000])


if __name__ == "__main__":
    main()

"""Reading and normalising events, beside the bare decoders that do neither checks nor tables."""

import argparse
import io
import time
from collections.abc import Callable

import fastavro
import numpy as np
import orjson
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from bidlift.messages.parsing import Layout, Message, read_file, read_messages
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


def seconds(work: Callable[[], object]) -> float:
    """The best of three runs."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def report(name: str, count: int, product: float, yardstick: str, bare: float) -> None:
    print(
        f"{name}: {count / product:,.0f} events/s; {yardstick}: {count / bare:,.0f}; "
        f"ratio {bare / product:.2f}"
    )


def seconds_to_read(data: bytes, count: int) -> float:
    def read() -> None:
        blocks = read_file(lambda: io.BytesIO(data), "bids", BIDS)
        assert sum(parsed.table.num_rows for parsed in blocks) == count

    return seconds(read)


def measure_csv(name: str, bids: pa.Table) -> None:
    buffer = io.BytesIO()
    pyarrow.csv.write_csv(bids, buffer, pyarrow.csv.WriteOptions(quoting_style="none"))
    data = buffer.getvalue()
    bare = seconds(lambda: pyarrow.csv.read_csv(pa.BufferReader(data)))
    report(name, len(bids), seconds_to_read(data, len(bids)), "Arrow's CSV reader", bare)


def measure_parquet(bids: pa.Table) -> None:
    buffer = io.BytesIO()
    pyarrow.parquet.write_table(bids, buffer)
    data = buffer.getvalue()
    bare = seconds(lambda: pyarrow.parquet.read_table(pa.BufferReader(data)))
    report("Parquet", len(bids), seconds_to_read(data, len(bids)), "Arrow's Parquet reader", bare)


def measure_messages(
    name: str, payloads: list[bytes], count: int, yardstick: str, decode: Callable[[bytes], object]
) -> None:
    messages = [Message(data, START_MS + 7 * 86_400_000, "") for data in payloads]

    def read() -> None:
        assert read_messages(messages, name, BIDS).table.num_rows == count

    report(name, count, seconds(read), yardstick, seconds(lambda: list(map(decode, payloads))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true")
    bids = make_bids(2_000 if parser.parse_args().small else 4_600_000)
    measure_csv("CSV, epoch times", bids)
    iso = bids["time"].cast(pa.timestamp("ms", "UTC"))
    measure_csv("CSV, ISO times", bids.set_column(1, "time", iso))
    measure_parquet(bids)

    events = bids.slice(0, 100_000).to_pylist()
    measure_messages(
        "One Avro datum a message",
        [encode_datum("bid", event, "avro") for event in events],
        len(events),
        "fastavro",
        lambda data: fastavro.schemaless_reader(io.BytesIO(data), schema("bid"), None),
    )
    lines = [orjson.dumps(event) for event in events]
    measure_messages("One JSON object a message", lines, len(events), "orjson", orjson.loads)
    measure_messages(
        "500 JSON lines a message",
        [b"\n".join(lines[start : start + 500]) for start in range(0, len(lines), 500)],
        len(events),
        "orjson",
        lambda data: list(map(orjson.loads, data.splitlines())),
    )


if __name__ == "__main__":
    main()

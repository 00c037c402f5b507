"""Writes a market's events as the files that a bidder would have logged."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import orjson
import pyarrow as pa
from fastavro.write import Writer
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from ...messages.wire.codecs import EVENT_SCHEMAS, schema
from .auctions import compute
from .events import Events
from .truth import Truth

_Append = Callable[[pa.Table], object]
_ROWS_PER_BATCH = 50_000


def write_events(
    batches: Iterable[Events], folder: Path, format: str, join_on: str
) -> dict[str, int]:
    """Writes bids, wins and conversions, holding one batch at a time. Returns their counts."""
    counts = dict.fromkeys(Events._fields, 0)
    with ExitStack() as stack:
        appenders: dict[str, _Append] = {}
        for events in batches:
            for stream, table in events._asdict().items():
                logged = _as_logged(table, join_on)
                if stream not in appenders:
                    opened = _FORMATS[format](folder / f"{stream}.{format}", logged.schema)
                    appenders[stream] = stack.enter_context(opened)
                appenders[stream](logged)
                counts[stream] += len(logged)
    return counts


def write_truth(truth: Truth, path: Path) -> None:
    """Each context's true lift, its best bid, and what that bid wins and earns in one auction."""
    best = truth.best_bid[:, None]
    figures = truth.lift, best[:, 0], truth.prices.win_share(best)[:, 0], truth.profit(best)[:, 0]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["context", "lift", "best_bid", "win_share", "profit"])
        writer.writerows(zip(truth.contexts, *(each.tolist() for each in figures), strict=True))


def _as_logged(table: pa.Table, join_on: str) -> pa.Table:
    """A log has no arrival times, calls the key by its own name, and leaves blank the unknown."""
    columns = dict(zip(table.column_names, table.columns, strict=True))
    del columns["arrival"]
    for name in columns.keys() & {"price", "min_to_win"}:
        columns[name] = compute.if_else(compute.is_nan(columns[name]), None, columns[name])
    return pa.table({join_on if name == "key" else name: each for name, each in columns.items()})


def _records(table: pa.Table) -> Iterator[dict[str, object]]:
    for batch in table.to_batches(_ROWS_PER_BATCH):
        yield from batch.to_pylist()


@contextmanager
def _csv(path: Path, columns: pa.Schema) -> Iterator[_Append]:
    with arrow_csv.CSVWriter(str(path), columns) as writer:
        yield writer.write_table


@contextmanager
def _parquet(path: Path, columns: pa.Schema) -> Iterator[_Append]:
    with parquet.ParquetWriter(path, columns) as writer:
        yield writer.write_table


@contextmanager
def _jsonl(path: Path, _: pa.Schema) -> Iterator[_Append]:
    with path.open("wb") as file:
        yield lambda table: file.writelines(orjson.dumps(row) + b"\n" for row in _records(table))


@contextmanager
def _avro(path: Path, _: pa.Schema) -> Iterator[_Append]:
    def append(table: pa.Table) -> None:
        for record in _records(table):
            writer.write(record)

    with path.open("wb") as file:
        writer = Writer(file, schema(EVENT_SCHEMAS[path.stem]), codec="deflate")
        yield append
        writer.flush()


_FORMATS: dict[str, Callable[[Path, pa.Schema], AbstractContextManager[_Append]]] = {
    "csv": _csv,
    "jsonl": _jsonl,
    "parquet": _parquet,
    "avro": _avro,
}

"""Small inputs for the parsers, and plain views of what they make of them."""

import io
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from types import SimpleNamespace

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq

from bidlift.messages.reading.files import read_file
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages

NOON = int(datetime(2024, 3, 4, 12, tzinfo=UTC).timestamp()) * 1000
ISO = "2024-03-04T12:00:00Z"


@dataclass
class Read:
    """Rows as dicts, with None for NaN so that they can be compared."""

    rows: list
    positions: list
    raw: list
    rejected: list

    def __getitem__(self, field):
        return [row[field] for row in self.rows]

    @property
    def reasons(self):
        return [letter.reason for letter in self.rejected]


def gather(blocks):
    result = Read([], [], [], [])
    for parsed in blocks:
        parsed.table.validate(full=True)
        result.rows += [
            {k: None if isinstance(v, float) and math.isnan(v) else v for k, v in row.items()}
            for row in parsed.table.to_pylist()
        ]
        result.positions += parsed.block.positions.tolist()
        result.raw += parsed.raw().to_pylist()
        result.rejected += (SimpleNamespace(**row) for row in parsed.rejected.to_pylist())
    return result


def read(data, stream="bids", **layout):
    data = data.encode() if isinstance(data, str) else data
    return gather(read_file(lambda: io.BytesIO(data), "events", Layout(stream, **layout)))


def receive(payloads, stream="bids", arrival=NOON, **layout):
    messages = [Message(data, arrival, f"m{n}") for n, data in enumerate(payloads)]
    return gather(read_messages(messages, "topic", Layout(stream, **layout)))


def column_file(field, values, stream, separator="\t", **layout):
    """Reads a file in which one field takes these values, and the others are sound."""
    sound = {"auction_id": "a", "time": ISO, "context": "web", "bid": "1", "user_id": "u"}
    rows = [{**sound, field: value} for value in values]
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    return read("\n".join(map(separator.join, lines)), stream, **layout)


def as_avro(records, fields, **options):
    schema = {
        "type": "record",
        "name": "Event",
        "fields": [{"name": name, "type": kind} for name, kind in fields.items()],
    }
    buffer = io.BytesIO()
    fastavro.writer(buffer, schema, records, sync_marker=bytes(range(16)), **options)
    return buffer.getvalue()


def as_parquet(columns, **options):
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns), buffer, **options)
    return buffer.getvalue()

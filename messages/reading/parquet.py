"""Parquet files and other Arrow tables, of which only the columns in use are read."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from . import limits
from .blocks import Block, block_of
from .columns import Columns
from .layout import Layout
from .text import Unreadable, damage_named

PARQUET_MAGIC = b"PAR1"

_DELTAS = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}
"""Encodings of strings that Arrow cannot read as a dictionary."""
_FEW_ROWS = 8
_EXPANDS = "has a column that expands over 500 times"


def read_parquet(stream: BinaryIO, layout: Layout) -> Iterator[Block]:
    with damage_named("Parquet"):
        file = pq.ParquetFile(stream)
        names = _flattened(file.schema_arrow.empty_table()).column_names
    read = [names[n] for n in layout.places_in(names)]
    return _blocks(_batches(stream, file.metadata, read), names, layout)


def read_arrow(batches: pa.RecordBatchReader, layout: Layout) -> Iterator[Block]:
    names = _flattened(batches.schema.empty_table()).column_names
    return _blocks((_flattened(pa.table(batch)) for batch in batches), names, layout)


def _blocks(tables: Iterable[pa.Table], names: list[str], layout: Layout) -> Iterator[Block]:
    """Small tables are joined. `names` are all the columns, whether they were read or not."""
    first = 1
    for table in _joined(tables):
        columns = Columns(names, lambda n, own=table: _column(own, names, n), len(table))
        yield block_of(columns, np.arange(first, first + len(table)), layout)
        first += len(table)


def _column(table: pa.Table, names: list[str], place: int) -> pa.ChunkedArray:
    namesakes = table.schema.get_all_field_indices(names[place])
    return table[namesakes[names[:place].count(names[place])]]


def _joined(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    waiting, rows, size = [], 0, 0
    for table in tables:
        waiting.append(table)
        rows, size = rows + len(table), size + table.nbytes
        if 2 * rows > limits.BLOCK_ROWS or size > 4 * limits.BLOCK_BYTES:
            yield pa.concat_tables(waiting)
            waiting, rows, size = [], 0, 0
    if rows:
        yield pa.concat_tables(waiting)


def _batches(stream: BinaryIO, metadata: Any, read: list[str]) -> Iterator[pa.Table]:
    """As a dictionary, or a few rows at a time, one huge repeated string cannot fill memory."""
    with damage_named("Parquet"):
        leaves = [metadata.schema.column(n) for n in range(metadata.num_columns)]
        prefixes = tuple(f"{name}." for name in read)
        used = [n for n, leaf in enumerate(leaves) if f"{leaf.path}.".startswith(prefixes)]
        groups = range(metadata.num_row_groups)
        chunks = [metadata.row_group(group).column(n) for group in groups for n in used]
        room = limits.expanded(sum(chunk.total_compressed_size for chunk in chunks))
        if sum(chunk.total_uncompressed_size for chunk in chunks) > room:
            raise Unreadable(_EXPANDS)
        has_deltas = any(_DELTAS.intersection(chunk.encodings) for chunk in chunks)
        coded = [leaves[n].path for n in used if not (has_deltas or leaves[n].max_repetition_level)]
        file = pq.ParquetFile(
            stream, metadata=metadata, read_dictionary=coded, coerce_int96_timestamp_unit="us"
        )
        # Spark, Hive and Impala write an instant as INT96, which has no place for its zone.
        instants = {leaf.path for leaf in leaves if leaf.physical_type == "INT96"}
        for group in groups:
            rows = _FEW_ROWS if has_deltas else limits.BLOCK_ROWS
            for batch in file.iter_batches(rows, [group], read, use_threads=not has_deltas):
                if has_deltas and (room := room - batch.nbytes) < 0:
                    raise Unreadable(_EXPANDS)
                batch.validate(full=True)
                table = _flattened(pa.table(batch))
                for name in instants.intersection(table.column_names):
                    in_utc = table[name].cast(pa.timestamp("us", "UTC"))
                    table = table.set_column(table.column_names.index(name), name, in_utc)
                yield table


def _flattened(table: pa.Table) -> pa.Table:
    """Each field of a record is a column, named by its path."""
    while any(map(pa.types.is_struct, table.schema.types)):
        table = table.flatten()
    return table

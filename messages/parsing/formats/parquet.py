"""Parquet files, of which only the columns in use are read."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from ..arrays import pc, text_from_bytes
from ..decoding.compression import Unreadable
from ..values.blocks import Block, raw_from_columns
from ..values.layout import Layout
from ..values.normalise import NESTED

PARQUET_MAGIC = b"PAR1"


def read_parquet(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Block]:
    try:
        yield from _blocks(stream, name, layout)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise Unreadable(f"is Parquet that is damaged or cut short ({error!s:.200})") from None


def _blocks(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Block]:
    stored = pq.ParquetFile(stream)
    header = pa.Table.from_batches([], stored.schema_arrow).flatten().column_names
    located = layout.locate(header, name) if header else {}
    used = [header[n] for n in sorted({n for columns in located.values() for n in columns})]
    _check_size(stored.metadata, used)
    # Kept as a dictionary, one huge string is not copied for every row that repeats it.
    leaves = [stored.schema.column(n).path for n in range(len(stored.schema))]
    file = pq.ParquetFile(stream, read_dictionary=[path for path in used if path in leaves])
    first = 1
    for batch in file.iter_batches(limits.BLOCK_ROWS, columns=used) if used else ():
        table = pa.Table.from_batches([batch]).flatten()
        columns = {path: _plain(table[path].combine_chunks()) for path in used}
        yield Block(
            {field: [columns[header[n]] for n in places] for field, places in located.items()},
            np.arange(first, first + batch.num_rows),
            raw_from_columns(columns),
        )
        first += batch.num_rows


def _check_size(metadata: Any, used: list[str]) -> None:
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            limit = max(limits.WHOLE_BYTES, limits.COMPRESSION_RATIO * chunk.total_compressed_size)
            if chunk.path_in_schema in used and chunk.total_uncompressed_size > limit:
                raise Unreadable(f"has a column that expands over {limits.COMPRESSION_RATIO} times")


def _plain(column: pa.Array) -> pa.Array:
    """The column as text, or as numbers, flags or timestamps."""
    kind, types = column.type, pa.types
    if types.is_dictionary(kind):
        return _plain(column.dictionary).take(column.indices)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return pa.array([value and str(value) for value in column.to_pylist()], pa.string())
        return _plain(column.storage)
    if types.is_nested(kind):
        return pc.if_else(column.is_valid(), NESTED, "")
    if types.is_float16(kind):
        return column.cast(pa.float32())
    if types.is_primitive(kind) and not types.is_temporal(kind) and not types.is_null(kind):
        return column
    if types.is_timestamp(kind) or types.is_decimal(kind):
        return column
    if types.is_temporal(kind) or types.is_null(kind):
        return column.cast(pa.string())
    cut = pc.binary_slice(column.cast(pa.large_binary()), 0, limits.FIELD_BYTES + 4)
    return text_from_bytes(cut)

"""Reads a Parquet file's rows in bounded memory, though a few bytes may stand for very many."""

from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from ..decoding.compression import Unreadable

_DELTAS = {"DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"}
"""Encodings of strings that Arrow cannot read as a dictionary."""
_FEW_ROWS = 8
_EXPANDS = f"has a column that expands over {limits.COMPRESSION_RATIO} times"


def read_batches(stream: BinaryIO, metadata: Any, paths: list[str]) -> Iterator[pa.RecordBatch]:
    """`paths` are the columns to read, with a point between a record and its field."""
    prefixes = tuple(f"{path}." for path in paths)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(n) for group in groups for n in range(group.num_columns))
    chunks = [chunk for chunk in chunks if f"{chunk.path_in_schema}.".startswith(prefixes)]
    if any(one.total_uncompressed_size > _limit(one.total_compressed_size) for one in chunks):
        raise Unreadable(_EXPANDS)
    # Kept as a dictionary, one huge string is not copied for every row that repeats it.
    # Where that cannot be, it is copied for a few rows at a time.
    in_codes = not any(_DELTAS.intersection(chunk.encodings) for chunk in chunks)
    as_codes = sorted({chunk.path_in_schema for chunk in chunks} & {*paths}) if in_codes else None
    file = pq.ParquetFile(
        stream, metadata=metadata, read_dictionary=as_codes, coerce_int96_timestamp_unit="us"
    )
    if in_codes:
        # Arrow cannot put the dictionaries of two row groups into one column of records.
        for group in range(metadata.num_row_groups):
            yield from file.iter_batches(limits.BLOCK_ROWS, [group], paths)
        return
    room = _limit(sum(chunk.total_compressed_size for chunk in chunks))
    for batch in joined(file.iter_batches(_FEW_ROWS, columns=paths, use_threads=False)):
        if (room := room - batch.nbytes) < 0:
            raise Unreadable(_EXPANDS)
        yield batch


def joined(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The same rows, in batches of up to a block's size."""
    held, rows, size = [], 0, 0
    for batch in batches:
        rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
        if held and (rows > limits.BLOCK_ROWS or size > limits.WHOLE_BYTES):
            yield from _as_one(held)
            held, rows, size = [], batch.num_rows, batch.get_total_buffer_size()
        held.append(batch)
    yield from _as_one(held)


def _as_one(batches: list[pa.RecordBatch]) -> list[pa.RecordBatch]:
    return pa.Table.from_batches(batches).combine_chunks().to_batches() if batches else []


def _limit(stored_bytes: int) -> int:
    return max(limits.WHOLE_BYTES, limits.COMPRESSION_RATIO * stored_bytes)

"""Parquet files, of which only the columns in use are read."""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .. import limits
from ..arrays import pc, text_from_bytes
from ..decoding.compression import Unreadable
from ..events.fields import NESTED
from ..values.blocks import Block, columns_at, raw_from_columns
from ..values.layout import Layout
from ..values.mapping import fold, is_position, steps_of
from .parquet_batches import joined, read_batches

PARQUET_MAGIC = b"PAR1"

Path = tuple[str, ...]


def read_parquet(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Block]:
    try:
        yield from _blocks(stream, name, layout)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise Unreadable(f"is Parquet that is damaged or cut short ({error!s:.200})") from None


def _blocks(stream: BinaryIO, name: str, layout: Layout) -> Iterator[Block]:
    stored = pq.ParquetFile(stream)
    paths = _paths(pa.struct(list(stored.schema_arrow)), layout)
    header = [label for label, _, _ in paths]
    located, missing = layout.locate(header, name) if header else ({}, None)
    used = sorted({n for places in located.values() for n in places if isinstance(n, int)})
    read = sorted({".".join(paths[n][1]) for n in used})
    leaves = map(stored.schema.column, range(len(stored.schema)))
    # Spark, Hive and Impala write an instant as INT96, which has no place for its zone.
    instants = [f"{leaf.path}." for leaf in leaves if leaf.physical_type == "INT96"]

    def flattened(batch: pa.RecordBatch) -> pa.RecordBatch:
        flat = batch.select([])
        for label, outer, inner in (paths[n] for n in used):
            column = _plain(_reach(batch.to_struct_array(), outer + inner, exact=len(outer)))
            in_utc = any(path.startswith(f"{'.'.join(outer)}.") for path in instants)
            if in_utc and pa.types.is_timestamp(column.type):
                column = column.cast(pa.timestamp("us", "UTC"))
            flat = flat.append_column(label, column)
        return flat

    first, batches = 1, read_batches(stream, stored.metadata, read) if header else ()
    for batch in joined(map(flattened, batches)):
        cells = dict(zip(used, batch.columns, strict=True))
        raw = raw_from_columns({header[n]: column for n, column in cells.items()})
        positions = np.arange(first, first + batch.num_rows)
        yield Block(columns_at(located, cells, batch.num_rows), positions, raw, missing=missing)
        first += batch.num_rows


def _paths(row: pa.DataType, layout: Layout) -> list[tuple[str, Path, Path]]:
    """Each column's name, its way through the records, and then any through lists and maps."""
    leaves = list(_leaves(row, ()))
    paths: list[tuple[str, Path, Path]] = [(".".join(path), path, ()) for path, _ in leaves]
    wanted = {one for columns in layout.sources.values() for one in columns if isinstance(one, str)}
    for column in sorted(wanted):
        steps = tuple(steps_of(column))
        for path, kind in leaves:
            inner = steps[len(path) :]
            leads = inner and list(map(fold, path)) == list(map(fold, steps[: len(path)]))
            if leads and _reach(pa.array([], kind), inner) is not None:
                paths.append((column, path, inner))
                break
    return paths


def _leaves(record: pa.DataType, path: Path) -> Iterator[tuple[Path, pa.DataType]]:
    if len(path) >= limits.NESTING:
        raise Unreadable(f"has a schema nested more than {limits.NESTING} deep")
    for field in record:
        if pa.types.is_struct(field.type):
            yield from _leaves(field.type, (*path, field.name))
        else:
            yield (*path, field.name), field.type


def _reach(column: Any, steps: Path, exact: int = 0) -> Any:
    """What lies at the end of a path, or None if its type has no such place."""
    for number, step in enumerate(steps):
        kind = column.type
        if pa.types.is_struct(kind):
            names = [field.name for field in kind]
            if step not in names and number >= exact:
                names, step = list(map(fold, names)), fold(step)
            if step not in names:
                return None
            column = pc.struct_field(column, [names.index(step)])
        elif pa.types.is_map(kind) and pa.types.is_string(kind.key_type):
            column = pc.map_lookup(column, step, "first")
        elif pa.types.is_nested(kind) and not pa.types.is_map(kind):
            column = _element(column.cast(pa.list_(kind.value_type)), step)
        else:
            return None
        if column is None:
            return None
    return column


def _element(lists: pa.Array, step: str) -> pa.Array | None:
    """By its position, or in a list of `key` and `value` records by its key."""
    values, owners = lists.flatten(), pc.list_parent_indices(lists).to_numpy()
    if is_position(step):
        chosen = np.arange(len(owners)) - np.searchsorted(owners, owners) == int(step)
    elif pa.types.is_struct(values.type) and {"key", "value"} <= {f.name for f in values.type}:
        keys = pc.struct_field(values, "key").cast(pa.string())
        chosen = pc.equal(keys, step).fill_null(False).to_numpy(zero_copy_only=False)
        values = pc.struct_field(values, "value")
    else:
        return None
    places = np.full(len(lists), -1)
    places[owners[chosen]] = np.flatnonzero(chosen)
    return values.take(pa.array(places, mask=places < 0))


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
    is_text = types.is_string(kind) or types.is_large_string(kind)
    return text_from_bytes(cut, may_be_uuids=not is_text)

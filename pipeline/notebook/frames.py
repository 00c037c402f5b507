"""Writes a pandas, Polars or Arrow table to an Arrow file, which is then read as any other is.

Neither library is imported: whoever hands over such a table has done that.
"""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...messages.errors import InputError
from ...messages.reading.limits import BLOCK_ROWS


def write_frame(frame: Any, path: Path) -> None:
    """The file is named for its stream."""
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    if pandas and isinstance(frame, pandas.DataFrame):
        table = _from_pandas(frame, pandas)
    elif polars and isinstance(frame, polars.DataFrame | polars.LazyFrame):
        table = _from_polars(frame.lazy().collect(), polars)
    else:
        table = _from_arrow(frame, path.name)
    with pa.ipc.new_stream(os.fspath(path), table.schema) as writer:
        writer.write_table(table, max_chunksize=BLOCK_ROWS)


def _from_arrow(frame: Any, stream: str) -> pa.Table:
    try:
        if hasattr(frame, "__arrow_c_stream__"):
            return pa.table(frame)
    except (pa.ArrowException, TypeError):
        pass  # A single column offers the same method.
    raise InputError(
        f"{stream} must be a path, or a pandas, Polars or Arrow table, "
        f"not a {type(frame).__name__}."
    )


def _from_pandas(frame: Any, pandas: Any) -> pa.Table:
    """An index that has a name counts as a column."""
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        if name is not None and name not in frame.columns:
            columns.append((name, frame.index.get_level_values(level).to_series()))
    names = [
        ".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in columns
    ]
    return pa.table([_from_series(series, pandas) for _, series in columns], names=names)


def _from_series(series: Any, pandas: Any) -> Any:
    """What Arrow has no plain type for, such as mixed ids or `cut`'s intervals, is read as text."""
    if isinstance(series.dtype, pandas.PeriodDtype):
        series = series.dt.to_timestamp()
    try:
        column = pa.array(series, from_pandas=True)
        kind = getattr(column.type, "value_type", column.type)
        if not getattr(kind, "extension_name", "").startswith("pandas."):
            return column
    except (pa.ArrowException, OverflowError, TypeError):
        pass
    return _as_text(series.astype(object).where(series.notna(), None))


def _from_polars(frame: Any, polars: Any) -> pa.Table:
    """Arrow has no type for Python's objects, or for integers of 128 bits."""
    for name, kind in frame.schema.items():
        if kind == polars.Object or str(kind).endswith("Int128"):
            frame = frame.with_columns(polars.Series(name, _as_text(frame[name])))
    return frame.to_arrow()


def _as_text(values: Iterable[Any]) -> pa.Array:
    return pa.array([value if value is None else str(value) for value in values], pa.large_string())

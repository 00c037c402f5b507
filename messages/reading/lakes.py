"""Delta and Iceberg tables, whose log says which of their files and rows count."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from ..errors import InputError


@contextmanager
def open_table(log: str) -> Iterator[pa.RecordBatchReader]:
    """The table's rows as they stand. `log` is the whole path of the newest file of its log."""
    folder, is_delta = re.sub(r"/[^/]+/[^/]+$", "", log), "/_delta_log/" in log
    kind = "a Delta" if is_delta else "an Iceberg"
    try:
        if is_delta:
            from deltalake import DeltaTable, QueryBuilder

            # Only its query engine applies deletion vectors and renamed columns.
            rows = QueryBuilder().register("t", DeltaTable(folder)).execute("select * from t")
        else:
            from pyiceberg.table import StaticTable

            rows = StaticTable.from_metadata(log).scan().to_arrow_batch_reader()
        yield pa.RecordBatchReader.from_stream(rows)
    except ImportError:
        raise InputError(
            f"{folder} is {kind} table, whose log says which files count. To read it, install "
            "bidlift's extra `lakes`: pip install '.[lakes]'."
        ) from None
    except InputError:
        raise
    except Exception as error:  # Each library has its own exceptions, and each store too.
        raise InputError(f"{folder} is {kind} table that cannot be read: {error!s:.300}") from None

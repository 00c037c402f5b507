"""Blocks of rows, stored a column at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from functools import cache
from typing import Annotated, Any, Self, get_args

import numpy as np
import pyarrow as pa

from .labels import Labels
from .sorting import rows_by_group

Hashes = Annotated[np.ndarray, np.uint64]
Times = Annotated[np.ndarray, np.int64]
"""Milliseconds since 1970."""
Counts = Annotated[np.ndarray, np.int64]
Ints = Annotated[np.ndarray, np.int32]
Steps = Annotated[np.ndarray, np.int16]
Codes = Annotated[np.ndarray, np.int8]
Floats = Annotated[np.ndarray, np.float64]
Flags = Annotated[np.ndarray, np.bool_]
Text = Annotated[Any, str]
"""An Arrow string array."""

_CHUNK_ROWS = 250_000
"""This keeps an element or a stored value under 30 MB, where Dataflow allows 80."""


def added_column(fill: object) -> Any:
    """Declares a column that a released block lacks. Rows stored without it get `fill`."""
    return field(metadata={"fill": fill})


@dataclass(frozen=True)
class Block:
    """Columns of equal length. A row takes effect at its `arrival`."""

    arrival: Times

    def __init_subclass__(cls) -> None:
        for name in vars(cls).keys() & cls.__annotations__.keys():
            declared = vars(cls)[name]
            if not (isinstance(declared, Field) and "fill" in declared.metadata):
                raise TypeError(
                    f"{cls.__name__}.{name} has a default, which cannot fit every number of rows. "
                    "Declare it with added_column."
                )

    def __len__(self) -> int:
        return len(self.arrival)

    def __getitem__(self, rows: Any) -> Self:
        """The rows at some positions, in a slice, or where a mask is true."""
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return type(self)(*(_take(column, rows) for column in vars(self).values()))

    def in_order(self) -> Self:
        """The rows by arrival."""
        return self[np.argsort(self.arrival, kind="stable")] if len(self) > 1 else self

    @classmethod
    @cache
    def empty(cls) -> Self:
        return cls(*(_empty(column.type) for column in fields(cls)))

    @classmethod
    def from_stored(cls, **columns: Any) -> Self:
        """Fills in the columns that were added after these were packed."""
        for column in fields(cls):
            if column.name not in columns and "fill" in column.metadata:
                rows = len(columns["arrival"])
                columns[column.name] = _filled(column.type, column.metadata["fill"], rows)
        return cls(**columns)

    @classmethod
    def concat(cls, blocks: Sequence[Self]) -> Self:
        blocks = [block for block in blocks if len(block)]
        if len(blocks) < 2:
            return blocks[0] if blocks else cls.empty()
        columns = zip(*(vars(block).values() for block in blocks), strict=True)
        return cls(*(_concat(parts) for parts in columns))

    def compacted(self) -> Self:
        """With no unused name in its labels."""
        labels = {name: one for name, one in vars(self).items() if isinstance(one, Labels)}
        return replace(self, **{name: one.compacted() for name, one in labels.items()})

    def chunks(self) -> Iterator[Self]:
        """The rows, few enough at a time for one value in Beam."""
        return (self[start : start + _CHUNK_ROWS] for start in range(0, len(self), _CHUNK_ROWS))

    def grouped(self, groups: np.ndarray) -> Iterator[tuple[int, Self]]:
        """Each distinct value of `groups`, in order, with its rows in their order."""
        return ((group, self[rows]) for group, rows in rows_by_group(groups).items())


def _take(column: Any, rows: Any) -> Any:
    if isinstance(rows, slice) or isinstance(column, Labels):
        return column[rows]
    return column.take(rows) if isinstance(column, pa.Array) else column.take(rows, axis=0)


def _concat(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], Labels):
        return Labels.concat(parts)
    return pa.concat_arrays(parts) if isinstance(parts[0], pa.Array) else np.concatenate(parts)


def _empty(kind: Any) -> Any:
    if kind is Labels:
        return Labels.concat([])
    dtype = get_args(kind)[1]
    return pa.array([], pa.string()) if dtype is str else np.zeros(0, dtype)


def _filled(kind: Any, fill: Any, rows: int) -> Any:
    if kind is Labels:
        return Labels(np.zeros(rows, np.int32), (fill,))
    dtype = get_args(kind)[1]
    return pa.repeat(fill, rows) if dtype is str else np.full((rows, *np.shape(fill)), fill, dtype)

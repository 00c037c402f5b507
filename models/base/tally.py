"""Running sums by context and bin, sparse and dense."""

from dataclasses import dataclass

import numpy as np

from .compiling import compiled
from .packing import stored
from .sorting import distinct, search_apart, sum_by


@stored("Tally")
@dataclass
class Tally:
    """A row of sums for each (group, step) that has had any, in that order."""

    group: np.ndarray
    step: np.ndarray
    sums: np.ndarray

    @staticmethod
    def of_width(width: int) -> "Tally":
        return Tally(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((0, width)))

    def add(self, group: np.ndarray, step: np.ndarray, *columns: np.ndarray) -> None:
        rows, places = distinct(group, step)
        group, step = group[rows], step[rows]
        sums = np.stack([sum_by(places, column, len(rows)) for column in columns], axis=1)
        at, found = self._search(group, step)
        old, new = np.flatnonzero(found), np.flatnonzero(~found)
        self.sums[at[old]] += sums.take(old, axis=0)
        if len(new):
            self.group = _inserted(self.group, at[new], group[new])
            self.step = _inserted(self.step, at[new], step[new])
            self.sums = _inserted(self.sums, at[new], sums.take(new, axis=0))

    def get(self, group: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The sums of each (group, step): zeros where it has had none."""
        at, found = self._search(group, step)
        if len(self.group) == 0:
            return np.zeros((len(at), self.sums.shape[1]))
        sums = self.sums.take(at, axis=0, mode="clip")
        sums[np.flatnonzero(~found)] = 0
        return sums

    def keep(self, mask: np.ndarray) -> None:
        if not mask.all():
            rows, columns = np.flatnonzero(~mask), (self.group, self.step, self.sums)
            self.group, self.step, self.sums = (_deleted(column, rows) for column in columns)

    def decay(self, factor: float) -> None:
        """Scales every sum, and forgets the rows that have decayed to nothing."""
        self.keep(np.abs(self.sums).max(axis=1, initial=0) > 1e-9)
        self.sums *= factor

    def starts(self, groups: int) -> np.ndarray:
        """Group g's rows are those from `starts[g]` to `starts[g + 1]`."""
        return np.searchsorted(self.group, np.arange(groups + 1))

    def _search(self, group: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each stands or would be inserted, and whether it stands there."""
        at = search_apart(_ints(self.group), _ints(self.step), _ints(group), _ints(step))
        if len(self.group) == 0:
            return at, np.zeros(len(at), bool)
        there = self.group.take(at, mode="clip"), self.step.take(at, mode="clip")
        return at, (there[0] == group) & (there[1] == step)


def _ints(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.int32)


def _inserted(old: np.ndarray, at: np.ndarray, new: np.ndarray) -> np.ndarray:
    """As `np.insert` at sorted places, which copies rows a mask at a time and is far slower."""
    merged = np.empty((len(old) + len(new), *old.shape[1:]), old.dtype)
    old_words, new_words = _words(old), _words(new.astype(old.dtype, copy=False))
    _interleave(old_words, new_words, _words(merged), at * (len(new_words) // len(new)))
    return merged


def _deleted(old: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """As `np.delete`, likewise."""
    kept, words = np.empty((len(old) - len(rows), *old.shape[1:]), old.dtype), _words(old)
    width = len(words) // len(old)
    _skip(words, _words(kept), rows * width, width)
    return kept


def _words(array: np.ndarray) -> np.ndarray:
    """Whatever the type and width, so that one compiled loop serves all."""
    return np.ascontiguousarray(array).reshape(-1).view(np.int32)


@compiled
def _interleave(old: np.ndarray, new: np.ndarray, merged: np.ndarray, at: np.ndarray) -> None:
    width, start = len(new) // len(at), 0
    for row in range(len(at)):
        _copy(old, start, merged, start + row * width, at[row] - start)
        _copy(new, row * width, merged, at[row] + row * width, width)
        start = at[row]
    _copy(old, start, merged, start + len(new), len(old) - start)


@compiled
def _skip(old: np.ndarray, kept: np.ndarray, at: np.ndarray, width: int) -> None:
    start = 0
    for row in range(len(at)):
        _copy(old, start, kept, start - row * width, at[row] - start)
        start = at[row] + width
    _copy(old, start, kept, start - len(at) * width, len(old) - start)


@compiled
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, count: int) -> None:
    # Unsigned places need no check for a negative one, so the loop becomes vector instructions.
    for place in range(count):
        target[np.uint64(to + place)] = source[np.uint64(start + place)]


def padded(array: np.ndarray, size: int, axis: int = 0, fill: float = 0.0) -> np.ndarray:
    """The array with room for `size` contexts along an axis."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis)


def add_at(sums: np.ndarray, index: tuple[np.ndarray | int, ...], *columns: np.ndarray) -> None:
    """Adds to a dense array in place. Several columns go along its last axis."""
    cells = np.zeros(len(columns[0]), np.int64)
    for places, size in zip(index, sums.shape, strict=False):
        if np.min(places, initial=0) < 0 or np.max(places, initial=-1) >= size:
            raise IndexError(f"a place lies outside an axis of {size}")
        cells *= size
        cells += places
    flat = sums.reshape(-1, len(columns), copy=False)
    for number, column in enumerate(columns):
        _add_to_column(flat, cells, number, np.ascontiguousarray(column, np.float64))


@compiled
def _add_to_column(sums: np.ndarray, rows: np.ndarray, column: int, amounts: np.ndarray) -> None:
    for place in range(len(rows)):
        sums[np.uint64(rows[place]), np.uint64(column)] += amounts[place]


def divide(
    top: np.ndarray | float, bottom: np.ndarray | float, otherwise: float = 0.0
) -> np.ndarray:
    """The quotient, or `otherwise` where there is nothing to divide by."""
    some = np.greater(bottom, 1e-30)
    return np.where(some, top / np.where(some, bottom, 1), otherwise)

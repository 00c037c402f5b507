"""Running sums by context and bin, sparse and dense."""

import math
from dataclasses import dataclass

import numpy as np

from .compiling import compiled
from .packing import stored
from .sorting import distinct, search, sum_by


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
        self.sums[at[found]] += sums[found]
        if not found.all():
            self.group = _inserted(self.group, at[~found], group[~found])
            self.step = _inserted(self.step, at[~found], step[~found])
            self.sums = _inserted(self.sums, at[~found], sums[~found])

    def get(self, group: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The sums of each (group, step): zeros where it has had none."""
        at, found = self._search(group, step)
        sums = np.zeros((len(at), self.sums.shape[1]))
        sums[found] = self.sums[at[found]]
        return sums

    def keep(self, mask: np.ndarray) -> None:
        if not mask.all():
            rows, columns = np.flatnonzero(mask), (self.group, self.step, self.sums)
            self.group, self.step, self.sums = (column.take(rows, axis=0) for column in columns)

    def decay(self, factor: float) -> None:
        """Scales every sum, and forgets the rows that have decayed to nothing."""
        self.keep(np.abs(self.sums).max(axis=1, initial=0) > 1e-9)
        self.sums *= factor

    def starts(self, groups: int) -> np.ndarray:
        """Group g's rows are those from `starts[g]` to `starts[g + 1]`."""
        return np.searchsorted(self.group, np.arange(groups + 1))

    def _search(self, group: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each stands or would be inserted, and whether it stands there."""
        at = search(_ints(self.group), _ints(self.step), _ints(group), _ints(step))
        if len(self.group) == 0:
            return at, np.zeros(len(at), bool)
        there = self.group.take(at, mode="clip"), self.step.take(at, mode="clip")
        return at, (there[0] == group) & (there[1] == step)


def _ints(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.int32)


def _inserted(old: np.ndarray, at: np.ndarray, new: np.ndarray) -> np.ndarray:
    """As `np.insert` at sorted places, which copies rows a mask at a time and is far slower."""
    merged = np.empty((len(old) + len(new), *old.shape[1:]), old.dtype)

    def words(array: np.ndarray) -> np.ndarray:
        """Whatever the type and width, so that one compiled loop serves all."""
        return np.ascontiguousarray(array, old.dtype).reshape(-1).view(np.int32)

    _interleave(words(old), words(new), words(merged), at * len(words(merged[:1])))
    return merged


@compiled
def _interleave(old: np.ndarray, new: np.ndarray, merged: np.ndarray, at: np.ndarray) -> None:
    width, start = len(new) // len(at), 0
    for row in range(len(at) + 1):
        stop = at[row] if row < len(at) else len(old)
        source, target = old[start:stop], merged[start + row * width : stop + (row + 1) * width]
        for place in range(len(source)):
            target[place] = source[place]
        for place in range(len(target) - len(source)):
            target[len(source) + place] = new[row * width + place]
        start = stop


def padded(array: np.ndarray, size: int, axis: int = 0, fill: float = 0.0) -> np.ndarray:
    """The array with room for `size` contexts along an axis."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis)


def add_at(sums: np.ndarray, index: tuple[np.ndarray | int, ...], *columns: np.ndarray) -> None:
    """Adds to a dense array in place. Several columns go along its last axis."""
    cells = sums.shape[: len(index)]
    flat = np.ravel_multi_index(index, cells)
    added = [sum_by(flat, column, math.prod(cells)) for column in columns]
    sums += np.stack(added, axis=-1).reshape(sums.shape)


def divide(
    top: np.ndarray | float, bottom: np.ndarray | float, otherwise: float = 0.0
) -> np.ndarray:
    """The quotient, or `otherwise` where there is nothing to divide by."""
    some = np.greater(bottom, 1e-30)
    return np.where(some, top / np.where(some, bottom, 1), otherwise)

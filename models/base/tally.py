"""Sparse running sums by context and bin."""

from dataclasses import dataclass

import numpy as np

from .packing import stored
from .sorting import distinct, sum_by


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
        if len(group) == 0:
            return
        group = np.concatenate([self.group, group], dtype=np.int32)
        step = np.concatenate([self.step, step], dtype=np.int32)
        rows, places = distinct(group, step)
        sums = np.stack([sum_by(places[len(self.sums) :], new, len(rows)) for new in columns], 1)
        sums[places[: len(self.sums)]] += self.sums
        self.group, self.step, self.sums = group[rows], step[rows], sums

    def decay(self, factor: float) -> None:
        """Scales every sum, and forgets the rows that have decayed to nothing."""
        kept = np.abs(self.sums).max(axis=1, initial=0) > 1e-9
        self.group, self.step = self.group[kept], self.step[kept]
        self.sums = self.sums[kept] * factor

    def starts(self, groups: int) -> np.ndarray:
        """Group g's rows are those from `starts[g]` to `starts[g + 1]`."""
        return np.searchsorted(self.group, np.arange(groups + 1))


def padded(array: np.ndarray, size: int, axis: int = 0, fill: float = 0.0) -> np.ndarray:
    """The array with room for `size` contexts along an axis."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size - shape[axis]
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis)

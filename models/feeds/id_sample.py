"""A few events from each hour, picked by their hashes, to tell a repeat from what is new."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..base.columns import Block, Hashes
from ..base.packing import stored
from ..base.sorting import distinct, rank_within, sum_by
from ..base.tally import divide
from ..rules.durations import HOUR_MS

_KEPT = 16


@stored("IdSample")
@dataclass(frozen=True)
class IdSample(Block):
    """The smallest ids of each hour, in order. They arrive at the hour's start."""

    id: Hashes

    @classmethod
    def of(cls, arrival: np.ndarray, ids: np.ndarray) -> Self:
        hours = arrival // HOUR_MS
        places = distinct(hours)[1]
        # Hashes are even, so only a few need to be sorted.
        low = np.flatnonzero(ids * (np.bincount(places)[places] / 2.0**64) < _KEPT**2)
        return cls(hours[low] * HOUR_MS, ids[low])._smallest()

    def __add__(self, other: Self) -> Self:
        return self.concat([self, other])._smallest()

    def share_not_in(self, known: Self, times: np.ndarray) -> np.ndarray:
        """For the hour of each time, the share of these events that `known` plainly never had."""
        hours, place = np.unique(self.arrival, return_inverse=True)
        first, last = (np.searchsorted(known.arrival, hours, side) for side in ("left", "right"))
        limit = np.full(len(hours), np.iinfo(np.uint64).max)
        limit[last - first == _KEPT] = known.id[last[last - first == _KEPT] - 1]
        telling = self.id <= limit[place]
        new = telling & ~np.isin(self.id, known.id)
        shares = divide(sum_by(place, new, len(hours)), sum_by(place, telling, len(hours)))
        return shares[np.searchsorted(hours, times - times % HOUR_MS)]

    def _smallest(self) -> Self:
        rows = self[np.lexsort((self.id, self.arrival))]
        rows = rows[rank_within(rows.id ^ rows.arrival.view(np.uint64), rows.arrival, rows.id) == 0]
        return rows[rank_within(rows.arrival, rows.arrival, rows.id) < _KEPT]

"""The auctions whose users are followed: their counts, and a sample of pairs that share a user."""

from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Codes, Floats, Steps, Times, added_column
from ..base.hashing import mix
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import distinct, expand, spans, sum_by
from ..rules.rules import Rules
from .aggregates import UNKNOWN_BID
from .bid_win import HELD_OUT, NO_GROUP, Auctions
from .strata import UNKNOWN_STRATUM, stratum_of

_PARTNERS = 4
_PAIRS_PER_WINDOW = 2_000_000
_PAIRS_PER_ROUND = (4096, 100_000)
_LEVELS_PER_HALVING = 4
_CHANCES = 0.5 ** (np.arange(-1, 127) / _LEVELS_PER_HALVING)


@stored("Exposures")
@dataclass(frozen=True)
class Exposures(Block):
    """Auctions of one round, context, arm, bid, activity and group. A bot's are taken back."""

    label: Labels
    arm: Codes
    auctions: Floats
    settled: Floats
    """The mean time at which they settled."""
    settled_variance: Floats
    step: Steps = added_column(UNKNOWN_BID)
    activity: Codes = added_column(0)
    group: Codes = added_column(NO_GROUP)

    @property
    def stratum(self) -> np.ndarray:
        return stratum_of(self.step, self.activity)


@stored("Neighbours")
@dataclass(frozen=True)
class Neighbours(Block):
    """Two auctions of one user and campaign, at most a window apart."""

    settled: Times
    label: Labels
    arm: Codes
    earlier_settled: Times
    earlier_label: Labels
    earlier_arm: Codes
    weight: Floats
    """How many such pairs this one stands for. A negative number takes back a bot's."""
    stratum: Steps = added_column(UNKNOWN_STRATUM)
    earlier_stratum: Steps = added_column(UNKNOWN_STRATUM)
    group: Codes = added_column(NO_GROUP)


def count_exposures(auctions: Auctions, rules: Rules) -> Exposures:
    cell = auctions.label.codes, auctions.arm, auctions.step, auctions.activity, auctions.group
    rows, places = distinct(rules.round_of(auctions.arrival), *cell)
    some = auctions[rows]
    offset = (auctions.arrival - some.arrival[places]).astype(np.float64)
    count, total, squares = (sum_by(places, offset**power, len(rows)) for power in range(3))
    mean = total / count
    variance = np.maximum(squares / count - mean**2, 0)
    rest = some.arrival + mean, variance, some.step, some.activity, some.group
    return Exposures(some.arrival, some.label, some.arm, count, *rest)


def pick_for_pairing(new: Auctions, rules: Rules) -> np.ndarray:
    """Samples auctions within a budget a round, since each one's user must be looked up.

    Gives 0 for those left out, and for the others a level, which says how rare it was to be picked.
    """
    rows = np.flatnonzero(new.arm != HELD_OUT)
    _, round_of = distinct(rules.round_of(new.arrival[rows]))
    budget = np.clip(_PAIRS_PER_WINDOW * rules.round_ms / rules.window_ms, *_PAIRS_PER_ROUND)
    excess = np.maximum(np.bincount(round_of) * _PARTNERS * rules.shards / budget, 1)
    level = (1 + np.round(_LEVELS_PER_HALVING * np.log2(excess))).astype(np.int8)[round_of]
    levels = np.zeros(len(new), np.int8)
    levels[rows] = level * (_lot(new.tie[rows]) < _CHANCES[level])
    return levels


def pair_neighbours(auctions: Auctions, levels: np.ndarray, rules: Rules) -> Neighbours:
    """Pairs each picked auction with a few earlier ones, the same few whenever it is asked."""
    later = np.flatnonzero(levels)
    chance, time = _CHANCES[levels[later]], auctions.time[later]
    start, _ = spans(auctions.key, auctions.time, auctions.key[later], time - rules.window_ms, time)
    taken = np.minimum(later - start, _PARTNERS)
    row, nth = expand(np.zeros_like(taken), taken)
    # Format 1 picked by other lots, so those of its auctions may be over their chance.
    uniform = (_lot(auctions.tie[later]) / chance % 1)[row]
    stride = (later - start)[row] / taken[row]
    first = auctions[start[row] + ((nth + uniform) * stride).astype(int)]
    second = auctions[later[row]]

    campaign = Labels.concat([first.label, second.label]).campaigns().codes.reshape(2, -1)
    earlier = first.arrival, first.label, first.arm
    rest = stride / chance[row], second.stratum, first.stratum, second.group
    pairs = Neighbours(second.arrival, second.arrival, second.label, second.arm, *earlier, *rest)
    return pairs[(campaign[0] == campaign[1]) & (first.arm != HELD_OUT)]


def _lot(tie: np.ndarray) -> np.ndarray:
    """Uniform, and unrelated to the order that `tie` gives to the slots of one page."""
    return (mix(tie.astype(np.uint64)) >> 32) / 2**32

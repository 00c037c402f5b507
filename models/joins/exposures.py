"""The auctions whose users are followed: their counts, and a sample of their users' other wins."""

from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Codes, Flags, Floats, Steps, Times, added_column
from ..base.hashing import mix
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import distinct, expand, spans, sum_by
from ..events.blocks import share_of_lot
from ..rules.rules import Rules
from .aggregates import UNKNOWN_BID
from .bid_win import AFTER_A_GAP, HELD_OUT, UNPRICED, WON, Auctions
from .strata import UNCOUNTED, stratum_of

_PARTNERS = 8
_PAIRS_PER_WINDOW = 2_500_000
_PAIRS_PER_ROUND = (4096, 125_000)
_LEVELS_PER_HALVING = 4
_CHANCES = 0.5 ** (np.arange(-1, 127) / _LEVELS_PER_HALVING)


@stored("Exposures")
@dataclass(frozen=True)
class Exposures(Block):
    """Auctions of one round that are alike in all of `EXPOSURE_CELL`. A bot's are taken back."""

    label: Labels
    arm: Codes
    auctions: Floats
    settled: Floats
    """The mean time at which they settled."""
    settled_variance: Floats
    step: Steps = added_column(UNKNOWN_BID)
    activity: Codes = added_column(0)
    group: Codes = added_column(0)
    frequency: Codes = added_column(UNCOUNTED)
    discount: Codes = added_column(UNPRICED)
    visit: Codes = added_column(AFTER_A_GAP)
    switched: Flags = added_column(False)
    lots: Floats = added_column(0.0)
    """The sum of the held-out users' `share_of_lot`."""

    @property
    def stratum(self) -> np.ndarray:
        return stratum_of(self.step, self.activity)


EXPOSURE_CELL = "arm", "step", "activity", "group", "frequency", "discount", "visit", "switched"


@stored("OtherWins")
@dataclass(frozen=True)
class OtherWins(Block):
    """An auction, and a win of its user in any campaign, at most a window before or after it."""

    label: Labels
    settled: Times
    arm: Codes
    stratum: Steps
    group: Codes
    frequency: Codes
    discount: Codes
    win_label: Labels
    win_settled: Times
    win_frequency: Codes
    is_later: Flags
    weight: Floats
    """How many such pairs this one stands for. A negative number takes back a bot's."""
    visit: Codes = added_column(AFTER_A_GAP)


def count_exposures(auctions: Auctions, rules: Rules) -> Exposures:
    cell = {name: getattr(auctions, name) for name in EXPOSURE_CELL}
    rows, places = distinct(rules.round_of(auctions.arrival), auctions.label.codes, *cell.values())
    arrival = auctions.arrival[rows]
    offset = (auctions.arrival - arrival[places]).astype(np.float64)
    count, total, squares = (sum_by(places, offset**power, len(rows)) for power in range(3))
    held_out = np.flatnonzero(auctions.arm == HELD_OUT)
    return Exposures(
        arrival=arrival,
        label=auctions.label[rows],
        auctions=count,
        settled=arrival + total / count,
        settled_variance=np.maximum(squares / count - (total / count) ** 2, 0),
        lots=sum_by(places[held_out], share_of_lot(auctions.lot[held_out]), len(rows)),
        **{name: column[rows] for name, column in cell.items()},
    )


def pick_for_pairing(new: Auctions, rules: Rules) -> np.ndarray:
    """Samples auctions within a budget a round, since each one's user must be looked up.

    Gives 0 for those left out, and for the others a level, which says how rare it was to be picked.
    """
    _, round_of = distinct(rules.round_of(new.arrival))
    budget = np.clip(_PAIRS_PER_WINDOW * rules.round_ms / rules.window_ms, *_PAIRS_PER_ROUND)
    excess = np.maximum(np.bincount(round_of) * _PARTNERS * rules.shards / budget, 1)
    level = (1 + np.round(_LEVELS_PER_HALVING * np.log2(excess))).astype(np.int8)[round_of]
    return level * (_lot(new.tie) < _CHANCES[level])


def pair_with_wins(auctions: Auctions, levels: np.ndarray, rules: Rules) -> OtherWins:
    """Pairs each picked auction with a few earlier ones, the same few whenever it is asked.

    Each of the two that was won is another win to its partner.
    """
    picked = np.flatnonzero(levels)
    key, time, chance = auctions.key[picked], auctions.time[picked], _CHANCES[levels[picked]]
    start, _ = spans(auctions.key, auctions.time, key, time - rules.window_ms, time)
    taken = np.minimum(picked - start, _PARTNERS)
    row, nth = expand(np.zeros_like(taken), taken)
    uniform = (_lot(auctions.tie[picked]) / chance % 1)[row]
    stride = (picked - start)[row] / taken[row]
    first, second = start[row] + ((nth + uniform) * stride).astype(int), picked[row]

    pairs = np.flatnonzero(auctions.arm[np.append(first, second)] == WON)
    own, win = np.append(second, first)[pairs], np.append(first, second)[pairs]
    return OtherWins(
        arrival=auctions.arrival[np.maximum(own, win)],
        label=auctions.label[own],
        settled=auctions.arrival[own],
        arm=auctions.arm[own],
        stratum=auctions.stratum[own],
        group=auctions.group[own],
        frequency=auctions.frequency[own],
        discount=auctions.discount[own],
        win_label=auctions.label[win],
        win_settled=auctions.arrival[win],
        win_frequency=auctions.frequency[win],
        is_later=win > own,
        weight=np.tile(stride / chance[row], 2)[pairs],
        visit=auctions.visit[own],
    )


def _lot(tie: np.ndarray) -> np.ndarray:
    """Uniform, and unrelated to the order that `tie` gives to the slots of one page."""
    return (mix(tie.astype(np.uint64)) >> 32) / 2**32

"""The propensity e: the treatment to expect, given the context, the time and the stratum.

Its logit is a sum of effects, from coarse to fine. Each round they are fitted to that round's
auctions, with what earlier rounds showed as their prior. So a thin context borrows from the others,
and a busy one comes to have its own share of wins at each bid in each round.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..base.compiling import compiled
from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..base.tally import Tally
from ..joins.strata import BID_LEVELS, STRATA
from ..rules.durations import DAY_MS, HOUR_MS

_PERIOD_MS = 3 * HOUR_MS
_MAX_INFORMATION = 50.0
_PASSES = 6

_EFFECTS = (
    (),
    ("bid_band",),
    ("context",),
    ("round",),
    ("bid",),
    ("activity",),
    ("bid", "fine_bid"),
    ("context", "bid"),
    ("context", "period"),
    ("context", "round"),
    ("bid", "round"),
    ("activity", "round"),
    ("activity", "bid"),
    ("context", "bid", "fine_bid"),
    ("context", "bid", "fine_bid", "round"),
)
"""The factors that each effect goes by. One that goes by the round lasts for that round alone."""
_PRECISIONS = np.array([10.0 ** (len(factors) - 1) for factors in _EFFECTS])
"""Of their priors: each further factor leaves a tenth of the variance."""


@stored("Propensities")
@dataclass
class Propensity:
    effects: Tally = field(default_factory=lambda: Tally.of_width(2))
    """Each lasting effect's mean, and the information that the auctions have given on it."""

    def fit(
        self,
        context: np.ndarray,
        stratum: np.ndarray,
        auctions: np.ndarray,
        treated: np.ndarray,
        now_ms: int,
    ) -> np.ndarray:
        """Learns from one round's rows of auctions, and gives each row's propensity."""
        cells, cell = distinct(context, stratum)
        counts = sum_by(cell, auctions, len(cells)), sum_by(cell, auctions * treated, len(cells))
        return self._fit_cells(context[cells], stratum[cells], *counts, now_ms)[cell]

    def _fit_cells(
        self,
        context: np.ndarray,
        stratum: np.ndarray,
        auctions: np.ndarray,
        wins: np.ndarray,
        now_ms: int,
    ) -> np.ndarray:
        """The posterior mode, by Newton steps on one effect at a time."""
        activity, bid = np.divmod(stratum.astype(np.int32), BID_LEVELS)
        factors = {
            "bid_band": (bid // 16, BID_LEVELS // 16),
            "bid": (bid // 4, BID_LEVELS // 4),
            "fine_bid": (bid % 4, 4),
            "activity": (activity, STRATA // BID_LEVELS),
            "period": (now_ms % DAY_MS // _PERIOD_MS, DAY_MS // _PERIOD_MS),
        }
        group, key, members, start = [], [], [], 0
        for number, effect in enumerate(_EFFECTS):
            level, by_context = np.zeros_like(bid), context * ("context" in effect)
            for value, size in (factors[name] for name in effect if name in factors):
                level = level * size + value
            rows, member = distinct(by_context, level)
            group.append(by_context[rows])
            key.append(number * STRATA + level[rows])
            members.append(start + member)
            start += len(rows)
        sizes, group, key = list(map(len, key)), np.concatenate(group), np.concatenate(key)
        prior, information = self.effects.get(group, key).T
        precision = information + _PRECISIONS.repeat(sizes)

        change, gained = np.zeros(len(key)), np.zeros(len(key))
        levels = np.array(members)
        logit = prior[levels].sum(axis=0)
        _newton_steps(
            levels, np.cumsum([0, *sizes]), auctions, wins, precision, logit, change, gained
        )

        lasts = np.repeat(["round" not in effect for effect in _EFFECTS], sizes)
        gained = np.minimum(gained, _MAX_INFORMATION - information)
        self.effects.add(group[lasts], key[lasts], change[lasts], gained[lasts])
        return 1 / (1 + np.exp(-logit))


@compiled
def _newton_steps(
    levels: np.ndarray,
    starts: np.ndarray,
    auctions: np.ndarray,
    wins: np.ndarray,
    precision: np.ndarray,
    logit: np.ndarray,
    change: np.ndarray,
    gained: np.ndarray,
) -> None:
    """`levels` are [effect, cell], and an effect's own run from its start to the next one's.

    It moves each cell's `logit`, and fills in each level's `change` and the information `gained`.
    """
    move = np.empty(len(change))
    for turn in range(_PASSES * len(levels)):
        effect = turn % len(levels)
        for level in range(starts[effect], starts[effect + 1]):
            gained[level], move[level] = 0.0, -precision[level] * change[level]
        for cell in range(len(logit)):
            level, chance = levels[effect, cell], 1 / (1 + math.exp(-logit[cell]))
            gained[level] += auctions[cell] * chance * (1 - chance)
            move[level] += wins[cell] - auctions[cell] * chance
        for level in range(starts[effect], starts[effect + 1]):
            move[level] = min(max(move[level] / (precision[level] + gained[level]), -1.0), 1.0)
            change[level] += move[level]
        for cell in range(len(logit)):
            logit[cell] += move[levels[effect, cell]]

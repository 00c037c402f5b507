"""Which contexts can be compared: those where chance, and not our bid alone, decides who wins."""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST
from ..outcomes.cohorts import ORDERS

BOTH_ARMS, WON_ALONE = np.array([[-1.0, 1.0], [0.0, 1.0]])

_MIN_DISCORDANCE, _MIN_PAIRS = 0.003, 10
_OTHER_WINS_SD, _MIN_WATCHED = 0.3, 1e-6


class Design(NamedTuple):
    signs: np.ndarray
    """[arm]: its part in the lift. With no baseline, the lost arm has none."""
    at_risk: np.ndarray
    """[context, arm, delay bin]"""
    share: np.ndarray
    """[context]: its part in the campaign's comparison, or 0."""
    hidden: np.ndarray
    """As `Cohorts.hidden`."""
    shapes: np.ndarray | float = 1.0
    """The prior odds of the effect's delay curves."""
    other_wins_sd: float = _OTHER_WINS_SD
    """How many more wins may go with being treated, unless the data clearly show more."""

    @property
    def watched(self) -> np.ndarray:
        """Those of `at_risk` whose orders would have been seen."""
        return np.maximum(self.at_risk - self.hidden[:, :, ORDERS], _MIN_WATCHED * self.at_risk)

    def total(self, variances: np.ndarray) -> np.ndarray:
        """[context]: the variance of the arms' difference. With no comparison it is infinite."""
        return np.where(self.share > 0, variances[:, self.signs != 0].sum(axis=1), np.inf)


def design_of(discordance: np.ndarray, at_risk: np.ndarray, hidden: np.ndarray) -> Design:
    discordant, pairs = np.vstack([discordance, discordance.sum(axis=0)]).T
    by_chance = discordant >= _MIN_DISCORDANCE * (pairs - _MIN_PAIRS)
    usable, inverse = by_chance[:-1], divide(1.0, at_risk[..., 0], np.inf)
    if by_chance[-1] and at_risk[usable, LOST, 0].any():
        signs, size = BOTH_ARMS, usable / inverse.sum(axis=1)
    else:
        signs, size = WON_ALONE, 1 / inverse[:, 1]
    # A context whose whole life a gap of orders has hidden has next to no say.
    unseen = divide(hidden[:, :, ORDERS].sum(axis=(1, 2)), at_risk.sum(axis=(1, 2)))
    size *= np.maximum(1 - unseen, _MIN_WATCHED)
    return Design(signs, at_risk, divide(size, size.sum()), hidden)

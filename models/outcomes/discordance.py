"""Whether chance has a say in who wins, or our own bid alone does, as against a fixed price."""

import numpy as np

from ..base.sorting import distinct, sum_by
from ..base.tally import divide
from ..joins.aggregates import ZERO_BID
from ..joins.bid_win import WON
from ..joins.exposures import Exposures
from ..rules.rules import Rules

_MIN_DISCORDANCE, _MIN_PAIRS = 0.003, 10


def steps_compared(new: Exposures, rules: Rules) -> np.ndarray:
    """Random bids are all alike, but for zero."""
    return np.where(new.step == ZERO_BID, ZERO_BID, 0) if rules.random_bids else new.step


def can_win(new: Exposures) -> np.ndarray:
    """A zero bid cannot, unless a log writes zero for the bids that it does not know."""
    is_zero = new.step == ZERO_BID
    return ~is_zero | (new.arm[is_zero] == WON).any()


def by_chance(discordant: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return discordant >= _MIN_DISCORDANCE * (pairs - _MIN_PAIRS)


def discordance_of(
    new: Exposures, context: np.ndarray, step: np.ndarray, contexts: int
) -> np.ndarray:
    """One round's `Instruments.discordance`, for each of its auctions."""
    won, auctions = new.arm == WON, np.maximum(new.auctions, 0) * can_win(new)
    rows, cell = distinct(context, -step.astype(np.int32))
    wins, losses = (sum_by(cell, auctions * arm, len(rows)) for arm in (won, ~won))
    context = context[rows]
    all_wins, all_losses = sum_by(context, wins, contexts), sum_by(context, losses, contexts)
    losses_above = np.cumsum(losses) - (np.cumsum(all_losses) - all_losses)[context]
    pairs = np.c_[sum_by(context, wins * losses_above, contexts), all_wins * all_losses]
    return divide(pairs, (all_wins + all_losses)[:, None])

"""One round of auctions, for a bidder that scores its users and may log less than all."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ..auctions import Auctions
from ..events import Events


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoredAuctions(Auctions):
    bid_factor: np.ndarray
    """What the bidder's own scoring multiplies each bid by."""
    logs_zero_bids: bool
    loss_notices: bool
    """Whether an exchange that `tells_min_to_win` does so for lost auctions too."""

    def choose(self, choices: np.ndarray) -> np.ndarray:
        return super().choose(choices) * self.bid_factor

    def answer(self, bids: np.ndarray) -> Events:
        logged, notices, conversions = super().answer(bids)
        return Events(
            logged if self.logs_zero_bids else logged.filter(pa.array(np.greater(bids, 0))),
            notices if self.loss_notices else notices.filter(notices["won"]),
            conversions,
        )

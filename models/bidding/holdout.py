"""The test that runs by default: how many users it holds out, and how far bids may fall meanwhile.

Won against lost can say that ads do harm where they pay. Bids of zero would then leave a holdout
nothing to measure, for good.
"""

from dataclasses import dataclass

import numpy as np

from ..base.packing import stored
from ..rules.rules import Rules

_SHARES = np.array([0.02, 0.05, 0.1, 0.2])
_DOUBT = 0.25
"""Down to this standard error, over the lift or the price, the largest share is held out."""
_INERTIA = 0.3
"""How far the share in use is preferred, so that users do not move in and out with the noise."""
_UNTESTED_HOLD = 0.8
"""With no test under way, the recent bids keep this weight. It compounds as tables are followed."""


@stored("Testing")
@dataclass(frozen=True)
class Testing:
    """What a campaign's experiments have come to."""

    error: float
    """The standard error of the lift by them alone, in `price_unit`."""
    is_running: bool
    has_list: bool
    share: float
    """Of its recent users, those who were flagged as held out."""


def share_to_hold_out(testing: Testing, worth: float, rules: Rules) -> float:
    """`worth` is the lift or the typical price, whichever is larger."""
    if rules.holdout is not None:
        return rules.holdout
    if rules.join_on != "user_id" or testing.has_list:
        return 0.0
    wanted = _SHARES[-1] * min(testing.error / (_DOUBT * worth), 1) ** 2
    if testing.share:
        wanted = wanted ** (1 - _INERTIA) * min(testing.share, _SHARES[-1]) ** _INERTIA
    return float(_SHARES[np.abs(np.log(_SHARES / max(wanted, 1e-9))).argmin()])


def hold_of(testing: Testing, share: float, anchor: float) -> float:
    """The weight that the earlier bids keep, whose mean is `anchor`, where they are the higher.

    It is what a prior about them would keep against the experiments alone.
    """
    if testing.is_running:
        return 1 / (1 + (anchor / 2 / testing.error) ** 2)
    return _UNTESTED_HOLD if share else 0.0


def held_up(bids: np.ndarray, anchor: np.ndarray, hold: np.ndarray) -> np.ndarray:
    """`bids` are [row, any], and so may `anchor` be."""
    return bids + hold[:, None] * np.maximum(anchor - bids, 0)

"""What a campaign sends each of its contexts after a round."""

from dataclasses import dataclass

from ..base.columns import Block, Codes, Flags, Floats, Ints
from ..base.labels import Labels
from ..base.packing import stored

AUCTIONS, WINS, CONVERSIONS, SPEND = range(4)
"""The columns of `Profile.totals`."""
SOUND, SUSPECT, BROKEN = range(3)
HOLDOUT_CHECKS = "none", "too_early", "passed", "failed"


@stored("Profile")
@dataclass(frozen=True)
class Profile(Block):
    """What a campaign knows of each context by itself. The last row is for those not seen yet.

    Outcomes are in plain currency, and prices in `price_unit`.
    """

    label: Labels
    final: Flags
    """False for a round cut short by the end of a replay. A later run does that round again."""
    totals: Floats
    warnings: Ints
    feeds: Codes
    """`SOUND`, `SUSPECT` or `BROKEN`: whether the wins and the orders are all coming in."""

    followed: Floats
    """[row, arm]: plain counts of the auctions whose users are followed."""
    compared: Floats
    """Their sum of e (1 - e), to which the precision of the lift is proportional."""
    means: Floats
    """[row, arm]: an auction's spend in a whole window."""
    noise_shares: Floats
    """[row, arm]: each arm's part in the noise."""

    rival: Floats
    """[row, (location, scale)] of the Gumbel."""
    win_chance: Floats
    grid_top: Ints
    spread: Floats
    ceiling: Floats
    """The most that may be bid."""
    anchor: Floats
    """What was bid before the experiment."""
    has_whole_window: Flags
    """Until some win has lived through its window, nothing limits the lift from above."""

    last_touch: Floats
    interference: Floats
    delay_curves: Floats
    """[row, arm, bin]: the campaign's cumulative shares."""
    win_curve: Floats
    """[row, (bid, chance), point]: the campaign's, in outline."""


@stored("LiftEvidence")
@dataclass(frozen=True)
class Evidence(Profile):
    """A profile, and all that its context's chain samples from.

    Rows do not build on each other, so one that is lost or repeated does no harm.
    """

    ratio: Floats
    """The context's own lift, less the other wins' effects and its share of the bias."""
    noise: Floats
    """The variance of that. It is infinite where nothing has been compared."""
    centres: Floats
    """[row, draw]: the mean of its prior."""
    prior_variance: Floats
    shift: Floats
    """[row, draw]: the error that it shares with the other contexts."""
    scale: Floats
    """[row, draw]: a factor for the delay curve, refunds to come, and no baseline."""
    stated_prior: Floats
    """[row, (mean, variance)]: the user's own normal, or one of infinite variance."""
    pace: Floats
    holdout_check: Codes
    holdout: Floats
    """The share of users that the bidder should hold out."""
    hold: Floats
    """The weight that `anchor` keeps in a bid that would be lower."""

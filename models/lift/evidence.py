"""What a campaign sends each of its contexts after a round."""

from dataclasses import dataclass

from ..base.columns import Block, Codes, Flags, Floats, Ints
from ..base.labels import Labels
from ..base.packing import stored

AUCTIONS, WINS, CONVERSIONS, SPEND = range(4)
"""The columns of `Evidence.totals`."""
SOUND, SUSPECT, BROKEN = range(3)


@stored("ContextEvidence")
@dataclass(frozen=True)
class Evidence(Block):
    """A row is one context's whole history and its priors, at a fixed size.

    Rows do not build on each other, so one that is lost or repeated does no harm. Outcomes are in
    plain currency, and prices in `price_unit`. A normal is a mean and a variance, on the last axis.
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
    signs: Floats
    """[row, arm]: each arm's part in the lift. An absent baseline has none."""
    rate: Floats
    """[row, arm, (shape, rate)]: the gamma posterior of orders an auction."""
    values: Floats
    """[row, arm, bin, (count, mean, variance)] of log order values."""
    location_prior: Floats
    mixture_prior: Floats
    misfit: Floats
    """[row, arm]: a normal for the true mean value over the mixture's, less 1."""
    plain_value: Floats
    """[row, arm]: a normal for the mean value, with no model."""
    refunds: Floats
    """[row, arm]: a normal for what they add to an auction's outcome."""

    denominator: Floats
    """[row, (its value, its variance over its square)]"""
    offset: Floats
    """What the wins in other contexts add to the ratio."""
    expected: Floats
    """[row, arm]: the mean outcome that is usual for such a context."""
    noise: Floats
    """The expected variance of the ratio, but for that from order values. It may be infinite."""
    lift_prior: Floats
    """The mean and variance that the other contexts lead one to expect."""
    bias: Floats
    """A normal for the error that contexts share, which no pooling can shrink."""
    stated_prior: Floats
    """The user's own normal, or one of infinite variance."""

    rival: Floats
    """[row, (location, scale)] of the Gumbel."""
    win_chance: Floats
    grid_top: Ints
    spread: Floats
    pace: Floats

    campaign_lift: Floats
    """A normal for the campaign's mean lift."""
    last_touch: Floats
    interference: Floats
    holdout_check: Codes
    delay_curves: Floats
    """[row, arm, bin]: the campaign's cumulative shares."""
    win_curve: Floats
    """[row, (bid, chance), point]: the campaign's, in outline."""

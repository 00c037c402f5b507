"""What a campaign sends each of its contexts after a round."""

from dataclasses import dataclass

from ..base.columns import Block, Codes, Flags, Floats, Ints, Labels
from ..base.packing import stored

AUCTIONS, WINS, CONVERSIONS, SPEND = range(4)
"""The columns of `Evidence.totals`."""


@stored(
    "Evidence", renamed={"alarms": "warnings", "ladder_top": "grid_top", "overlap": "interference"}
)
@dataclass(frozen=True)
class Evidence(Block):
    """A row is one context's whole history and its priors, at a fixed size.

    Rows do not build on each other, so one that is lost or repeated does no harm. Outcomes are in
    plain currency, and prices in `price_unit`.
    """

    label: Labels
    final: Flags
    """False for a round cut short by the end of a replay. A later run does that round again."""
    totals: Floats
    warnings: Ints

    followed: Floats
    """[row, arm]: plain counts of the auctions whose users are followed."""
    signs: Floats
    """[row, arm]: each arm's part in the lift. An absent baseline has none."""
    rate: Floats
    """[row, arm, (shape, rate)]: the gamma posterior of orders an auction."""
    values: Floats
    """[row, arm, bin, (count, mean, variance)] of log order values."""
    location_prior: Floats
    mixture_prior: Floats
    plain_value: Floats
    """[row, arm, (mean, variance of that mean)] of order values, with no model."""
    rest: Floats
    """[row, arm, (mean, variance)] of what refunds and timing add to rate times value."""

    lift_prior: Floats
    """[row, (mean, variance)]"""
    correction: Floats
    """[row, (factor, offset, variance)]: the lift is scaled, moved, and made less sure."""

    rival: Floats
    """[row, (location, scale)] of the Gumbel."""
    win_chance: Floats
    grid_top: Ints
    spread: Floats
    pace: Floats

    last_touch: Floats
    interference: Floats
    holdout_check: Codes
    delay_curves: Floats
    """[row, arm, bin]: the campaign's cumulative shares."""
    win_curve: Floats
    """[row, (bid, chance), point]: the campaign's, in outline."""

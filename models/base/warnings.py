"""The warnings that a row can carry. Their bits are stored, so a retired one is not used again."""

from enum import IntFlag
from functools import cache


class WarningFlag(IntFlag):
    NO_BASELINE = 1
    UNMATCHED_WINS = 2
    PRICE_UNIT = 4
    POOR_MIXING = 8
    CONFOUNDED = 16
    ODD_VALUES = 32
    TOO_MANY_CONTEXTS = 64
    NO_CONVERSIONS = 128
    UNBALANCED = 256
    WINS_GAP = 512
    CONVERSIONS_GAP = 1024
    BIDS_GAP = 2048
    IMPLAUSIBLE_LIFT = 4096
    UNMATCHED_CONVERSIONS = 8192
    NO_WINS = 1 << 15
    MIXED_EVENTS = 1 << 16
    AMBIGUOUS_ORDERS = 1 << 18
    MIXED_CURRENCIES = 1 << 19
    CAMPAIGN_NAMES = 1 << 20
    ODD_PRICES = 1 << 22
    AMBIGUOUS_TIMES = 1 << 25
    BROKEN_EXPERIMENT = 1 << 28
    REJECTED_ROWS = 1 << 29


DOUBTS = (
    WarningFlag.REJECTED_ROWS
    | WarningFlag.MIXED_EVENTS
    | WarningFlag.MIXED_CURRENCIES
    | WarningFlag.AMBIGUOUS_ORDERS
    | WarningFlag.AMBIGUOUS_TIMES
    | WarningFlag.UNMATCHED_WINS
    | WarningFlag.UNMATCHED_CONVERSIONS
    | WarningFlag.ODD_PRICES
    | WarningFlag.PRICE_UNIT
)
"""The input may have been misread. A live job holds its bids, and learns nothing."""
STOPS = DOUBTS | WarningFlag.BROKEN_EXPERIMENT
"""A run on files saves and publishes nothing. A live job can leave a broken test out."""


@cache
def names_of(warnings: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in WarningFlag(warnings))

"""The warnings that a row can carry."""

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
    EARLY_CONVERSIONS = 16384


@cache
def names_of(warnings: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in WarningFlag(warnings))

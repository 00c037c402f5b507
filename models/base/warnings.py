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
    NO_WINS = 1 << 15
    MIXED_EVENTS = 1 << 16
    ALL_FILTERED = 1 << 17
    AMBIGUOUS_ORDERS = 1 << 18
    MIXED_CURRENCIES = 1 << 19
    CAMPAIGN_NAMES = 1 << 20
    AMBIGUOUS_WINS = 1 << 21
    ODD_PRICES = 1 << 22
    SHARED_AUCTION_ID = 1 << 23
    ROUNDED_IDS = 1 << 24
    AMBIGUOUS_TIMES = 1 << 25
    MISSING_COLUMN = 1 << 26
    LATE_EVENTS = 1 << 27
    BROKEN_EXPERIMENT = 1 << 28


@cache
def names_of(warnings: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in WarningFlag(warnings))

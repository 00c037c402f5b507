"""A whole bid table as it travels over HTTP, and what makes a row fit to bid from."""

import math
import re
from collections.abc import Sequence
from datetime import timedelta

import orjson

from ..errors import InputError
from .codecs import from_record
from .rows import BidRow

STALE_AFTER = timedelta(minutes=90)
TOKEN_VARIABLE = "BIDLIFT_TOKEN"
NO_SUCH_CAMPAIGN = "That campaign has no rows."
"""The one refusal that waiting may mend."""


def encode_table(rows: Sequence[BidRow]) -> bytes:
    return orjson.dumps({"rows": rows}, option=orjson.OPT_UTC_Z)


def decode_table(data: bytes) -> list[BidRow]:
    """Raises ValueError unless there are rows, and all are sound."""
    table = orjson.loads(data)
    if not (isinstance(table, dict) and isinstance(table.get("rows"), list) and table["rows"]):
        raise ValueError("it has no rows")
    return [checked(from_record(BidRow, record)) for record in table["rows"]]


def choices_of(row: BidRow) -> tuple[float, ...]:
    """The equally likely bids that an auction draws from."""
    return row.bid_choices or (row.bid,)


def checked(row: BidRow) -> BidRow:
    check_bids(f"The row for {row.context!r}", choices_of(row), row.holdout)
    return row


def check_bids(subject: str, choices: tuple[float, ...], holdout: float) -> None:
    if not (math.isfinite(sum(choices)) and min(choices) >= 0):
        raise InputError(f"{subject} has a bid that is negative or not a number.")
    if not 0 <= holdout < 1:
        raise InputError(f"{subject} has a holdout of {holdout}. It must be from 0 to below 1.")


def checked_token(text: str, origin: str) -> str:
    """A bearer token without the white space round it. No message shows it."""
    if not re.fullmatch("[!-~]+", token := text.strip()):
        raise InputError(f"{origin} must hold the token alone: one word of printable ASCII.")
    return token

"""What the pipeline publishes. Each record has the fields of its Avro schema, in order."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True)
class BidRow:
    """One campaign and context after one round. Bids and lifts are in `price_unit`."""

    campaign: str
    context: str
    time: datetime
    bid: float
    bid_choices: tuple[float, ...]
    lift: float
    lift_low: float
    lift_high: float
    probability_positive: float
    auctions: int
    wins: int
    conversions: int
    spend: float
    status: str
    warnings: tuple[str, ...]
    holdout: float = 0.0


@dataclass(frozen=True)
class LiftSummary:
    """The posterior behind a `BidRow`. The curves are the campaign's, and stand on its `*` row."""

    campaign: str
    context: str
    time: datetime
    lift: float
    lift_sd: float
    lift_low: float
    lift_high: float
    probability_positive: float
    won_mean: float
    lost_mean: float
    last_touch: float
    r_hat: float
    effective_samples: float
    overlap: float
    pace: float
    holdout_check: str
    delay_seconds: tuple[float, ...] = ()
    delay_won: tuple[float, ...] = ()
    delay_lost: tuple[float, ...] = ()
    win_curve_bids: tuple[float, ...] = ()
    win_curve_shares: tuple[float, ...] = ()


@dataclass(frozen=True)
class Rejected:
    """A dead letter: an event that was not used, and why."""

    stream: str
    source: str
    position: int
    raw: str
    reason: str

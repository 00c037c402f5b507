"""One output row of each kind."""

from datetime import UTC, datetime

from bidlift.messages.wire.rows import BidRow, LiftSummary, Rejected

NOON = datetime(2026, 3, 1, 12, 30, tzinfo=UTC)

BID_ROW = BidRow(
    campaign="default",
    context="Zürich",
    time=NOON,
    bid=2.0,
    bid_choices=(1.5, 2.0, 2.5),
    lift=2.0,
    lift_low=1.0,
    lift_high=3.0,
    probability_positive=0.99,
    auctions=1000,
    wins=400,
    conversions=30,
    spend=0.5,
    status="learning",
    warnings=("no_baseline", "price_unit"),
)

LIFT_SUMMARY = LiftSummary(
    campaign="default",
    context="*",
    time=NOON,
    lift=2.0,
    lift_sd=0.6,
    lift_low=1.0,
    lift_high=3.0,
    probability_positive=0.99,
    won_mean=5.0,
    lost_mean=3.0,
    last_touch=4.5,
    r_hat=1.01,
    effective_samples=380.0,
    overlap=1.0,
    pace=1.0,
    holdout_check="none",
    delay_seconds=(60.0, 3600.0),
    delay_won=(0.4, 1.0),
    delay_lost=(0.1, 1.0),
)

DEAD_LETTER = Rejected("wins", "wins.csv", 7, 'a1,"yesterday"\n', "time is not a time")

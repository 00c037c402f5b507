"""Beam counters for operators. They are raised outside timers, where one runner drops them."""

from apache_beam.metrics.metric import Metrics

from ..messages.wire.rows import BidRow
from ..models.base.ledger import ENTRIES, Ledger


def count_account(account: object) -> None:
    """One counter for each entry of the ledger, such as `wins_rejected`."""
    if isinstance(account, Ledger):
        for (stream, fate), change in zip(ENTRIES, account.counts.tolist(), strict=True):
            if change:
                Metrics.counter("bidlift", f"{stream}_{fate}").inc(change)


def count_row(row: BidRow) -> None:
    Metrics.counter("bidlift", "bid_rows").inc()
    for warning in row.warnings:
        Metrics.counter("bidlift", f"warning_{warning}").inc()

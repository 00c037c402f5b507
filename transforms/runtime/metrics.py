"""Beam metrics for operators.

Dataflow sums a distribution over the job's whole life, so each that matters also has a counter, on
whose rate an alert can be set.
"""

import logging

import numpy as np
from apache_beam.metrics.metric import Metrics

from ...messages.wire.rows import BidRow
from ...models.events.ledger import ENTRIES, Ledger
from ...models.rules.rules import Rules

COMMIT_BYTES = 180_000_000
"""Streaming Engine takes no more of state and output from one step of one key."""
_NEAR = 0.5
_SLOW = 0.1
"""Of a round."""

_LOG = logging.getLogger(__name__)


def count(name: str, more: int = 1) -> None:
    Metrics.counter("bidlift", name).inc(int(more))


def measure_step(stage: str, seconds: float, written: int, rules: Rules) -> None:
    Metrics.distribution("bidlift", f"{stage}_step_ms").update(round(1000 * seconds))
    count("slow_steps", 1000 * seconds > _SLOW * rules.round_ms)
    count("state_near_limit", is_near := written > _NEAR * COMMIT_BYTES)
    if is_near:
        _LOG.warning(
            "A key of the %s stage wrote %.0f MB in one step, and Dataflow takes %.0f. %s",
            stage,
            written / 1e6,
            COMMIT_BYTES / 1e6,
            "Use fewer contexts." if stage == "pool" else "Drain, and launch with more shards.",
        )


def measure_lateness(stream: str, lateness_ms: np.ndarray, rules: Rules) -> None:
    Metrics.distribution("bidlift", f"{stream}_lateness_ms").update(max(int(lateness_ms.max()), 0))
    if stream == "wins":
        count("wins_nearly_late", int((lateness_ms > _NEAR * rules.timeout_ms).sum()))
    elif stream == "conversions":
        count("conversions_nearly_late", int((lateness_ms > _NEAR * rules.lateness_ms).sum()))


def count_account(account: object) -> None:
    """One counter for each entry of the ledger, such as `wins_rejected`."""
    if isinstance(account, Ledger):
        for (stream, fate), change in zip(ENTRIES, account.counts.tolist(), strict=True):
            if change:
                count(f"{stream}_{fate}", change)


def count_row(row: BidRow) -> None:
    count("bid_rows")
    for warning in row.warnings:
        count(f"warning_{warning}")

"""What `/healthz` and `/metrics` say of the table."""

from collections.abc import Callable, Iterator
from typing import Any

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from ..report.staleness import stale_sentence
from ..settings.notation import format_value
from .follower import Status

NO_TABLE = "There is no table yet: no whole round has come from the source."


def health(status: Status) -> dict[str, Any]:
    snapshot = status.snapshot
    campaigns = snapshot.campaigns if snapshot else {}
    return {
        "stale": status.is_stale,
        "reason": _reason(status),
        "time": snapshot and format_value(snapshot.time),
        "price_unit": snapshot and snapshot.price_unit,
        "warnings": {name: one.warnings for name, one in campaigns.items() if one.warnings},
        "source_failure": status.failure,
    }


def _reason(status: Status) -> str | None:
    if status.age is None:
        return NO_TABLE
    return stale_sentence(status.age, status.stale_after) if status.is_stale else None


class TableMetrics(Collector):
    def __init__(self, status: Callable[[], Status]) -> None:
        self._status = status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        status = self._status()
        yield GaugeMetricFamily(
            "bidlift_table_stale", "1 if there is no table, or it is too old.", status.is_stale
        )
        yield GaugeMetricFamily(
            "bidlift_source_up", "0 while the source fails or is half written.", not status.failure
        )
        times = GaugeMetricFamily(
            "bidlift_table_timestamp_seconds", "The end of the round.", labels=["campaign"]
        )
        rows = GaugeMetricFamily("bidlift_table_rows", "Rows served.", labels=["campaign"])
        warnings = GaugeMetricFamily(
            "bidlift_warning", "1 for each warning that stands.", labels=["campaign", "warning"]
        )
        for name, campaign in (status.snapshot.campaigns if status.snapshot else {}).items():
            times.add_metric([name], campaign.time.timestamp())
            rows.add_metric([name], campaign.rows)
            for warning in campaign.warnings:
                warnings.add_metric([name, warning], 1)
        yield from (times, rows, warnings)

"""Reads the setting `exclude`."""

from datetime import datetime
from zoneinfo import ZoneInfo


def parse_exclusions(text: str, timezone: str) -> list[tuple[int, int]]:
    """Each period's start and end, in milliseconds since 1970."""
    periods = []
    for written in filter(None, map(str.strip, text.split(","))):
        try:
            start, end = (_epoch_ms(part.strip(), timezone) for part in written.split("/"))
        except ValueError:
            raise ValueError(
                f"exclude takes START/END,... as in 2026-03-01/2026-03-02T12:00, not {written!r}."
            ) from None
        if end <= start:
            raise ValueError(
                f"exclude has {written}, which does not end after it starts. "
                "A date alone is its first moment."
            )
        periods.append((start, end))
    return periods


def _epoch_ms(text: str, timezone: str) -> int:
    time = datetime.fromisoformat(text)
    return round(1000 * time.replace(tzinfo=time.tzinfo or ZoneInfo(timezone)).timestamp())

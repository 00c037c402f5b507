"""When a table is too old to trust, and how that is said."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from ...messages.errors import InputError
from ...messages.wire.tables import STALE_AFTER
from ..settings.notation import format_value, parse_duration

_ROUNDS = 3


def stale_after_of(settings: Mapping[str, Any]) -> timedelta:
    """For a run's settings as it wrote them down, which may be none."""
    with suppress(InputError):
        if given := settings.get("stale_after"):
            return parse_duration("stale_after", given)
        return max(STALE_AFTER, _ROUNDS * parse_duration("round", settings.get("round")))
    return STALE_AFTER


def stale_sentence(age: timedelta, allowed: timedelta) -> str:
    step = timedelta(minutes=1) if age > timedelta(hours=1) else timedelta(seconds=1)
    shown, limit = format_value(age + -age % step), format_value(allowed)
    return f"The table is stale: its newest row is {shown} old, and stale_after is {limit}."

"""Sets `format_1_until` for a run that goes on from stored state.

State holds nothing of an id but its hash, so whoever takes it over must hash ids as it did.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..settings.declared import Settings
from ..settings.flags import parse_moment
from ..settings.notation import moment


def hashing_as(settings: Settings, then: Mapping[str, Any], time_ms: int) -> Settings:
    """`then` are the settings under which the state was stored, at `time_ms`.

    Format 1's do not name the setting, so its state was in that format until then.
    """
    until = then.get("format_1_until", moment(time_ms))
    return replace(settings, format_1_until=until and parse_moment("format_1_until", until, "UTC"))

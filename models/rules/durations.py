"""Durations as the settings spell them: `500ms`, `30m`, `1h30m` or `7d`."""

import re
from datetime import timedelta
from fractions import Fraction

MINUTE_MS, HOUR_MS, DAY_MS = 60_000, 3_600_000, 86_400_000

_UNIT_MS = {"w": 7 * DAY_MS, "d": DAY_MS, "h": HOUR_MS, "m": MINUTE_MS, "s": 1000, "ms": 1}
_AMOUNT = r"[0-9]{1,15}(?:\.[0-9]{1,9})?"
_TERM = re.compile(rf"({_AMOUNT}) ?(ms|[wdhms]) ?")
_LONGEST = timedelta(days=3650)


def parse_duration(name: str, written: object) -> timedelta:
    if isinstance(written, timedelta):
        return written
    text = str(written).strip()
    if re.fullmatch(_AMOUNT, text):
        raise ValueError(f"{name} needs a unit: write {text}s, {text}m, {text}h or {text}d.")
    if not text or _TERM.sub("", text):
        raise ValueError(
            f"{name} must be a duration such as 500ms, 30m, 1h30m or 7d, not {text!r}."
        )
    total_ms = sum(Fraction(amount) * _UNIT_MS[unit] for amount, unit in _TERM.findall(text))
    if total_ms > _LONGEST.total_seconds() * 1000:
        raise ValueError(f"{name} must be at most {format_duration(_LONGEST)}, not {text}.")
    if total_ms % 1:
        raise ValueError(f"{name} must be a whole number of milliseconds, not {text}.")
    return timedelta(milliseconds=int(total_ms))


def format_duration(duration: timedelta) -> str:
    left_ms = duration // timedelta(milliseconds=1)
    text = ""
    for unit in ("d", "h", "m", "s", "ms"):
        count, left_ms = divmod(left_ms, _UNIT_MS[unit])
        text += f"{count}{unit}" if count else ""
    return text or "0s"

"""Times that Arrow cannot cast: with a month's name, the day first, or a named zone."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial

import numpy as np
import pyarrow as pa

from .arrays import bytes_of, matching, of_distinct, pc
from .conventions import Conventions
from .zones import LETTERS, written_zone

Reading = tuple[np.ndarray, np.ndarray | bool]
"""Milliseconds since 1970, with NaN for a value in another form, and which of them are local."""

EARLIEST_MS, LATEST_MS = 946_684_800_000, 7_258_118_400_000
"""The years 2000 and 2200. Anything earlier is a clock that was never set."""

WRITTEN = (
    r"(?i)(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +)?"
    r"(?P<date>(?:19|20)\d{6}|(?:[0-2]\d{3}|9999)[-/.]\d\d?[-/.]\d\d?"
    r"|(?:\d\d?[-/. ](?:\d\d?|[A-Z]{3,9})[-/. ]|[A-Z]{3,9}\.? +\d\d?,? )[12]\d{3})"
    r"(?:(?:T|,? +|[_:]|)(?P<hour>\d\d?)(?::?(?P<minute>\d\d)"
    r"(?::?(?P<second>\d\d)(?:[.,]?(?P<fraction>\d{1,3})\d*)?)?)? *(?P<half>[AP]M\b)?)?"
    rf" *(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]+/[A-Z_/-]+|{LETTERS})?"
    rf"(?:\[.+\]| \(.+\)| (?:UTC|{LETTERS}))??"
)
_YEAR_LAST = r"^([A-Za-z]{3} [A-Za-z]{3} +\d\d?) (\d+:.+) (\d{4})$"
"""As Java and the `date` command write a time."""
_DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_EPOCH, _MILLISECOND, _QUARTER_HOUR_MS = datetime(1970, 1, 1), timedelta(milliseconds=1), 900_000
_MOST_ZONES = 1000


def read_written(text: pa.Array, own: tzinfo, conventions: Conventions) -> Reading:
    """A column has few dates and zones, so Python reads those, and Arrow the clocks."""
    text = text if bytes_of(text).isascii() else pc.utf8_normalize(text, "NFKC")
    text = pc.replace_substring_regex(text, _YEAR_LAST, r"\1 \3 \2")
    found = pc.extract_regex(text, f"^(?:{WRITTEN})$")
    if found.null_count == len(found):
        return np.full(len(text), np.nan), False
    date, *clock, fraction, half, zone = (part.fill_null("") for part in found.flatten())
    hour, minute, second = (_whole(pc.ascii_lpad(part, 1, "0")) for part in clock)
    is_pm, has_half = matching(half, "[Pp]."), matching(half, ".+") & (hour <= 12)
    hour = np.where(has_half, hour % 12 + 12 * is_pm, hour)
    ms = of_distinct(date, partial(_day_ms, conventions=conventions), float)
    ms += 1000 * (3600 * hour + 60 * minute + np.minimum(second, 59))
    ms += _whole(pc.ascii_rpad(fraction, 3, "0"))
    ms[(hour > 23) | (minute > 59) | (second > 60)] = np.nan
    zones = pc.dictionary_encode(zone)
    codes, is_local = zones.indices.to_numpy(), matching(zone, "")
    times = np.where(is_local, ms, np.nan)
    for code, name in enumerate(zones.dictionary[:_MOST_ZONES].to_pylist()):
        if name and (meant := written_zone(name, own)):
            rows = (codes == code) & ~np.isnan(ms)
            times[rows] = from_local(ms[rows].astype(np.int64), meant)
    return times, is_local


def read_stated(text: pa.Array, time_format: str, own: tzinfo) -> Reading:
    """Arrow's `strptime` has no fractions of a second, and takes 30 February for a date."""

    def read(value: str) -> tuple[float, bool]:
        form, zone = time_format, UTC if value.endswith(("Z", "UTC", "GMT")) else None
        if "%Z" in form:  # Python's own knows only the machine's zone, and then drops it.
            name = re.search(rf"\b(?:UTC|GMT|{LETTERS}|[A-Z]\w+/[\w/]+)\b|$", value)[0]  # pyright: ignore
            form, zone = form.replace("%Z", name), written_zone(name, own) if name else None
        time = _strictly(value, form) if zone or "%Z" not in time_format else None
        if time is None or (value.isdigit() and not _is_spelled(time, form, value)):
            return np.nan, False
        offset = time.replace(tzinfo=time.tzinfo or zone).utcoffset()
        since = time.replace(tzinfo=None) - _EPOCH - (offset or timedelta())
        return since // _MILLISECOND, offset is None

    ms, is_local = of_distinct(text, read, float).T
    return ms, is_local > 0


def from_local(times: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Arrow's `assume_timezone` would need the system's own database of zones."""
    if (fixed := zone.utcoffset(None)) is not None:
        return times - fixed // _MILLISECOND
    # Clocks change only on the quarter hour, so one look-up serves all the times in one.
    quarters, which = np.unique(times.clip(0, LATEST_MS) // _QUARTER_HOUR_MS, return_inverse=True)
    offsets = (zone.utcoffset(_EPOCH + timedelta(minutes=15 * n)) for n in quarters.tolist())
    return times - np.array([(own or timedelta()) // _MILLISECOND for own in offsets], int)[which]


def _whole(digits: pa.Array) -> np.ndarray:
    return digits.cast(pa.int64()).to_numpy()


def _day_ms(date: str, conventions: Conventions) -> float:
    """NaN for no date, and for one that could be either of two."""
    words, forms = " ".join(re.findall(r"\w+", date)).replace("Sept ", "Sep "), _DATES
    if re.fullmatch(r"\d\d? \d\d? \d+", words):
        leading = conventions.leading_code or "%"
        forms = [form for form in ("%d %m %Y", "%m %d %Y") if form.startswith(leading)]
    days = {day for form in forms if (day := _strictly(words, form))}
    return (days.pop() - _EPOCH) / _MILLISECOND if len(days) == 1 else np.nan


def _is_spelled(time: datetime, form: str, digits: str) -> bool:
    """`strptime` takes fields of one digit, and so could find a date in an epoch time."""
    written = time.strftime(form)
    return time.year >= 2000 and digits == (written[: len(digits)] if "%f" in form else written)


def _strictly(text: str, form: str) -> datetime | None:
    with suppress(ValueError):
        return datetime.strptime(text, form)
    return None

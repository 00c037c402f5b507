"""Reads one timestamp, in any accepted form. `time_columns` vectorises the common forms."""

import re
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal

from ...errors import InputError
from ..decoding.charsets import quoted
from .zones import LETTERS, AmbiguousZone, written_zone, zone_named

EARLIEST_MS = 946_684_800_000
"""The start of 2000. Anything earlier is a clock that was never set."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)

EPOCH_UNITS = ((10**11, 10**9), (10**14, 10**6), (10**17, 10**3), (10**20, 1))
"""Epoch counts below each bound are in units of this many nanoseconds."""

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_TIME_OF_DAY = (
    r"(?:(?:T|,? +|[_:])(?P<hour>\d\d?)(?::(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)? *(?P<half>[AP]M(?![A-Z]))?)?"
)
_ZONE = (
    rf" *(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]+/[A-Z_/-]+|{LETTERS})?"
    rf"(?: UTC|\[.+\]|(?<=[+-]\d{{4}}) (?:{LETTERS}|\(.+\)))?"
)
_WRITTEN_ZONE = re.compile(rf"\b(?:UTC|GMT|{LETTERS}|[A-Z]\w+/[\w/]+)\b")
_WEEKDAY = r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +)?"
_FORMS = [
    re.compile(form + _ZONE, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME_OF_DAY,
        r"(?P<first>\d\d?)[-/.](?P<next>\d\d?)[-/.](?P<year>\d{4})" + _TIME_OF_DAY,
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)[T _](?P<hour>\d\d)(?P<minute>\d\d)"
        r"(?:(?P<second>\d\d)(?:[.,]?(?P<fraction>\d+))?)?",
        _WEEKDAY + r"(?P<day>\d\d?)[-/ ](?P<month>[A-Z]{3,9})[-/ ](?P<year>\d{4})" + _TIME_OF_DAY,
        _WEEKDAY + r"(?P<month>[A-Z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})" + _TIME_OF_DAY,
    )
]
# As Java and the `date` command write a time, with the year last.
_FORMS += [
    re.compile(
        _WEEKDAY
        + r"(?P<month>[A-Z]{3}) +(?P<day>\d\d?)"
        + _TIME_OF_DAY
        + _ZONE
        + r" (?P<year>\d{4})",
        re.ASCII | re.IGNORECASE,
    )
]
# Lengths of 10, 13, 16 and 19 digits are left to epoch counts.
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d{4}|\d{6}(?:\d{3}|\d{6}|\.\d+)?)?", re.ASCII)
_NUMBER = re.compile(r"-?\d{1,30}(?:[.,]\d{1,30})?(?P<exponent>E[+-]?\d\d?)?", re.ASCII | re.I)
_TIME_WITHOUT_DATE = re.compile(r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AP]M)?|#+", re.IGNORECASE)
_SPREADSHEET_DAMAGE = "was ruined by a spreadsheet, which {}; export it again, as text"


def parse_time(text: str, timezone: str = "UTC") -> int:
    """Epoch milliseconds for a time in any form that events may use."""
    zone = zone_named(timezone)
    try:
        return read_timestamp(text, zone)
    except ValueError as error:
        reason = str(error).partition("; ")[0]
        raise InputError(f"{quoted(text)} {reason}. Write it like 2026-04-01T00:00:00Z.") from None


def read_timestamp(
    text: str, zone: tzinfo, time_format: str | None = None, day_first: bool | None = None
) -> int:
    """Epoch milliseconds, or a ValueError whose text completes a sentence about the value."""
    text = unicodedata.normalize("NFKC", text).strip()
    if not text:
        raise ValueError("is missing")
    if time_format and "%Z" in time_format:
        # strptime's own %Z knows only the machine's zone, and then drops it.
        for letters in _WRITTEN_ZONE.findall(text):
            if local := _strictly(text, time_format.replace("%Z", letters)):
                return _to_ms(local, written_zone(letters, local, zone))
    elif time_format:
        # One time_format serves all three streams, so the usual forms stay accepted.
        with suppress(ValueError):
            in_utc = text.endswith(("Z", "UTC", "GMT"))
            timestamp = datetime.strptime(text, time_format)
            # strptime takes fields of one digit, and so could find a date in an epoch time.
            if not text.isdigit() or (
                timestamp.year >= 2000 and _round_trips(timestamp, time_format, text)
            ):
                return _to_ms(timestamp, UTC if in_utc else zone)
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]}T{compact[2] or '0000'}"
    elif number := _NUMBER.fullmatch(text):
        return _from_epoch(Decimal(text.replace(",", ".")), rounded=bool(number["exponent"]))
    for form in _FORMS:
        if match := form.fullmatch(text):
            return _from_parts(match.groupdict(), zone, day_first)
    if _TIME_WITHOUT_DATE.fullmatch(text):
        raise ValueError(_SPREADSHEET_DAMAGE.format("dropped its date"))
    raise ValueError("is not a time in a known form; give its form with --time_format")


def check_time_format(time_format: str) -> None:
    """Refuses a format that loses the date."""
    sample = datetime(2026, 11, 23, tzinfo=UTC)
    with suppress(ValueError, re.error):
        read = datetime.strptime(sample.strftime(time_format), time_format)
        if read.date() == sample.date():
            return
    raise InputError(
        f"time_format {quoted(time_format)} must give the year, month and day in strptime's codes, "
        "as in '%d/%m/%Y %H:%M:%S'. ISO and epoch times need no time_format."
    )


def day_first_in(time_format: str | None) -> bool | None:
    """Whether a format puts the day before the month, if it begins with either."""
    return {"%d": True, "%m": False}.get((time_format or "")[:2])


def _strictly(text: str, time_format: str) -> datetime | None:
    try:
        return datetime.strptime(text, time_format)
    except ValueError:
        return None


def _round_trips(timestamp: datetime, time_format: str, digits: str) -> bool:
    written = timestamp.strftime(time_format)
    return written.startswith(digits) if time_format.endswith("%f") else written == digits


def _from_epoch(count: Decimal, rounded: bool) -> int:
    if 36_526 <= count < 73_051:
        raise ValueError(_SPREADSHEET_DAMAGE.format("made it a day number"))
    unit = next((unit for bound, unit in EPOCH_UNITS if count < bound), None)
    if unit is None:
        raise ValueError("is too large to be a time")
    digits = len(count.as_tuple().digits)
    if rounded and count >= 10**8 and digits < 10:
        raise ValueError(_SPREADSHEET_DAMAGE.format("rounded it"))
    if rounded and _COMPACT.fullmatch(str(int(count))):
        raise ValueError(_SPREADSHEET_DAMAGE.format("made it a number"))
    return int(max(count, Decimal(-1)) * unit // 10**6)


def _from_parts(parts: dict[str, str], zone: tzinfo, day_first: bool | None) -> int:
    if "first" in parts:
        day, month = _day_and_month(int(parts["first"]), int(parts["next"]), day_first)
    else:
        day, name = int(parts["day"]), parts["month"].lower()
        month = int(name) if name.isdigit() else _MONTH_NUMBERS.get(name, 0)
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if parts.get("half") and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"].upper() == "PM")
    microsecond = int((parts["fraction"] or "")[:6].ljust(6, "0"))
    second -= second == 60  # A leap second.
    try:
        timestamp = datetime(int(parts["year"]), month, day, hour, minute, second, microsecond)
        zone = written_zone(parts["zone"], timestamp, zone) if parts["zone"] else zone
        return _to_ms(timestamp, zone)
    except AmbiguousZone:
        raise
    except ValueError:
        raise ValueError("is not a real date and time") from None


def _day_and_month(first: int, following: int, day_first: bool | None) -> tuple[int, int]:
    if day_first is None:
        if first != following and max(first, following) <= 12:
            raise ValueError("could be day first or month first; say which with --time_format")
        day_first = first > 12
    return (first, following) if day_first else (following, first)


def _to_ms(timestamp: datetime, zone: tzinfo) -> int:
    return (timestamp.replace(tzinfo=timestamp.tzinfo or zone) - EPOCH) // MILLISECOND

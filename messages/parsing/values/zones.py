"""Time zones as times write them: by name, as an offset, or in letters such as `PST`."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ...errors import InputError
from ..decoding.charsets import quoted

OFFSETS = {
    letters: offset
    for offset, names in {
        "-10:00": "HST",
        "-09:00": "AKST",
        "-08:00": "PST AKDT",
        "-07:00": "PDT MST",
        "-06:00": "MDT",
        "-05:00": "EST CDT",
        "-04:00": "EDT",
        "-03:30": "NST",
        "-03:00": "ADT BRT ART",
        "-02:30": "NDT",
        "+00:00": "WET",
        "+01:00": "CET MEZ WEST WAT",
        "+02:00": "CEST MESZ EET SAST CAT",
        "+03:00": "EEST MSK EAT IDT TRT",
        "+05:00": "PKT",
        "+07:00": "WIB ICT",
        "+08:00": "HKT SGT AWST PHT MYT",
        "+09:00": "JST KST",
        "+09:30": "ACST",
        "+10:00": "AEST",
        "+10:30": "ACDT",
        "+11:00": "AEDT",
        "+12:00": "NZST",
        "+13:00": "NZDT",
    }.items()
    for letters in names.split()
}
"""What these letters mean, unless the stream's own zone uses them otherwise."""

_REGIONS = {
    "ET": "America/New_York",
    "CT": "America/Chicago",
    "MT": "America/Denver",
    "PT": "America/Los_Angeles",
}
_AMBIGUOUS = {
    "CST": "America/Chicago or Asia/Shanghai",
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "BST": "Europe/London or Asia/Dhaka",
    "AST": "America/Halifax or Asia/Riyadh",
    "GST": "Asia/Dubai or Atlantic/South_Georgia",
    "SST": "Asia/Singapore or Pacific/Pago_Pago",
}
_UNLETTERED = {
    ("BST", "Asia/Dhaka"),
    ("AST", "Asia/Riyadh"),
    ("GST", "Asia/Dubai"),
    ("GST", "Atlantic/South_Georgia"),
    ("SST", "Asia/Singapore"),
}
"""The time zone database writes these zones as numbers."""

LETTERS = "|".join([*OFFSETS, *_REGIONS, *_AMBIGUOUS])


class AmbiguousZone(ValueError):
    """Its text completes a sentence about the time."""


def zone_named(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"timezone {quoted(name)} is not known. Give a name such as Europe/Paris."
        ) from None


def written_zone(text: str, local: datetime, own: tzinfo) -> tzinfo:
    """The zone that stands after a `local` time, in a stream whose zone is `own`."""
    if "/" in text:
        return zone_named(text)
    letters = text.upper()
    if letters in _REGIONS:
        return zone_named(_REGIONS[letters])
    if letters not in OFFSETS and letters not in _AMBIGUOUS:
        return _offset(letters.lstrip("UTCGMZ"))
    # Letters name one offset all year, so both seasons of the stream's zone are tried.
    for month in local.month, 1, 7:
        moment = local.replace(month=month, day=15, tzinfo=own)
        if moment.tzname() == letters or (letters, str(own)) in _UNLETTERED:
            return timezone(moment.utcoffset() or timedelta())
    if letters in _AMBIGUOUS:
        raise AmbiguousZone(
            f"is in {letters}, which could be {_AMBIGUOUS[letters]}; say which with timezone"
        )
    return _offset(OFFSETS[letters])


def _offset(text: str) -> tzinfo:
    offset = text.replace(":", "")
    if not offset:
        return UTC
    hours, minutes = divmod(int(offset[1:]), 100) if len(offset) > 3 else (int(offset[1:]), 0)
    if minutes > 59:
        raise ValueError(text)
    return timezone(timedelta(hours=hours, minutes=minutes) * (-1 if offset[0] == "-" else 1))

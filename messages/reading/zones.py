"""Time zones as times write them: by name, as an offset, or in letters such as `PST`."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ..errors import InputError
from .mapping import quoted

_OFFSETS = dict(
    re.findall(
        r"([A-Z]+)([-+]\d+)",
        """HST-10 AKST-9 AKDT-8 PST-8 PDT-7 MST-7 MDT-6 CDT-5 EST-5 EDT-4 ADT-3 NST-0330 NDT-0230
        BRT-3 ART-3 WET+0 WEST+1 CET+1 CEST+2 MEZ+1 MESZ+2 EET+2 EEST+3 MSK+3 TRT+3 IDT+3
        WAT+1 CAT+2 SAST+2 EAT+3 PKT+5 WIB+7 ICT+7 HKT+8 SGT+8 PHT+8 MYT+8 JST+9 KST+9
        AWST+8 ACST+0930 ACDT+1030 AEST+10 AEDT+11 NZST+12 NZDT+13""",
    )
)
"""What these letters mean, unless the stream's own zone uses them otherwise."""
_REGIONS = {"ET": "New_York", "CT": "Chicago", "MT": "Denver", "PT": "Los_Angeles"}
AMBIGUOUS = {
    "CST": "America/Chicago or Asia/Shanghai",
    "IST": "Asia/Kolkata, Europe/Dublin or Asia/Jerusalem",
    "BST": "Europe/London or Asia/Dhaka",
    "AST": "America/Halifax or Asia/Riyadh",
    "GST": "Asia/Dubai or Atlantic/South_Georgia",
    "SST": "Asia/Singapore or Pacific/Pago_Pago",
}
LETTERS = "|".join([*_OFFSETS, *_REGIONS, *AMBIGUOUS])


def zone_named(name: str) -> tzinfo:
    try:
        return UTC if name == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"timezone {quoted(name)} is not known. Give a name such as Europe/Paris."
        ) from None


def written_zone(text: str, own: tzinfo) -> tzinfo | None:
    """The zone that stands after a time, in a stream whose zone is `own`, if that can be told."""
    letters = text.upper()
    # Letters name one offset all year. The database writes some zones as numbers instead.
    for moment in (datetime(2026, month, 15, tzinfo=own) for month in (1, 7)):
        is_numbered = (moment.tzname() or "")[0] in "+-" and str(own) in AMBIGUOUS.get(letters, "")
        if moment.tzname() == letters or is_numbered:
            return timezone(moment.utcoffset() or timedelta())
    with suppress(ValueError):
        if "/" in text or letters in _REGIONS:
            return zone_named(text if "/" in text else f"America/{_REGIONS[letters]}")
        offset = _OFFSETS.get(letters) or re.sub("^(?:UTC|GMT|Z)|:", "", letters) or "+0"
        digits = offset[1:].zfill(4) if len(offset) > 3 else offset[1:].zfill(2) + "00"
        return datetime.strptime(offset[0] + digits, "%z").tzinfo
    return None

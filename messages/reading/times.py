"""Columns of times, as epoch milliseconds. The machine's own zone never matters."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..errors import InputError
from .arrays import Faults, bytes_of, cast_where, contains_any, matching, pc, without_nulls
from .conventions import Conventions
from .layout import WALL_CLOCK, Layout
from .mapping import quoted
from .written_times import (
    EARLIEST_MS,
    LATEST_MS,
    WRITTEN,
    Reading,
    from_local,
    read_stated,
    read_written,
)
from .zones import AMBIGUOUS, zone_named

_QUARTER_HOUR_MS, _DAY_MS = 900_000, 86_400_000
_NUMBER = r"\d+(?:\.\d*)?(?:[Ee][+-]?\d\d?)?"
_ISO = r"2[01]\d\d-[01]\d-[0-3]\d[T ][0-2]\d:[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?"
_ZONED = _ISO + r"(?:Z|[+-][01]\d(?::?[0-5]\d)?)"
_ROUNDED = r"\d(?:[.,]\d{0,8})?[Ee]\+?\d\d?|2\.0\d*[Ee]\+?1[36]"
_RUINED = "was ruined by a spreadsheet, which {}; export it again, as text"
_EITHER_WAY = "could be day first or month first; say which with --time_format, as in '%d/%m/%Y'"
_UNREAD = {
    "is missing": "",
    _RUINED.format("dropped its date"): r"\d+:\d\d(?::\d\d)?(?:[.,]\d+)?(?: ?[AaPp][Mm])?|#+",
    _RUINED.format("made it a day number"): r"[3-7]\d{4}(?:[.,]\d+)?",
    _RUINED.format("rounded it"): _ROUNDED,
    "is before 2000, if it is a time": r"-\d+|\d{1,9}",
    _EITHER_WAY: r"(?:(?:0?[1-9]|1[0-2])[-/.]){2}[12]\d{3}(?:[ T,]+\d\d?:[0-5]\d.*)?",
    **{
        f"is in {letters}, which could be {zones}; say which with timezone": f"(?i).* {letters}"
        for letters, zones in AMBIGUOUS.items()
    },
    "is not a real date and time": WRITTEN,
}
"""Why a value may have no reading. The first pattern that it matches decides."""


class Times(NamedTuple):
    ms: np.ndarray
    faults: Faults
    has_local: bool
    """Whether any time names no zone."""
    has_epochs: bool
    """Whether any is a count since 1970, and was taken to be in UTC."""


def read_times(column: pa.Array, layout: Layout, conventions: Conventions) -> Times:
    """Tries one form after another, each on the rows that are still unread."""
    zone, faults = zone_named(layout.timezone), {}
    forms = [_zoned_iso, _local_iso, partial(read_written, own=zone, conventions=conventions)]
    # The order of forms that exclude one another only decides how soon all is read.
    is_dated = column.type == pa.string() and matching(column[:1], ".*[-/].*").any()
    forms.insert(2 if is_dated else 0, _epochs)
    if layout.time_format and layout.time_format != WALL_CLOCK:
        stated = partial(read_stated, time_format=layout.time_format, own=zone)
        forms.insert(0 if layout.overrides_usual_times else len(forms), stated)
    ms, (is_local, is_epoch) = np.full(len(column), np.nan), np.zeros((2, len(column)), bool)
    if pa.types.is_timestamp(column.type):
        ms, is_local[:], forms = *_from_timestamps(column), []
    for form in forms:
        if not (unread := np.isnan(ms)).any():
            break
        rows, some = (slice(None), column) if unread.all() else (unread, column.filter(unread))
        ms[rows], is_local[rows] = form(some if form is _epochs else _as_text(some))
        is_epoch[rows] = form is _epochs
    if (unread := np.isnan(ms)).any():
        ms[unread], faults = 0, _why_unread(column if forms else pa.nulls(len(column)), unread)
    if layout.has_own_zone and layout.time_format == WALL_CLOCK:
        is_local, is_epoch = is_local | is_epoch, np.zeros_like(is_epoch)
    times, is_local = ms.astype(np.int64), is_local & ~unread
    if is_local.any():
        times[is_local] = from_local(times[is_local], zone)
    faults["is before 2000"] = times < EARLIEST_MS
    return Times(times, faults, bool(is_local.any()), bool((is_epoch & ~unread).any()))


def parse_time(text: str, timezone: str = "UTC") -> int:
    """Epoch milliseconds for a setting's time, in any form that events may use."""
    layout, column = Layout("bids", timezone=timezone), [text.strip().encode(errors="replace")]
    times = read_times(pa.array(column, pa.string()), layout, Conventions(layout))
    for reason in (reason for reason, failed in times.faults.items() if failed[0]):
        cause = reason.partition("; ")[0]
        raise InputError(f"{quoted(text)} {cause}. Write it like 2026-04-01T00:00:00Z.")
    return int(times.ms[0])


def at_midnight(times: np.ndarray, written: pa.Array, timezone: str) -> int:
    """How many begin a day, as a date alone does: in UTC, in this zone, or in their own."""
    rows = np.flatnonzero(times % _QUARTER_HOUR_MS == 0)
    days = (np.unique(times[rows] // _DAY_MS)[:, None] + np.arange(2)).ravel() * _DAY_MS
    midnight = np.isin(times[rows], [days, from_local(days, zone_named(timezone))])
    if written.type == pa.string():
        midnight |= matching(written.take(rows), r".*\d[T ]00:00(?::00(?:\.0+)?)? ?[-+A-Z].*")
    return int(midnight.sum())


def _why_unread(column: pa.Array, unread: np.ndarray) -> Faults:
    """One pass first finds the values that fit any pattern, since most nonsense fits none."""
    text, known = _as_text(column), "|".join(f"(?:{pattern})" for pattern in _UNREAD.values())
    rows = np.flatnonzero(unread & matching(text, known))
    faults = {reason: np.zeros(len(text), bool) for reason in _UNREAD}
    for reason, pattern in _UNREAD.items():
        fits = matching(text.take(rows), pattern)
        faults[reason][rows[fits]], rows = True, rows[~fits]
    return faults | {"is not a time in a known form; give its form with --time_format": unread}


def _as_text(column: pa.Array) -> pa.Array:
    return without_nulls(column.cast(pa.string()))


def _epochs(column: pa.Array) -> Reading:
    """Counts of any unit. Their sizes tell the units apart, in the years that are allowed."""
    if column.type not in (pa.int64(), pa.float64()):
        text = _as_text(column)  # That of a 32-bit float shows that it is rounded.
        if contains_any(written := bytes_of(text), b"Ee"):
            text = pc.if_else(matching(text, _ROUNDED), "", text)
        text = pc.replace_substring(text, ",", ".") if b"," in written else text
        column = cast_where(text, pa.float64(), _NUMBER)
    counts = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    ms, (low, high) = np.full(len(counts), np.nan), (np.fmin.reduce(counts), np.fmax.reduce(counts))
    for unit in 1e-3, 1, 1e3, 1e6:  # So many of it make a millisecond.
        if high >= unit * EARLIEST_MS and low < unit * LATEST_MS:
            fits = (counts >= unit * EARLIEST_MS) & (counts < unit * LATEST_MS)
            # Half a microsecond is more than a float's error.
            np.floor(counts / unit + 0.0005, out=ms, where=fits)
    return ms, False


def _zoned_iso(text: pa.Array) -> Reading:
    if text[0].as_py().endswith(" UTC"):
        text = pc.replace_substring(text, " UTC", "Z")
    return _from_timestamps(cast_where(text, pa.timestamp("ns", "UTC"), _ZONED))


def _local_iso(text: pa.Array) -> Reading:
    text = pc.replace_substring(text, "/", "-") if "/" in text[0].as_py() else text
    return _from_timestamps(cast_where(text, pa.timestamp("ns"), _ISO))


def _from_timestamps(column: pa.Array) -> Reading:
    counts, unit = column.cast(pa.int64()), column.type.unit
    ms = pc.divide(counts, {"s": 1, "ms": 1, "us": 10**3, "ns": 10**6}[unit])
    ms = ms.to_numpy(zero_copy_only=False) * (1000.0 if unit == "s" else 1.0)
    return ms.clip(0, 2 * LATEST_MS), column.type.tz is None

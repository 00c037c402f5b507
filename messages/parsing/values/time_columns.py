"""Columns of times, as epoch milliseconds. The machine's own zone never matters."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial

import numpy as np
import pyarrow as pa

from ..arrays import RowErrors, bytes_of, errors_where, mask_of, matching, pc, read_each
from .layout import Layout
from .timestamps import EARLIEST_MS, EPOCH, EPOCH_UNITS, MILLISECOND, read_timestamp
from .zones import OFFSETS, written_zone, zone_named

CLOCK_SKEW_MS = 5 * 60_000
"""How far ahead of ours a sender's clock may run."""

_UNREAD = np.iinfo(np.int64).min
_DATE = r"2\d{3}-(?:0[1-9]|1[0-2])-(?:0[1-9]|[12]\d|3[01])"
_LOCAL = _DATE + r"[T ](?:[01]\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:\.\d{1,9})?)?"
_ZONED = _LOCAL + r"(?:Z|[+-][01]\d(?::?[0-5]\d)?)"
_QUARTER_HOUR_MS, _DAY_MS = 900_000, 86_400_000
_YEAR_2200_MS = 7_258_118_400_000


def read_times(
    column: pa.Array, layout: Layout, day_first: bool | None, arrivals: np.ndarray | None
) -> tuple[np.ndarray, RowErrors]:
    """Reads the common forms a column at a time, and whatever is left one value at a time."""
    zone = zone_named(layout.timezone)
    if pa.types.is_timestamp(column.type):
        times = _from_timestamps(column, zone)
        errors = errors_where(mask_of(column.is_null()), "is missing")
    else:
        times = np.full(len(column), _UNREAD)
        if not _overrides_usual_forms(layout.time_format):
            times = _from_usual_forms(column, zone, day_first)
        read = partial(
            read_timestamp, zone=zone, time_format=layout.time_format, day_first=day_first
        )
        unread = np.flatnonzero(times == _UNREAD)
        errors = read_each(_as_text(column), unread, read, times) if len(unread) else {}
    implausible = errors_where(times < EARLIEST_MS, "is before 2000")
    latest = _YEAR_2200_MS if arrivals is None else arrivals + CLOCK_SKEW_MS
    implausible |= errors_where(times > latest, "is in the future; if it is local, set timezone")
    return times, implausible | errors


def at_midnight(times: np.ndarray, written: pa.Array, timezone: str) -> int:
    """How many begin a day, as a date alone does: in UTC, in this zone, or in their own."""
    rows = np.flatnonzero(times % _QUARTER_HOUR_MS == 0)
    days = (np.unique(times[rows] // _DAY_MS)[:, None] + np.arange(2)).ravel() * _DAY_MS
    midnight = np.isin(times[rows], [days, _from_local(days, zone_named(timezone))])
    if pa.types.is_string(written.type):
        midnight |= matching(written.take(rows), r".*\d[T ]00:00(?::00(?:\.0+)?)? ?[-+A-Z].*")
    return int(midnight.sum())


def _overrides_usual_forms(time_format: str | None) -> bool:
    """Whether a value in this format could be mistaken for an ISO or epoch time."""
    if not time_format:
        return False
    codes = time_format.replace("%", "")
    return codes.isalpha() or (codes[0] == "Y" and codes[2:3] == "d")


def _as_text(column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        values = column.to_pylist()
        # A 32-bit float holds an epoch time only to the nearest two minutes.
        form = "{:.5E}" if column.type == pa.float32() else "{:f}"
        column = pa.array([None if value is None else form.format(value) for value in values])
    return column.cast(pa.string()).fill_null("")


def _from_usual_forms(column: pa.Array, zone: tzinfo, day_first: bool | None) -> np.ndarray:
    if pa.types.is_integer(column.type):
        return _from_counts(column.cast(pa.int64(), safe=False).fill_null(0).to_numpy(), zone)
    if column.type == pa.float64():
        return _from_seconds(column.to_numpy(zero_copy_only=False))
    text = _as_text(column)
    if (times := _from_one_form(text, zone)) is not None:
        return times
    text = _toward_iso(text, zone, day_first)
    if (times := _from_one_form(text, zone)) is not None:
        return times
    times = np.full(len(text), _UNREAD)
    for form in (_ZONED, _LOCAL, r"[1-8]\d{0,18}", r"1\d{9}\.\d{1,9}"):
        rows = matching(text, form)
        if rows.any() and (part := _from_one_form(text.filter(rows), zone)) is not None:
            times[rows] = part
    return times


def _from_one_form(text: pa.Array, zone: tzinfo) -> np.ndarray | None:
    """The times of a column that is all in one of the forms that Arrow reads, or else None."""
    kinds = [pa.timestamp(unit, name) for name in ("UTC", None) for unit in ("ms", "us", "ns")]
    for kind in (pa.int64(), *kinds, pa.float64()):
        with suppress(pa.ArrowInvalid):
            text.slice(0, 20).cast(kind)  # Failing is slow: fail early.
            column = text.cast(kind)
            if pa.types.is_timestamp(kind):
                return _from_timestamps(column, zone)
            if bytes_of(text).translate(None, b"0123456789."):
                return None  # Signs, hexadecimal and exponents each need a closer look.
            values = column.to_numpy()
            return _from_counts(values, zone) if kind == pa.int64() else _from_seconds(values)
    return None


def _toward_iso(text: pa.Array, zone: tzinfo, day_first: bool | None) -> pa.Array:
    data = bytes_of(text)
    if b"/" in data:
        text = pc.replace_substring(text, "/", "-")
    if b" UTC" in data:
        text = pc.replace_substring(text, " UTC", "Z")
    for letters in {value.rpartition(" ")[2] for value in _ends(text)} & OFFSETS.keys():
        moment = datetime.now(UTC)
        offset = moment.astimezone(written_zone(letters, moment, zone)).strftime("%z")
        text = pc.replace_substring_regex(text, f"(:\\d\\d(?:\\.\\d+)?) {letters}$", f"\\1{offset}")
    if day_first is not None:
        order = r"\3-\2-\1" if day_first else r"\3-\1-\2"
        text = pc.replace_substring_regex(text, r"^(\d\d)[-.](\d\d)[-.](\d{4})", order)
    return text


def _ends(text: pa.Array) -> list[str]:
    return [*text[:1].to_pylist(), *text[-1:].to_pylist()]


def _from_timestamps(column: pa.Array, zone: tzinfo) -> np.ndarray:
    counts = column.cast(pa.int64()).fill_null(0).to_numpy()
    if column.type.unit == "s":
        times = np.clip(counts, 0, 10**15) * 1000
    else:
        times = np.maximum(counts, 0) // {"ms": 1, "us": 10**3, "ns": 10**6}[column.type.unit]
    return times if column.type.tz else _from_local(times, zone)


def _from_counts(counts: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Epoch counts in any unit, and digits that spell a date, such as 20130606000104192."""
    times = np.full(len(counts), _UNREAD)
    low, high = counts.min(initial=2**62), counts.max(initial=0)
    for _, nanoseconds in EPOCH_UNITS:
        first, last = (ms * 10**6 // nanoseconds for ms in (EARLIEST_MS, _YEAR_2200_MS))
        if high >= first and low < last:
            rows = (counts >= first) & (counts < last)
            scaled = counts * 1000 if nanoseconds > 10**6 else counts // (10**6 // nanoseconds)
            np.copyto(times, scaled, where=rows)
    for scale in (1, 1000):
        if high >= 2 * 10**13 * scale and low < 21 * 10**12 * scale:
            rows = (counts >= 2 * 10**13 * scale) & (counts < 21 * 10**12 * scale)
            times[rows] = _from_compact(counts[rows] * (1000 // scale), zone)
    return times


def _from_compact(digits: np.ndarray, zone: tzinfo) -> np.ndarray:
    year, month, day, hour, minute = (digits // 10**power % 100 for power in (13, 11, 9, 7, 5))
    within_minute = digits % 100_000
    months = np.datetime64("2000-01") + (12 * year + month - 1)
    days = months.astype("datetime64[D]") + (day - 1)
    real = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    real &= (hour < 24) & (minute < 60) & (within_minute < 60_000)
    local = ((days.astype(np.int64) * 24 + hour) * 60 + minute) * 60_000 + within_minute
    return np.where(real, _from_local(local, zone), _UNREAD)


def _from_seconds(seconds: np.ndarray) -> np.ndarray:
    usual = (seconds >= EARLIEST_MS / 1000) & (seconds < _YEAR_2200_MS / 1000)
    microseconds = np.rint(np.where(usual, seconds, 0) * 1e6).astype(np.int64)
    return np.where(usual, microseconds // 1000, _UNREAD)


def _from_local(times: np.ndarray, zone: tzinfo) -> np.ndarray:
    if zone is UTC:
        return times
    # Clocks change only on the quarter hour, so one look-up serves all the times in one.
    quarters, which = np.unique(
        np.clip(times, 0, _YEAR_2200_MS) // _QUARTER_HOUR_MS, return_inverse=True
    )
    start = EPOCH.replace(tzinfo=zone)
    offsets = [(start + timedelta(minutes=15 * n)).utcoffset() for n in quarters.tolist()]
    shifts = [(offset or timedelta()) // MILLISECOND for offset in offsets]
    return times - np.array(shifts, np.int64)[which]

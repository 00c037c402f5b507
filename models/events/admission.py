"""Decides which well-formed events the rules let in, and makes blocks of them."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..base.packing import stored
from ..rules.conversion_types import fold_type
from ..rules.currencies import codes_for, rate_for
from ..rules.durations import DAY_MS, HOUR_MS, MINUTE_MS
from ..rules.periods import ENDLESS
from ..rules.rules import Rules
from .blocks import Bids, Conversions, Wins
from .letters import Letters
from .lines import with_lines
from .notes import Key, Notes


class Origin(NamedTuple):
    """Where a table's rows came from, for their dead letters."""

    source: str
    positions: np.ndarray
    raw: Callable[[], Any]

    @staticmethod
    def unknown(rows: int) -> "Origin":
        return Origin("", np.arange(1, rows + 1), lambda: pa.repeat("", rows))


@stored("OldRows")
@dataclass(frozen=True)
class OldRows:
    """Conversions that are too old to be new. Each revises or repeats an order, or is rejected."""

    rows: Conversions
    letters: Letters


class Bounds(NamedTuple):
    """The times that a run on files takes events from."""

    resumed_ms: int = 0
    as_of_ms: int = ENDLESS
    clock_ms: int = ENDLESS

    @property
    def end_ms(self) -> int:
        return min(self.as_of_ms, self.clock_ms + _CLOCK_SKEW_MS)


class Admission(NamedTuple):
    events: Bids | Wins | Conversions
    refused: dict[str, np.ndarray]
    """The rows that were kept out, by reason."""
    too_old: Bids | Wins | Conversions
    notes: Notes
    is_current: np.ndarray
    """[row]: false for those of an earlier run's time, or after `as_of`."""
    awaits_more: bool
    """Whether a later run may admit some of the rows."""


_VALUELESS = "the conversion has no value"
NO_VALUE = f"{_VALUELESS}; set default_value, or conversion_values if it has a type"
TOO_OLD = "the event is older than what the checkpoint still recognises, and may be a repeat"
_NO_VALUE_FOR_TYPE = _VALUELESS + "; add its type {!r} to conversion_values, or set default_value"
_TOO_LATE = "the conversion arrived more than max_lateness after its time"
_NO_RATE = "the value is in {!r}, which has no one rate in exchange_rates"
_AFTER_END = "the event is later than as_of"
_FUTURE = "the event is in the future; if its time is local, set timezone"
_CLOCK_SKEW_MS, _ZONES_MS = 5 * MINUTE_MS, 14 * HOUR_MS
_UNBOUNDED = Bounds()


def admit(
    stream: str, table: Any, origin: Origin, rules: Rules, bounds: Bounds = _UNBOUNDED
) -> Admission:
    """Makes a block of an event table."""
    checks: dict[str, np.ndarray] = {}
    notes: Counter[Key] = Counter()
    if stream == "bids":
        events = Bids.of(table, rules)
        notes.update(("campaign", campaign) for campaign, _ in events.label.names)
    elif stream == "wins":
        events = Wins.of(table, origin.source, origin.positions, origin.raw(), rules)
    else:
        blank = np.isnan(table["value"].to_numpy())
        rates, checks, notes = _rates(table, blank, rules)
        events = Conversions.of(table, _values(table, rules), rules, rates)
        source = np.full(len(events), zlib.crc32(ascii(origin.source).encode()), np.uint64)
        events, of_lines = with_lines(replace(events, source=source), table, blank)
        notes += of_lines + _campaigns_named(table)
        checks[_TOO_LATE] = events.arrival - events.time > rules.lateness_ms
        checks[NO_VALUE] = np.isnan(events.value)
    horizon = rules.lateness_ms if stream == "conversions" else rules.repeat_ms
    is_after, is_old = (
        events.arrival > bounds.as_of_ms,
        events.arrival < bounds.resumed_ms - horizon,
    )
    checks = {
        _AFTER_END: is_after,
        _FUTURE: events.arrival > bounds.end_ms,
        **checks,
        TOO_OLD: is_old,
    }
    admitted, refused = np.ones(len(events), bool), {}
    for reason, failed in checks.items():
        if failed.any():
            refused[reason] = np.flatnonzero(failed & admitted)
            admitted &= ~failed
    ahead = events.arrival[checks[_FUTURE]]
    notes["ahead", "hours"] = int((ahead <= bounds.end_ms + _ZONES_MS).sum())
    notes["ahead", "later"] = len(ahead) - notes["ahead", "hours"]
    valueless = refused.pop(NO_VALUE, np.zeros(0, np.int64))
    return Admission(
        events=events[admitted],
        refused=refused | _by_type(table, valueless),
        too_old=events[refused.get(TOO_OLD, valueless[:0])],
        notes=Notes.of(notes, stream),
        is_current=~is_after & ~is_old,
        awaits_more=bool((ahead <= bounds.clock_ms + DAY_MS).any()),
    )


def _rates(
    table: Any, blank: np.ndarray, rules: Rules
) -> tuple[np.ndarray, dict[str, np.ndarray], Counter[Key]]:
    """The rate of each row that names a currency, and the rows that have no rate, by reason."""
    rates, refused, notes = np.full(len(table), np.nan), {}, Counter()
    columns = [
        table[name].to_pylist() for name in ("currency", "sign") if name in table.column_names
    ]
    rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row, written in enumerate(zip(*columns, strict=True)):
        if any(written) and not blank[row]:
            rows[tuple(name[:20] for name in written if name)].append(row)
    for written, own in rows.items():
        if not rules.currency:
            notes.update(("currency", name) for name in written)
        elif np.isnan(rate := rate_for(codes_for(written), rules.rates)):
            names = " and ".join(written)
            notes["no_rate", names] += len(own)
            refused[_NO_RATE.format(names)] = np.isin(np.arange(len(table)), own)
        else:
            rates[own] = rate
    return rates, refused, notes


def _campaigns_named(table: Any) -> Counter[Key]:
    names, counts = table["campaign"].fill_null("").value_counts().flatten()
    pairs = zip(names.to_pylist(), counts.to_pylist(), strict=True)
    return Counter({("campaign", name): count for name, count in pairs})


def _by_type(table: Any, valueless: np.ndarray) -> dict[str, np.ndarray]:
    """The conversions that got no value, under reasons that name their types."""
    rows: dict[str, list[int]] = defaultdict(list)
    for row, name in zip(valueless.tolist(), _types(table, valueless), strict=True):
        rows[_NO_VALUE_FOR_TYPE.format(name) if name else NO_VALUE].append(row)
    return {reason: np.array(found) for reason, found in rows.items()}


def _types(table: Any, rows: np.ndarray) -> list[str | None]:
    if "type" not in table.column_names:
        return [None] * len(rows)
    return table["type"].take(rows).to_pylist()


def _values(table: Any, rules: Rules) -> np.ndarray:
    """Each conversion's value, or else its type's, or else its campaign's default.

    A conversion that names no campaign stays blank (infinite) where only some campaigns have a
    default, or theirs differ. Each campaign then fills in its own.
    """
    values = np.array(table["value"].to_numpy())
    blank = np.flatnonzero(np.isnan(values))
    if len(blank) == 0:
        return values
    campaigns = table["campaign"].take(blank).to_pylist()
    defaults = {name: _default(name, rules) for name in set(campaigns)}
    types = _types(table, blank)
    folded = {name: fold_type(name or "") for name in set(types)}
    values[blank] = [
        rules.type_values.get(folded[name], defaults[campaign])
        for name, campaign in zip(types, campaigns, strict=True)
    ]
    return values


def _default(campaign: str | None, rules: Rules) -> float:
    if campaign is None and any("default_value" in own for own in rules.campaigns.values()):
        return np.inf
    default = rules.for_campaign(campaign or "").default_value
    return np.nan if default is None else default

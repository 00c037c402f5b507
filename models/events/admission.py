"""Decides which well-formed events the rules let in, and makes blocks of them."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..rules.conversion_types import fold_type
from ..rules.currencies import codes_for, rate_for
from ..rules.rules import Rules
from .blocks import Bids, Conversions, Wins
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


class Admission(NamedTuple):
    events: Bids | Wins | Conversions
    refused: dict[str, np.ndarray]
    """The rows that were kept out, by reason."""
    too_old: Bids | Wins | Conversions
    notes: Notes

    @property
    def valueless(self) -> int:
        """How many of the rows kept out are conversions that nothing gives a value."""
        return sum(len(rows) for why, rows in self.refused.items() if why.startswith(_VALUELESS))


_VALUELESS = "the conversion has no value"
NO_VALUE = f"{_VALUELESS}; set default_value, or conversion_values if it has a type"
_NO_VALUE_FOR_TYPE = _VALUELESS + "; add its type {!r} to conversion_values, or set default_value"
_TOO_LATE = "the conversion arrived more than max_lateness after its time"
_NO_RATE = "the value is in {!r}, which has no one rate in exchange_rates"
_AFTER_END = "the event is later than as_of"
_BEFORE_START = "the event is older than what the checkpoint still recognises, and may be a repeat"


def admit(
    stream: str,
    table: Any,
    origin: Origin,
    rules: Rules,
    resumed_ms: int | None = None,
    as_of_ms: int | None = None,
) -> Admission:
    """Makes a block of an event table. `resumed_ms` and `as_of_ms` bound a replay of files."""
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
        events, of_lines = with_lines(events, table, blank)
        notes += of_lines + _campaigns_named(table)
        checks[_TOO_LATE] = events.arrival - events.time > rules.lateness_ms
        checks[NO_VALUE] = np.isnan(events.value)
    if as_of_ms is not None:
        checks = {_AFTER_END: events.arrival > as_of_ms, **checks}
    if resumed_ms is not None:
        horizon = rules.lateness_ms if stream == "conversions" else rules.repeat_ms
        checks[_BEFORE_START] = events.arrival < resumed_ms - horizon
    admitted, refused = np.ones(len(events), bool), {}
    for reason, failed in checks.items():
        if failed.any():
            refused[reason] = np.flatnonzero(failed & admitted)
            admitted &= ~failed
    valueless = refused.pop(NO_VALUE, np.zeros(0, np.int64))
    too_old = events[refused.get(_BEFORE_START, valueless[:0])]
    return Admission(
        events[admitted], refused | _by_type(table, valueless), too_old, Notes.of(notes, stream)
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

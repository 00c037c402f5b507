"""Which fields an event has, and which of the user's columns hold them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

from ..errors import InputError
from . import hints
from .mapping import (
    EVERY,
    Column,
    Condition,
    Constant,
    fold,
    is_position,
    parse_columns,
    parse_filter,
    quoted,
    steps_of,
)
from .zones import zone_named

_NOTICE = ("auction_id", "time", "price", "won", "min_to_win", "loss_reason", "currency")
FIELDS = {
    "bids": ("auction_id", "time", "context", "bid", "user_id", "campaign", "holdout", "currency"),
    "wins": _NOTICE,
    "losses": _NOTICE,
    "conversions": (
        *("time", "user_id", "auction_id", "conversion_id", "value", "campaign", "type"),
        *("currency", "line_id", "version", "refund"),
    ),
    "assignments": ("user_id", "holdout", "time"),
}
SINGULAR = {
    "bids": "bid",
    "wins": "win",
    "losses": "loss",
    "conversions": "conversion",
    "assignments": "assignment",
}
AMOUNTS = ("bid", "price", "min_to_win", "value", "refund")
FILTER, BEFORE = "filter", "before"
_HELD = (*AMOUNTS, BEFORE)
WALL_CLOCK = "%s"
"""As a `time_format`, it says that epoch times are in their stream's own zone."""
_AFTER = re.compile(r"(^|\.)after\.")
_REPLACED_BY = {hints.ITEM: "line_id", hints.REFUNDED: "refund"}
"""A hint is of no use once the user has mapped this field."""
WHY_USER_ID = (
    "user_id is needed to tie each order to its buyer's auctions, the lost ones too, which show "
    "what people buy without the ad. If orders name only an auction, set --join_on auction_id, "
    "and the lift will be an upper bound."
)

Sources = Mapping[str, tuple[Column, ...]]
"""The columns of each field. Those of a filter or a hint are under `ROLE:NAME`."""


@dataclass(frozen=True)
class Layout:
    """How one stream's events are written. Checked when made.

    `columns` is `field=column,...`, and `filter` is `column=value,...`. `time_format`,
    `decimal_mark` and `encoding` are needed only where the input is ambiguous, and the error says
    so when it is. A conversion's `type` is read only if it is mapped or `conversion_values` is set,
    and its `refund` only if it is mapped, as many exports use those names otherwise.
    """

    stream: str
    join_on: str = "user_id"
    columns: str = ""
    timezone: str = "UTC"
    time_format: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    conversion_values: str = ""
    filter: str = ""
    assumes_zone: bool = False
    """Whether `timezone` is only the default, which nobody has stated."""
    has_own_zone: bool = False
    """Whether it was stated for this stream alone, and is not UTC."""
    columns_in_use: Collection[str] | None = None
    """If given, the mapping holds only where it names none but these."""
    filtered_columns: Collection[str] | None = None
    """The same for the filter."""
    partition: tuple[tuple[str, str], ...] = ()
    """The `name=value` parts of a file's path, which stand in for columns that it lacks."""

    def __post_init__(self) -> None:
        if self.stream not in FIELDS:
            raise InputError(f"stream must be one of {', '.join(FIELDS)}, not {self.stream!r}.")
        if self.join_on not in ("user_id", "auction_id"):
            raise InputError(f"join_on must be user_id or auction_id, not {self.join_on!r}.")
        if self.decimal_mark not in (None, ".", ","):
            raise InputError(f"decimal_mark must be '.' or ',', not {self.decimal_mark!r}.")
        if re.search("[\ud800-\udfff]", self.columns + self.filter):
            raise InputError(f"The columns or the filter of {self.stream} are not valid UTF-8.")
        zone_named(self.timezone)
        if self.time_format not in (None, "", WALL_CLOCK):
            _check_time_format(self.time_format or "")
        try:
            b"a,b\n".decode(self.encoding or "utf-8", "replace")
        except (LookupError, ValueError):
            raise InputError(
                f"encoding {self.encoding!r} is not known. Give one such as cp1251."
            ) from None
        _ = self.sources

    @property
    def events(self) -> str:
        """The stream among whose events these count."""
        return "wins" if self.stream == "losses" else self.stream

    @property
    def setting(self) -> str:
        """The name under which the user gives `columns`."""
        return self._setting("columns")

    def _setting(self, kind: str) -> str:
        return f"{SINGULAR[self.stream]}_{kind}"

    @property
    def required(self) -> tuple[str, ...]:
        if self.stream == "conversions":
            return ("time", self.join_on)
        return FIELDS[self.stream][: 4 if self.stream == "bids" else 2]

    @property
    def values_by_type(self) -> bool:
        """Whether a conversion's type can decide what it is worth."""
        return bool(self.conversion_values.replace(",", "").strip())

    @cached_property
    def mapped(self) -> Sources:
        """The columns that the user named for fields."""
        mapped = parse_columns(self.columns, self.setting, FIELDS[self.stream])
        return {key: own for key, own in mapped.items() if _are_among(own, self.columns_in_use)}

    @cached_property
    def conditions(self) -> Mapping[str, Condition]:
        parsed = parse_filter(self.filter, self._setting(FILTER))
        parsed = [one for one in parsed if _are_among([one.column], self.filtered_columns)]
        return {f"{FILTER}:{number}": condition for number, condition in enumerate(parsed)}

    @cached_property
    def sources(self) -> Sources:
        """The columns of the filter, and of each field: those mapped, or else the field's name."""
        unused = {"user_id", "auction_id"} - {self.join_on} if self.stream == "conversions" else ()
        on_request = ("refund",) if self.values_by_type else ("refund", "type")
        fields = {
            field: self.mapped.get(field, (field,))
            for field in FIELDS[self.stream]
            if field not in unused and (field in self.mapped or field not in on_request)
        }
        # In a change feed's envelope, a deleted order has its id only as it stood before.
        ids = fields.get("conversion_id", ())
        before = tuple(_AFTER.sub(r"\1before.", one) if type(one) is str else one for one in ids)
        fields |= {BEFORE: before} if before != ids else {}
        return fields | {key: (one.column,) for key, one in self.conditions.items()}

    def is_needed(self, key: str) -> bool:
        """Whether a file must have this source. Losses may share the mapping of the wins."""
        if key in self.mapped and self.stream != "losses":
            return True
        return key in self.required or key in self.conditions

    @property
    def needed_names(self) -> list[str]:
        """The columns that a header must name."""
        needed = (one for key, own in self.sources.items() if self.is_needed(key) for one in own)
        names = [one for one in needed if isinstance(one, str) and not self.constant(one)]
        return [*names, *(steps_of(name)[0] for name in names)]

    @property
    def last_position(self) -> int:
        """0 if all columns go by name."""
        columns = (one for own in self.sources.values() for one in own)
        return max((one for one in columns if isinstance(one, int)), default=0)

    @property
    def time_place(self) -> int:
        return next((one - 1 for one in self.sources["time"] if isinstance(one, int)), 0)

    @property
    def overrides_usual_times(self) -> bool:
        """Whether a value in `time_format` could be mistaken for an ISO or epoch time."""
        return bool(re.fullmatch(r"(%[A-Za-z]){2,}|%Y.%d.*", self.time_format or ""))

    @cached_property
    def lists(self) -> list[str]:
        """The paths that end at a `*`. That of the amount, or else the longest, is the first."""
        paths = (
            (key not in AMOUNTS, ".".join(steps_of(one)).rpartition(f".{EVERY}")[0])
            for key, own in self.sources.items()
            for one in own
            if isinstance(one, str)
        )
        in_order = sorted(paths, key=lambda pair: (pair[0], -pair[1].count(EVERY), pair[1]))
        return [f"{path}.{EVERY}" for _, path in in_order if path]

    @cached_property
    def lists_read_in_part(self) -> set[str]:
        """The lists of bids or impressions from which the mapping picks one by its position."""
        return {
            ".".join(steps[:n])
            for key, own in self.mapped.items()
            for steps in (steps_of(one) for one in own if isinstance(one, str))
            for n in range(1, len(steps))
            if is_position(steps[n]) and self.stream != "conversions"
            if key in ("auction_id", "bid", "price") or steps[n - 1] == "imp"
        }

    @cached_property
    def mapped_containers(self) -> tuple[str, ...]:
        """The objects that hold the amount, or a change feed's deleted id, at any depth."""
        paths = (steps_of(str(own[0])) for key, own in self.sources.items() if key in _HELD)
        return tuple(dict.fromkeys(".".join(one[:n]) for one in paths for n in range(1, len(one))))

    @cached_property
    def containers(self) -> tuple[str, ...]:
        """The objects in which hints are looked for."""
        return tuple(dict.fromkeys([*self.mapped_containers, *hints.CONTAINERS]))

    def for_schema(self, datum: Collection[str]) -> "Layout":
        """For events in bidlift's own schema. A bare `datum` can have no column beyond its own."""
        return replace(
            self,
            has_own_zone=False,
            columns_in_use=tuple(datum) or tuple({*FIELDS[self.stream]} - {"type"}),
            filtered_columns=tuple(datum) or None,
        )

    def places_in(self, header: Sequence[str]) -> list[int]:
        """The columns that must be read, from 0."""
        sources = [one for own in self.sources_among(header).values() for one in own]
        paths = [steps_of(one) for one in sources if isinstance(one, str)]
        wanted = {fold(".".join(steps[: n + 1])) for steps in paths for n in range(len(steps))}
        return [n for n, name in enumerate(header) if n + 1 in sources or fold(name) in wanted]

    def sources_among(self, names: Iterable[str]) -> Sources:
        """`sources`, and those of these columns that hint at something."""
        found = {fold(name): name for name in (*dict(self.partition), *names)}
        sources = dict(self.sources)
        if "currency" not in self.mapped and any(
            hints.is_converted(str(self.mapped[key][0])) for key in AMOUNTS if key in self.mapped
        ):
            del sources["currency"]
        taken = {
            fold(column)
            for key, columns in sources.items()
            for column in columns
            if isinstance(column, str) and (key != "type" or self.values_by_type)
        }
        for folded, name in found.items():
            role = hints.role_of(name, self.stream, self.containers)
            if folded in taken and role not in (hints.CHANGE, hints.DELETED):
                continue
            if role in FIELDS[self.stream]:
                if sources.get(role) == (role,) and fold(role) not in found:
                    sources[role] = (name,)
            elif role and _REPLACED_BY.get(role) not in self.mapped:
                sources[f"{role}:{name}"] = (name,)
        return sources

    def constant(self, column: Column) -> Constant | None:
        """What stands for a column that the file itself lacks."""
        if not isinstance(column, str):
            return column if isinstance(column, Constant) else None
        values = {fold(name): Constant(value) for name, value in self.partition}
        return values.get(fold(column))

    def missing(self, key: str, column: Column, header: Sequence[str], source: str) -> InputError:
        """The error for a column that a file lacks."""
        names = [quoted(name)[1:-1] for name in (*header, *dict(self.partition)) if name]
        found = ", ".join(names[:40]) or f"{len(header)} columns without names"
        if key in self.conditions:
            return InputError(
                f"{source} has no column {quoted(column)}, which {self._setting(FILTER)} names "
                f"(found: {found}).\nCorrect it in --{self._setting(FILTER)}."
            )
        if key in self.mapped:
            return InputError(
                f"{source} has no column {quoted(column)}, which {self.setting} gives for {key} "
                f"(found: {found}).\nCorrect it in --{self.setting}. A constant goes in single "
                f"quotes, as in {key}='TEXT'."
            )
        has = {*map(fold, header), *map(fold, dict(self.partition)), *map(fold, self.mapped)}
        lacking = [other for other in self.required if fold(other) not in has] or [key]
        example = ",".join(f"{other}=COLUMN" for other in lacking)
        fields = [field for field in self.sources if field in FIELDS[self.stream]]
        return InputError(
            f"{source} has no column for {', '.join(lacking)} (found: {found}).\n"
            f"Name {'it' if len(lacking) == 1 else 'them'} with --{self.setting} {example}, "
            f"where COLUMN is a name or a position from 1. "
            f"The fields of {self.stream} are {', '.join(fields)}."
            + f"\n{WHY_USER_ID}"
            * ("user_id" in lacking and self.stream != "assignments")
        )

    def twice(self, key: str, column: Column, places: Sequence[int], source: str) -> InputError:
        position = places[0] + 1
        example = f"{self.setting} {key}={position}"
        if key in self.conditions:
            example = f"{self._setting(FILTER)} {position}=VALUE"
        return InputError(
            f"{source} has {len(places)} columns named {quoted(column)}. "
            f"Choose one by position, as in --{example}."
        )


def _are_among(columns: Iterable[Column], names: Collection[str] | None) -> bool:
    known = set(map(fold, names or ()))
    return names is None or all(type(one) is Constant or fold(str(one)) in known for one in columns)


def _check_time_format(time_format: str) -> None:
    """Refuses a format that loses the date."""
    sample = datetime(2026, 11, 23, tzinfo=UTC)
    with suppress(ValueError, re.error):
        if datetime.strptime(sample.strftime(time_format), time_format).date() == sample.date():
            return
    raise InputError(
        f"time_format {quoted(time_format)} must give the year, month and day in strptime's codes, "
        "as in '%d/%m/%Y %H:%M:%S'. ISO and epoch times need no time_format."
    )

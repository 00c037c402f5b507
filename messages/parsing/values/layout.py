"""Which fields an event has, and which of the user's columns hold them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...errors import InputError
from ..decoding.charsets import check_encoding, quoted
from . import hints
from .mapping import Column, Condition, Constant, fold, parse_columns, parse_filter
from .timestamps import check_time_format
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
FILTER = "filter"
_REPLACED_BY = {hints.ITEM: "line_id", hints.REFUNDED: "refund"}
"""A hint is of no use once the user has mapped this field."""
WHY_USER_ID = (
    "user_id is needed to tie each order to its buyer's auctions, the lost ones too, which show "
    "what people buy without the ad. If orders name only an auction, set --join_on auction_id, "
    "and the lift will be an upper bound."
)

Sources = Mapping[str, tuple[Column, ...]]
"""The columns of each field. Those of a filter or a hint are under `ROLE:NAME`."""
Places = Mapping[str, tuple[int | Constant, ...]]
"""The same, as places in a header from 0."""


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
    partition: tuple[tuple[str, str], ...] = ()
    """The `name=value` parts of a file's path, which stand in for columns that it lacks."""

    def __post_init__(self) -> None:
        if self.stream not in FIELDS:
            raise InputError(f"stream must be one of {', '.join(FIELDS)}, not {self.stream!r}.")
        if self.join_on not in ("user_id", "auction_id"):
            raise InputError(f"join_on must be user_id or auction_id, not {self.join_on!r}.")
        if self.decimal_mark not in (None, ".", ","):
            raise InputError(f"decimal_mark must be '.' or ',', not {self.decimal_mark!r}.")
        zone_named(self.timezone)
        if self.time_format:
            check_time_format(self.time_format)
        if self.encoding:
            check_encoding(self.encoding)
        _ = self.sources

    @property
    def events(self) -> str:
        """The stream among whose events these count."""
        return "wins" if self.stream == "losses" else self.stream

    @property
    def setting(self) -> str:
        """The name under which the user gives `columns`."""
        return f"{SINGULAR[self.stream]}_columns"

    @property
    def filter_setting(self) -> str:
        return f"{SINGULAR[self.stream]}_filter"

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
        return parse_columns(self.columns, self.setting, FIELDS[self.stream])

    @cached_property
    def conditions(self) -> Mapping[str, Condition]:
        parsed = parse_filter(self.filter, self.filter_setting)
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
        return fields | {key: (one.column,) for key, one in self.conditions.items()}

    def is_needed(self, key: str) -> bool:
        """Whether a file must have this source. Losses may share the mapping of the wins."""
        if key in self.mapped and self.stream != "losses":
            return True
        return key in self.required or key in self.conditions

    @cached_property
    def containers(self) -> tuple[str, ...]:
        """The objects in which hints are looked for: the usual ones, and that of the amount."""
        own = (str(self.mapped[key][0]).rpartition(".")[0] for key in AMOUNTS if key in self.mapped)
        return tuple(dict.fromkeys([*filter(None, own), *hints.CONTAINERS]))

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
        for name in (name for folded, name in found.items() if folded not in taken):
            role = hints.role_of(name, self.stream, self.containers)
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

    def locate(self, header: Sequence[str], source: str) -> tuple[Places, InputError | None]:
        """Finds each source in a header. Absent options are left out.

        A column that is needed and missing is raised, unless a filter may yet drop every row.
        """
        located, lacking = {}, None
        for key, columns in self.sources_among(header).items():
            found = [self._places(column, header) for column in columns]
            for column, places in zip(columns, found, strict=True):
                if len(places) > 1 and self.sources.get(key) == columns:
                    raise self._twice(key, column, places, source)
                if not places and self.is_needed(key):
                    lacking = lacking or self.missing(key, column, header, source)
                    if key in self.conditions or not self.conditions:
                        raise lacking
            if all(found):
                located[key] = tuple(places[0] for places in found)
        return located, lacking

    def missing(self, key: str, column: Column, header: Sequence[str], source: str) -> InputError:
        """The error for a column that a file lacks."""
        names = [quoted(name)[1:-1] for name in (*header, *dict(self.partition)) if name]
        found = ", ".join(names[:40]) or f"{len(header)} columns without names"
        if key in self.conditions:
            return InputError(
                f"{source} has no column {quoted(column)}, which {self.filter_setting} names "
                f"(found: {found}).\nCorrect it in --{self.filter_setting}."
            )
        if key in self.mapped:
            return InputError(
                f"{source} has no column {quoted(column)}, which {self.setting} gives for {key} "
                f"(found: {found}).\nCorrect it in --{self.setting}. A constant goes in single "
                f"quotes, as in {key}='TEXT'."
            )
        lacking = [
            other
            for other in self.required
            if other not in self.mapped and not self._places(other, header)
        ] or [key]
        example = ",".join(f"{other}=COLUMN" for other in lacking)
        fields = [field for field in self.sources if field not in self.conditions]
        return InputError(
            f"{source} has no column for {', '.join(lacking)} (found: {found}).\n"
            f"Name {'it' if len(lacking) == 1 else 'them'} with --{self.setting} {example}, "
            f"where COLUMN is a name or a position from 1. "
            f"The fields of {self.stream} are {', '.join(fields)}."
            + f"\n{WHY_USER_ID}"
            * ("user_id" in lacking and self.stream != "assignments")
        )

    def _twice(
        self, key: str, column: Column, places: Sequence[int | Constant], source: str
    ) -> InputError:
        position = int(str(places[0])) + 1
        example = f"{self.setting} {key}={position}"
        if key in self.conditions:
            example = f"{self.filter_setting} {position}=VALUE"
        return InputError(
            f"{source} has {len(places)} columns named {quoted(column)}. "
            f"Choose one by position, as in --{example}."
        )

    def _places(self, column: Column, header: Sequence[str]) -> Sequence[int | Constant]:
        if isinstance(column, int):
            return [column - 1] if column <= len(header) else []
        if isinstance(column, str):
            exact = [index for index, name in enumerate(header) if name.strip() == column]
            if found := exact or [n for n, name in enumerate(header) if fold(name) == fold(column)]:
                return found
        constant = self.constant(column)
        return [constant] if constant else []

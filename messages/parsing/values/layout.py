"""Which fields an event has, and which of the user's columns hold them."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...errors import InputError
from ..decoding.charsets import check_encoding, quoted
from .timestamps import check_time_format, zone_named

FIELDS = {
    "bids": ("auction_id", "time", "context", "bid", "user_id", "campaign", "holdout"),
    "wins": ("auction_id", "time", "price", "won", "min_to_win"),
    "conversions": ("time", "user_id", "auction_id", "conversion_id", "value", "campaign", "type"),
}
AMOUNTS = ("bid", "price", "min_to_win", "value")
FLAGS = ("holdout", "won")
WHY_USER_ID = (
    "user_id is needed to tie each order to its buyer's auctions, the lost ones too, which show "
    "what people buy without the ad. If orders name only an auction, set --join_on auction_id, "
    "and the lift will be an upper bound."
)

Column = str | int
"""A name, or a position from 1."""


@dataclass(frozen=True)
class Layout:
    """How one stream's events are written. Checked when made.

    `columns` is `field=column,...`. `time_format`, `decimal_mark` and `encoding` are needed only
    where the input is ambiguous, and the error says so when it is. A conversion's `type` is read
    only if it is mapped or `conversion_values` is set, as many exports use that name otherwise.
    """

    stream: str
    join_on: str = "user_id"
    columns: str = ""
    timezone: str = "UTC"
    time_format: str | None = None
    decimal_mark: str | None = None
    encoding: str | None = None
    conversion_values: str = ""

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
        self._parse_columns()

    @property
    def setting(self) -> str:
        """The name under which the user gives `columns`."""
        return f"{self.stream.removesuffix('s')}_columns"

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
    def mapped(self) -> Mapping[str, tuple[Column, ...]]:
        """The columns that the user named."""
        return self._parse_columns()

    @cached_property
    def sources(self) -> Mapping[str, tuple[Column, ...]]:
        """The columns of every field that is read: those mapped, or else the field's own name."""
        unused = set()
        if self.stream == "conversions":
            unused = {"user_id", "auction_id"} - {self.join_on}
            if not self.values_by_type and "type" not in self.mapped:
                unused.add("type")
        return {
            field: self.mapped.get(field, (field,))
            for field in FIELDS[self.stream]
            if field not in unused
        }

    def locate(self, header: Sequence[str], source: str) -> dict[str, tuple[int, ...]]:
        """Finds each field's columns in a header, counting from 0. Absent options are left out."""
        located = {}
        for field, columns in self.sources.items():
            found = [_matches(column, header) for column in columns]
            for column, matches in zip(columns, found, strict=True):
                if len(matches) > 1:
                    raise InputError(
                        f"{source} has {len(matches)} columns named {quoted(column)}. Choose one "
                        f"by position, as in --{self.setting} {field}={matches[0] + 1}."
                    )
                if not matches and (field in self.required or field in self.mapped):
                    raise self.missing(field, column, header, source)
            if all(found):
                located[field] = tuple(matches[0] for matches in found)
        return located

    def missing(self, field: str, column: Column, header: Sequence[str], source: str) -> InputError:
        """The error for a column that a file lacks."""
        names = [quoted(name)[1:-1] for name in header if name]
        found = ", ".join(names[:40]) or f"{len(header)} columns without names"
        if field in self.mapped:
            return InputError(
                f"{source} has no column {quoted(column)}, which {self.setting} gives for {field} "
                f"(found: {found}).\nCorrect it in --{self.setting}."
            )
        lacking = [
            other
            for other in self.required
            if other not in self.mapped and not _matches(other, header)
        ] or [field]
        example = ",".join(f"{other}=COLUMN" for other in lacking)
        return InputError(
            f"{source} has no column for {', '.join(lacking)} (found: {found}).\n"
            f"Name {'it' if len(lacking) == 1 else 'them'} with --{self.setting} {example}, "
            f"where COLUMN is a name or a position from 1. "
            f"The fields of {self.stream} are {', '.join(self.sources)}."
            + f"\n{WHY_USER_ID}"
            * ("user_id" in lacking)
        )

    def _parse_columns(self) -> dict[str, tuple[Column, ...]]:
        known = {fold(field): field for field in FIELDS[self.stream]}
        mapped = {}
        for entry in filter(str.strip, self.columns.split(",")):
            name, _, columns = entry.partition("=")
            parts = [part.strip() for part in columns.split("+")]
            if not all(parts):
                raise InputError(
                    f"{self.setting} has {quoted(entry.strip())}. "
                    "Write field=column, with commas between them."
                )
            field = known.get(fold(name))
            if field is None:
                raise InputError(
                    f"{self.setting} names the field {quoted(name.strip())}, but {self.stream} "
                    f"have only {', '.join(known.values())}. Write field=column, the field first."
                )
            if field in mapped:
                raise InputError(f"{self.setting} names {field} twice. Keep one.")
            if len(parts) > 1 and field in AMOUNTS + FLAGS:
                raise InputError(f"{self.setting} joins columns for {field}, which takes only one.")
            mapped[field] = tuple(int(part) if _is_position(part) else part for part in parts)
            if 0 in mapped[field]:
                raise InputError(f"{self.setting} has position 0 for {field}. Count from 1.")
        return mapped


def fold(name: str) -> str:
    """A name without its case, spacing and punctuation: `Auction ID` is `auction_id`."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(filter(str.isalnum, plain)) or plain.strip()


def _is_position(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10


def _matches(column: Column, header: Sequence[str]) -> list[int]:
    if isinstance(column, int):
        return [column - 1] if column <= len(header) else []
    exact = [index for index, name in enumerate(header) if name.strip() == column]
    folded = fold(column)
    return exact or [index for index, name in enumerate(header) if fold(name) == folded]

"""How a user says where a field is, and which rows to keep: `field=column` and `column=value`."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from ..errors import InputError

EVERY = "*"
"""In a path, every element of a list."""

_QUOTED = re.compile(r"(?:^|(?<=[=+|]))\s*'[^']*'\s*(?=[,+|]|$)")
_LONGEST_PATH = 32
_SINGLE_COLUMN = (
    *("bid", "price", "min_to_win", "value", "refund"),
    *("holdout", "won", "loss_reason", "currency", "version"),
)


@dataclass(frozen=True)
class Constant:
    """The same text in every row."""

    text: str

    def __str__(self) -> str:
        return f"'{self.text}'"


Column = str | int | Constant
"""A name or a path, a position from 1, or a constant."""


@dataclass(frozen=True)
class Condition:
    """One of a filter's. It holds where the column has one of the values, or with `!=` none."""

    column: Column
    values: tuple[str, ...]
    negated: bool


def parse_columns(text: str, setting: str, fields: Sequence[str]) -> dict[str, tuple[Column, ...]]:
    known = {fold(field): field for field in fields}
    mapped = {}
    for entry in filter(None, _split(text, ",")):
        name, _, columns = entry.partition("=")
        parts = _split(columns, "+")
        if not all(parts):
            raise InputError(
                f"{setting} has {quoted(entry)}. Write field=column, with commas between them."
            )
        field = known.get(fold(name))
        if field is None:
            raise InputError(
                f"{setting} names the field {quoted(name.strip())}, but it takes only "
                f"{', '.join(fields)}. Write field=column, the field first."
            )
        if field in mapped:
            raise InputError(f"{setting} names {field} twice. Keep one.")
        if len(parts) > 1 and field in _SINGLE_COLUMN:
            raise InputError(f"{setting} joins columns for {field}, which takes only one.")
        mapped[field] = tuple(_column(part, setting) for part in parts)
    return mapped


def parse_filter(text: str, setting: str) -> tuple[Condition, ...]:
    conditions = []
    for entry in filter(None, _split(text, ",")):
        name, equals, values = entry.partition("=")
        column = name.removesuffix("!").strip()
        if not (equals and column) or column.endswith(("<", ">")) or values.startswith("="):
            raise InputError(
                f"{setting} has {quoted(entry)}. Write column=value or column!=value, with | "
                "between alternatives and commas between conditions."
            )
        wanted = tuple(_unquoted(value) for value in _split(values, "|"))
        conditions.append(Condition(_column(column, setting), wanted, name.endswith("!")))
    return tuple(conditions)


def quoted(value: object) -> str:
    """A user's value for a message: quoted, short, and free of control characters."""
    if not isinstance(value, str):
        return str(value)
    return repr(value if len(value) <= 60 else value[:57] + "...")


@lru_cache(4096)
def fold(name: str) -> str:
    """A name without its case, spacing and punctuation: `Auction ID` is `auction_id`."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(filter(str.isalnum, plain)) or plain.strip()


def steps_of(path: str) -> list[str]:
    """The names and list positions in `imp.0.id`, or in `imp[0].id`."""
    return re.sub(r"\[(\d+|\*)\]", r".\1", path).split(".")


def is_position(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10


def _column(text: str, setting: str) -> Column:
    if len(steps_of(text)) > _LONGEST_PATH:
        raise InputError(f"{setting} has a path of over {_LONGEST_PATH} steps.")
    if _QUOTED.fullmatch(text):
        return Constant(text[1:-1])
    if is_position(text) and int(text) == 0:
        raise InputError(f"{setting} has position 0. Count from 1.")
    return int(text) if is_position(text) else text


def _unquoted(value: str) -> str:
    return value[1:-1] if re.fullmatch(r"'.*'|\".*\"", value) else value


def _split(text: str, separator: str) -> list[str]:
    """Trimmed parts. A separator in single quotes is text."""
    masked = _QUOTED.sub(lambda found: "_" * len(found[0]), text)
    cuts = [place for place, character in enumerate(masked) if character == separator]
    bounds = zip([-1, *cuts], [*cuts, len(text)], strict=True)
    return [text[start + 1 : end].strip() for start, end in bounds]

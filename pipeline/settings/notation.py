"""How a setting's value is written in a flag, a config file or run.json."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from difflib import get_close_matches
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from ...messages.errors import InputError
from ...models.rules import durations

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_duration(name: str, written: object) -> timedelta:
    try:
        return durations.parse_duration(name, written)
    except ValueError as error:
        raise InputError(str(error)) from None


def plain_kind(kind: Any) -> Any:
    """A field's type without its `| None`."""
    if get_origin(kind) in (Union, UnionType):
        return next(part for part in get_args(kind) if part is not NoneType)
    return kind


def parse_value(name: str, written: object, kind: Any) -> Any:
    """Turns a flag's text, or a TOML value, into the field's type."""
    plain = plain_kind(kind)
    if plain is not kind and (written in (None, "") or (plain is not str and written == "none")):
        return None
    if plain is timedelta:
        return parse_duration(name, written)
    if plain in (int, float):
        return _parse_number(name, written, plain)
    if plain is bool:
        return _parse_switch(name, written)
    if plain is datetime and isinstance(written, date | int):
        return str(written)
    if not isinstance(written, str):
        raise InputError(f"{name} must be text in quotes, not {written!r}.")
    if get_origin(plain) is Literal and written not in get_args(plain):
        choices = get_args(plain)
        raise InputError(
            f"{name} must be one of {', '.join(choices)}, not {written!r}."
            + suggestion(written, choices)
        )
    return written


def format_value(value: Any) -> Any:
    """The JSON form of a value, which `parse_value` reads back."""
    if isinstance(value, timedelta):
        return durations.format_duration(value)
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return value


def datetime_of(time_ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=int(time_ms))


def moment(time_ms: int) -> str:
    """Milliseconds since 1970, as a time that every setting reads back."""
    written = datetime_of(time_ms).isoformat(timespec="milliseconds")
    return written.replace(".000", "").replace("+00:00", "Z")


def spelled(value: Any) -> str:
    """A value as a flag takes it."""
    return str(value).lower() if isinstance(value, bool) else str(format_value(value))


def suggestion(name: str, known: Iterable[str], prefix: str = "") -> str:
    """A sentence that offers the nearest known name, or nothing if none is near."""
    names = sorted(known)
    wanted = name.lower().replace("-", "_")
    near = get_close_matches(wanted, names, n=1, cutoff=0.7) or [
        other for other in names if len(wanted) > 2 and other.startswith(wanted)
    ]
    return f" Did you mean {prefix}{near[0]}?" if near else ""


def printable(text: str) -> str:
    """The text with escapes in place of the characters that would steer a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _parse_number(name: str, written: object, kind: type) -> int | float:
    try:
        return kind(str(written))
    except ValueError:
        wanted = "a whole number" if kind is int else "a plain number such as 0.25"
        raise InputError(f"{name} must be {wanted}, not {written!r}.") from None


def _parse_switch(name: str, written: object) -> bool:
    text = str(written).lower()
    if text not in ("true", "false"):
        raise InputError(f"{name} must be true or false, not {written!r}.")
    return text == "true"

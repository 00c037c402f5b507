"""Reads a TOML config file, and turns its table of settings into values."""

import json
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any

from ...messages.errors import InputError
from ...messages.reading.charsets import UNDECODED, charset_of, decoded
from ...models.rules.rules import CAMPAIGN_SETTINGS
from ..storage.paths import open_bytes
from .declared import DECLARED
from .notation import parse_value, suggestion

_LARGEST_BYTES = 1 << 22


def read_config(path: str) -> dict[str, Any]:
    """The file's tables, whatever its encoding and line ends."""
    try:
        with open_bytes(os.path.expanduser(path)) as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config file {path}: {error.strerror}.") from None
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is over 4 MB, so it is no config file. --config takes TOML.")
    charset = charset_of(data)
    text = re.sub(r"\r\n?", "\n", decoded(data.decode(charset, "replace"), charset))
    if re.search(f"(?m)^[^#\n]*{UNDECODED}", text):
        raise InputError(f"{path} is in an unknown encoding. Save it as UTF-8.")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a config file.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None


def parse_table(table: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that a file or the flags name, as values of their fields' types."""
    parsed: dict[str, Any] = {}
    for key, written in table.items():
        name = key.replace("-", "_")
        if name not in DECLARED:
            raise InputError(f"{key!r} is not a setting.{suggestion(name, DECLARED)}")
        if name in parsed:
            raise InputError(f"{name} is set twice, with hyphens and with underscores.")
        parsed[name] = _parse_setting(name, written)
    return parsed


def _parse_setting(name: str, written: Any) -> Any:
    """A setting that a flag gives as text with commas may be a table or a list in TOML."""
    if name == "campaigns":
        return _parse_campaigns(written)
    if name == "listen" and type(written) is int:
        return str(written)
    if isinstance(written, dict):
        if name.endswith("_columns"):
            return ",".join(f"{field}={column}" for field, column in written.items())
        if name == "conversion_values":
            return _with_commas(name, [_type_entry(*pair) for pair in written.items()])
        if name == "exchange_rates":
            return _with_commas(name, [f"{code}={rate}" for code, rate in written.items()])
    if isinstance(written, list | tuple) and name.endswith(("context_parts", "exclude", "_filter")):
        return _with_commas(name, [parse_value(name, part, str) for part in written])
    return parse_value(name, written, DECLARED[name].type)


def _type_entry(name: str, value: Any) -> str:
    if isinstance(value, dict):
        raise InputError(
            f"conversion_values has a table under {name!r}, where a number belongs. "
            f'Quote a type that has a dot: "{name}.{next(iter(value), "x")}" = 2.'
        )
    return f"{name}={value}"


def _with_commas(name: str, entries: Sequence[str]) -> str:
    for entry in entries:
        if "," in entry:
            raise InputError(f"{name} cannot take {entry!r}: an entry may hold no comma.")
    return ",".join(entries)


def _parse_campaigns(written: Any) -> dict[str, dict[str, Any]]:
    tables = _read_campaigns(written) if isinstance(written, str) else written
    if not isinstance(tables, dict) or not all(isinstance(own, dict) for own in tables.values()):
        raise InputError("campaigns must hold one table a campaign, such as [campaigns.shoes].")
    return {name: _parse_overrides(name, own) for name, own in tables.items()}


def _parse_overrides(campaign: str, own: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in own.items():
        if key.replace("-", "_") in CAMPAIGN_SETTINGS:
            continue
        if isinstance(value, dict):
            advice = f' Quote a name that has a dot: [campaigns."{campaign}.{key}"].'
        elif key in DECLARED:
            advice = " Settings for all campaigns go above the first table."
        else:
            advice = suggestion(key, CAMPAIGN_SETTINGS)
        raise InputError(
            f"[campaigns.{campaign}] cannot set {key}. "
            f"It takes {', '.join(CAMPAIGN_SETTINGS)}.{advice}"
        )
    try:
        return parse_table(own)
    except InputError as error:
        raise InputError(f"[campaigns.{campaign}]: {error}") from None


def _read_campaigns(text: str) -> Any:
    """Reads `{"shoes": {"max_bid": 4}}`, or the same as a TOML inline table."""
    for read in (json.loads, lambda inline: tomllib.loads(f"all = {inline}")["all"]):
        try:
            return read(text or "{}")
        except (ValueError, RecursionError):
            continue
    raise InputError(f'campaigns must be JSON such as {{"shoes": {{"max_bid": 4}}}}, not {text!r}.')


def _advice(text: str, error: ValueError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip("\n").split("\n")
    line = lines[min(int(place[1]), len(lines)) - 1 if place else -1].strip()[:200]
    if "\\" in line:
        return f"\nPut text with backslashes in single quotes: {line}"
    if "=" in line and not re.search("[\"']", line):
        return f'\nText and durations go in quotes, as in round = "30m". The line is: {line}'
    return f"\nThe line is: {line}"

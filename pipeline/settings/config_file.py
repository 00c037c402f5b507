"""Reads a TOML config file, and the text of the `--campaigns` flag."""

import json
import os
import re
import tomllib
from typing import Any

from ...messages.errors import InputError
from ...messages.parsing import decode_text
from ..storage.paths import open_bytes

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
    text = re.sub(r"\r\n?", "\n", decode_text(data))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a config file.") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_advice(text, error)}") from None


def read_campaigns(text: str) -> Any:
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

"""Finds a stream's data files, and reads Hive's `name=value` parts from their paths."""

import glob
import os
import re
from collections.abc import Iterator
from urllib.parse import unquote

from ...messages.errors import InputError
from .paths import find, is_remote, join, remote_files

LOG = re.compile(r"/_delta_log/(\d+)\.json$|/metadata/v?(\d+)[^/]*\.metadata\.json$")
"""A version of a Delta or an Iceberg table. The newest is read as if it were a file."""

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_HIDDEN = re.compile(r"\..+|_[^=]*|~\$.*")
_MARKER = re.compile(
    r"success|done|thumbs\.db|desktop\.ini|readme(\.\w+)?|(.*[._-])?manifest(\.json)?"
    r"|(md5|sha\d+)sums(\.txt)?|.*(_\$folder\$|~)"
    r"|.*\.(crc|crc32c|md5|sha\d+|checksum|metadata|done|success|tmp|inprogress|_copying_)",
    re.IGNORECASE,
)


def match_files(pattern: str, stream: str) -> list[str]:
    """The file that a path names, or the data files in a folder or under a glob, at any depth."""
    found = set(_remote_files(pattern) if is_remote(pattern) else _local_files(pattern))
    tables = _tables_above(found)
    if pattern in found and not tables:
        return [pattern]
    # Only what the user left open is judged, so a hidden folder that they name is still read.
    fixed = re.split(r"[*?\[]", f"{pattern}/")[0] if not os.path.isdir(pattern) else f"{pattern}/"
    named = len(_parts(fixed.rpartition("/")[0]))
    asked_for = not _is_data(_parts(pattern)[named:])
    paths = sorted(path for path in found if asked_for or _is_data(_parts(path)[named:]))
    for folder, log in tables.items():
        if (depth := len(_parts(folder))) < named:
            raise InputError(
                f"{pattern} lies in a Delta or Iceberg table, whose log says which files count. "
                f"Give its folder, {folder}, for {stream}."
            )
        paths = [log, *(path for path in paths if _parts(path)[:depth] != _parts(folder))]
    if not paths:
        besides = ", but for markers, checksums and hidden files" if found else ""
        raise InputError(f"No file matches {pattern}{besides}. Check the path given for {stream}.")
    return paths


def _tables_above(paths: set[str]) -> dict[str, str]:
    """The folder and the newest log of each table that holds any of the Parquet files."""
    folders = {os.path.dirname(path) or "." for path in paths if path.endswith(".parquet")}
    above = {own[: end.start()] for own in folders for end in re.finditer(r"(?<=[^:/])(/|$)", own)}
    tables = {}
    # A partition is no table, and a store is slow to ask about each.
    for folder in (one for one in above if "=" not in os.path.basename(one)):
        logs = find(join(folder, "_delta_log"), "*.json") + find(join(folder, "metadata"), "*.json")
        if versions := [(int(own[1] or own[2]), log) for log in logs if (own := LOG.search(log))]:
            tables[folder] = max(versions)[1]
    return tables


def partition_of(path: str) -> tuple[tuple[str, str], ...]:
    pairs = (part.partition("=") for part in _parts(path)[:-1])
    return tuple(
        (unquote(name), "" if value == _HIVE_NULL else unquote(value))
        for name, equals, value in pairs
        if name and equals
    )


def _local_files(pattern: str) -> Iterator[str]:
    for path in [pattern] if os.path.exists(pattern) else glob.glob(pattern, recursive=True):
        if not os.path.isdir(path):
            yield path
        inside = glob.glob(os.path.join(glob.escape(path), "**"), recursive=True)
        yield from filter(os.path.isfile, inside)


def _remote_files(pattern: str) -> Iterator[str]:
    """A store has no folders, only names that begin alike."""
    for wanted in pattern, f"{pattern.rstrip('/')}/**":
        paths = [file.path for file in remote_files(wanted) if not file.path.endswith("/")]
        yield from paths
        if pattern in paths:
            return


def _parts(path: str) -> list[str]:
    return [part for part in path.replace(os.sep, "/").split("/") if part not in ("", ".")]


def _is_data(parts: list[str]) -> bool:
    return not any(map(_HIDDEN.fullmatch, parts)) and not any(map(_MARKER.fullmatch, parts[-1:]))

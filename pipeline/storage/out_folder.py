"""Writes the files in `out`."""

import csv
import hashlib
import io
import os
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import chain
from pathlib import Path
from typing import Any

import orjson

from ...messages.local_files import naming
from ...messages.wire.rows import BidRow
from .paths import find, is_remote, join, remove, replace_file

LOGS = ("bid_tables", "lifts", "rejected")
"""The files that grow by a line for each row."""
STOPPED = "stopped.jsonl"

_OFFSET_DIGITS = 15
_LETTERS = f"rejected-at-{'[0-9]' * 13}-{'[0-9a-f]' * 8}-{'[0-9a-f]' * 16}.jsonl"
_COLUMNS = [column.name for column in fields(BidRow) if column.name != "bid_choices"]
# A spreadsheet runs a cell that begins with one of these. An apostrophe in front makes it text.
_LIVE_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def clear_logs(folder: str) -> None:
    """Removes what an earlier run of another history wrote."""
    names = [*(f"{log}{end}.jsonl" for log in LOGS for end in ("", "-[0-9]*")), "latest.csv"]
    remove([path for name in names for path in find(folder, name)])


def drop_parts_after(folder: str, sizes: list[int]) -> None:
    """Cuts remote logs back to a checkpoint's `sizes`. A local log is cut as it is extended."""
    for log, size in zip(LOGS, sizes, strict=True):
        parts = find(folder, f"{log}-*-{'[0-9]' * _OFFSET_DIGITS}.jsonl")
        remove([path for path in parts if int(Path(path).stem[-_OFFSET_DIGITS:]) >= size])


def write_dead_letters(folder: str, lines: Iterable[bytes], time_ms: int, launch: int) -> None:
    """A stream's go to many files at once. A step that is tried again writes the same one."""
    data = b"".join(lines)
    name = f"rejected-at-{time_ms:013d}-{launch:08x}-{hashlib.sha256(data).hexdigest()[:16]}.jsonl"
    replace_file(join(folder, name), data, "application/jsonl")


def write_stopped(folder: str, lines: Iterator[bytes]) -> str | None:
    """Gives the file that holds the dead letters of a run that stopped, if it had any."""
    remove(find(folder, STOPPED) if folder else [])
    if (first := next(lines, None)) is None:
        return None
    folder = folder or tempfile.mkdtemp(prefix="bidlift-")
    extend_log(folder, Path(STOPPED).stem, chain([first], lines), 0, 0)
    return join(folder, STOPPED)


def drop_dead_letters_after(folder: str, time_ms: int, launch: int) -> None:
    """Those of other launches. This one's may have been written already."""
    named = ((path, Path(path).name.split("-")) for path in find(folder, _LETTERS))
    remove(
        [
            path
            for path, (_, _, time, by, _) in named
            if int(time) > time_ms and int(by, 16) != launch
        ]
    )


def extend_log(folder: str, log: str, lines: Iterable[bytes], size: int, time_ms: int) -> int:
    """Adds lines after the first `size` bytes, and gives the new size.

    A remote file cannot grow, so later lines go to a part, named for their time and offset.
    """
    if is_remote(folder):
        data = b"".join(lines)
        if data or not size:
            part = f"-{time_ms:013d}-{size:0{_OFFSET_DIGITS}d}" if size else ""
            replace_file(join(folder, f"{log}{part}.jsonl"), data, "application/jsonl")
        return size + len(data)
    path = join(folder, f"{log}.jsonl")
    with naming(path), open(path, "ab") as file:
        file.truncate(min(size, file.tell()))
        file.writelines(lines)
        file.flush()
        return os.fstat(file.fileno()).st_size


def write_latest(folder: str, lines: Iterable[bytes]) -> None:
    """`lines` are each context's last in bid_tables.jsonl."""
    rows = ([row[name] for name in _COLUMNS] for row in map(orjson.loads, lines))
    write_sheet(folder, "latest.csv", _COLUMNS, rows)


def write_sheet(folder: str, name: str, columns: list[str], rows: Iterable[Iterable[Any]]) -> None:
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\r\n")
    table.writerow(map(_cell, columns))
    table.writerows(map(_cell, row) for row in rows)
    replace_file(join(folder, name), text.getvalue().encode(), "text/csv")


def write_json(folder: str, name: str, content: object) -> None:
    data = orjson.dumps(content, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    replace_file(join(folder, name), data, "application/json")


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return " ".join(value)
    if isinstance(value, str) and (value.startswith(_LIVE_STARTS) or value.lstrip()[:1] == "="):
        return f"'{value}"
    return value

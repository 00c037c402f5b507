"""Reads bid rows back from bid_tables.jsonl or latest.csv."""

import csv
import io
import logging
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..wire.codecs import from_line, from_record
from ..wire.rows import BidRow

_LOG = logging.getLogger(__name__)
_FIELD_TYPES = {field.name: field.type for field in fields(BidRow)}


def read_saved_rows(path: Path) -> Iterator[BidRow]:
    """The file's rows, in order. One from latest.csv has its bid as its only choice."""
    return _csv_rows(path) if path.suffix.lower() == ".csv" else _json_rows(path)


def _json_rows(path: Path) -> Iterator[BidRow]:
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                if line.strip():
                    yield from_line(BidRow, line)
            except ValueError as error:
                if line.endswith(b"\n") or number == 1:
                    raise _input_error(path, number, error) from None
                _LOG.warning("Skipped the last line of %s, which is still being written.", path)


def _csv_rows(path: Path) -> Iterator[BidRow]:
    data, rows = path.read_bytes(), []
    reader = csv.DictReader(io.TextIOWrapper(io.BytesIO(data), "utf-8-sig", newline=""), restval="")
    try:
        for cells in reader:
            record = {name: _value(name, cells[name]) for name in cells if name in _FIELD_TYPES}
            rows.append(from_record(BidRow, record | {"bid_choices": [record.get("bid")]}))
        # Some spreadsheets end no last line. But the last cell is the holdout, which rows share.
        if not data.endswith(b"\n") and len({row.holdout for row in rows[-2:]}) > 1:
            raise ValueError("the file is cut short")
    except (ValueError, csv.Error) as error:
        raise _input_error(path, reader.line_num, error) from None
    if lacking := {row.campaign for row in rows} - {r.campaign for r in rows if r.context == "*"}:
        _LOG.warning(
            "%s may be cut short: it lacks the * row that ends campaign %r. "
            "A context with no row gets opening_bid.",
            path,
            min(lacking),
        )
    return iter(rows)


def _value(name: str, cell: str) -> Any:
    # An apostrophe in front keeps a spreadsheet from running the text as a formula.
    text = cell.removeprefix("'")
    if name == "warnings":
        return text.split()
    if _FIELD_TYPES[name] is float:
        return float(text or "nan")
    return int(text) if _FIELD_TYPES[name] is int else text


def _input_error(path: Path, line: int, error: Exception) -> InputError:
    return InputError(
        f"{path}, line {line}: {error}. Give the bid_tables.jsonl or latest.csv of a run."
    )

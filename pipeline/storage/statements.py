"""The campaigns' money figures in `out`: whole in statements.json, and as three sheets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any

from ...models.returns.planning import Trial
from ...models.returns.statement import Change, Checks, Frequency, Response, Returns, Statement
from .out_folder import write_json, write_sheet

STATEMENTS = "statements.json"
_SHEETS = {"campaigns.csv": Returns, "response.csv": Response, "frequency.csv": Frequency}


def write_statements(folder: str, statements: Sequence[Statement]) -> None:
    for name, kind in _SHEETS.items():
        columns = ["campaign", *(column.name for column in fields(kind))]
        write_sheet(folder, name, columns, (row.values() for row in sheet_rows(statements, kind)))
    write_json(folder, STATEMENTS, statements)


def sheet_rows(statements: Sequence[Statement], kind: type) -> Iterator[dict[str, Any]]:
    """The campaigns' `Returns`, or their rows of `Response` or `Frequency`."""
    for one in statements:
        rows = {Returns: [one.returns], Response: one.response, Frequency: one.frequencies}
        for row in rows[kind]:
            yield {"campaign": one.campaign} | {
                n: _rounded(value) for n, value in vars(row).items()
            }


def parse_statements(written: list[dict[str, Any]]) -> dict[str, Statement]:
    """By campaign. Damage raises KeyError, TypeError or ValueError.

    A folder of format 2 has no `basis`, no frequencies, and no field that has a default.
    """
    return {
        str(one["campaign"]): Statement(
            campaign=str(one["campaign"]),
            returns=_record(Returns, {"basis": ""} | one["returns"]),
            response=tuple(_record(Response, row) for row in one["response"]),
            changes=tuple(_record(Change, row) for row in one["changes"]),
            checks=_record(Checks, one["checks"]),
            trial=_record(Trial, one["trial"]),
            frequencies=tuple(_record(Frequency, row) for row in one.get("frequencies", ())),
        )
        for one in written
    }


def _record(kind: Any, written: dict[str, Any]) -> Any:
    """JSON has null for NaN."""
    casts = kind.__annotations__
    return kind(
        **{
            name: casts[name](math.nan if value is None else value)
            for name, value in written.items()
            if name in casts
        }
    )


def _rounded(value: Any) -> Any:
    """Past 12 digits a sum shows only the order in which it was added. NaN is a blank cell."""
    if isinstance(value, float):
        return float(f"{round(value, 9):z.12g}") if math.isfinite(value) else None
    return value

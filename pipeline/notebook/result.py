"""What `learn` gives: a run's `out` folder, as tables in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from datetime import datetime
from typing import Any

import pyarrow as pa

from ...messages.wire.rows import BidRow, Rejected
from ...models.base.warnings import explain_warning
from ...models.returns.statement import Frequency, Response, Returns
from ...models.rules.rules import UNSEEN
from ..report.campaigns import campaigns_of, warned
from ..report.folder import read_dead_letters, read_outcome
from ..report.page import notebook_view
from ..report.terminal import summary_text
from ..storage.statements import sheet_rows

_TYPES = {
    str: pa.string(),
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    datetime: pa.timestamp("ms", "UTC"),
    tuple[float, ...]: pa.list_(pa.float64()),
    tuple[str, ...]: pa.list_(pa.string()),
}


@dataclass(frozen=True, repr=False)
class Result:
    """The tables are Arrow's. Use their `to_pandas()`, or `polars.from_arrow`."""

    table: pa.Table
    """Each context's last row of the bid table."""
    campaigns: pa.Table
    """As campaigns.csv."""
    response: pa.Table
    """As response.csv."""
    frequency: pa.Table
    """As frequency.csv."""
    rejected: pa.Table
    """The dead letters."""
    ledger: dict[str, dict[str, int]]
    """As summary.json."""
    warnings: dict[str, str]
    """Each one's name, with what it means and what to do."""
    _text: str = field(compare=False)
    _html: str = field(compare=False)

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return self._html


def read_result(folder: str, prefix: str) -> Result:
    """`prefix` is taken out of the paths of the inputs."""

    def named(text: str) -> str:
        return text.replace(prefix, "")

    outcome = read_outcome(folder)
    outcome = replace(outcome, findings=[(name, named(text)) for name, text in outcome.findings])
    campaigns = campaigns_of(outcome)
    rows = sorted(
        outcome.rows.values(), key=lambda row: (row.campaign, row.context == UNSEEN, row.context)
    )
    letters = (vars(replace(one, source=named(one.source))) for one in read_dead_letters(folder))
    statements = [outcome.statements[name] for name in sorted(outcome.statements)]
    warnings = {}
    for name, (_, details) in warned(campaigns, outcome).items():
        told = explain_warning(name)
        warnings[name] = " ".join([f"{told.title}.", *details, told.meaning, told.action])
    return Result(
        table=_table(map(vars, rows), BidRow),
        campaigns=_table(sheet_rows(statements, Returns), Returns, "campaign"),
        response=_table(sheet_rows(statements, Response), Response, "campaign"),
        frequency=_table(sheet_rows(statements, Frequency), Frequency, "campaign"),
        rejected=_table(letters, Rejected),
        ledger=outcome.ledger,
        warnings=warnings,
        _text=summary_text(campaigns, outcome),
        _html=notebook_view(campaigns, outcome, warnings),
    )


def _table(rows: Iterable[dict[str, Any]], kind: Any, *labels: str) -> pa.Table:
    columns = [(column.name, _TYPES[column.type]) for column in fields(kind)]
    return pa.Table.from_pylist(
        list(rows), pa.schema([*((name, pa.string()) for name in labels), *columns])
    )

"""A study's results, as study.json and as a table."""

import json
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from .epochs import Results
from .summary import Result

SHARES = frozenset(
    {
        "coverage",
        "bias",
        "profit_share",
        "final_profit_share",
        "locked",
        "epochs_won",
        "alarm_rate",
        "unbalanced_rate",
        "no_baseline_rate",
        "spend_over_budget",
        "worst_day",
    }
)


def write_json(results: Results, path: Path) -> None:
    """Maps each method to its figures. With several cases, maps each case to such a map."""
    cases = {
        case: {method: _figures(result) for method, result in methods.items()}
        for case, methods in results.items()
    }
    content = next(iter(cases.values())) if len(cases) == 1 else cases
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def format_table(results: Results, figures: Sequence[str]) -> str:
    """One line for each case and method. `figures` name the fields of `Result` to show."""
    rows = [["case", "method", *figures]] + [
        [case, method, *(format_figure(name, getattr(result, name)) for name in figures)]
        for case, methods in results.items()
        for method, result in methods.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    columns = range(0 if len(results) > 1 else 1, len(widths))
    return "\n".join(
        "  ".join(f"{row[n]:{'<' if n < 2 else '>'}{widths[n]}}" for n in columns) for row in rows
    )


def format_figure(name: str, value: float | None) -> str:
    if value is None:
        return "-"
    if name in SHARES:
        return f"{value:+.1%}" if name == "bias" else f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def _figures(result: Result) -> dict[str, float | None]:
    names = (each.name for each in fields(result))
    return {n: getattr(result, n) for n in names if not n.endswith(("_by_round", "_by_context"))}

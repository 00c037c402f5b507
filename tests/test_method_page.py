"""docs/method.md and docs/constants.md name the functions and the constants that the code has."""

import ast
import importlib
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parents[1]
FORMULAS, CONSTANTS = (
    (ROOT / "docs" / page).read_text("utf-8") for page in ("method.md", "constants.md")
)
MODULES = ["joins.strata"] + [
    f"{folder}.{path.stem}"
    for folder in ("outcomes", "market", "lift", "bidding", "returns")
    for path in sorted((ROOT / "models" / folder).glob("[a-z]*.py"))
]
NOT_CHOSEN = {"MEDIAN", "_QUANTILES", "DRAWS", "AS_RECOMMENDED", "ORDERS", "LEVELS"}
NOT_CHOSEN |= {"STRATA", "UNKNOWN_STRATUM"}


def listed(module):
    """The constants in a module's rows of the table, with their values where it gives them."""
    rows = re.search(rf"^\| `{module}` \|.*(\n\| \|.*)*", CONSTANTS, re.MULTILINE)
    return dict(re.findall(r"`([A-Z_]+)`(?: ([\d.]+))?", rows[0])) if rows else {}


def chosen_numbers(module):
    """Names that a module gives to numbers. A `range` only numbers the columns of an array."""
    source = (ROOT / "models" / f"{module.replace('.', '/')}.py").read_text("utf-8")
    for line in ast.parse(source).body:
        if isinstance(line, ast.Assign) and re.search(r"^(?!range).*\b\d", ast.unparse(line.value)):
            yield from re.findall(r"[A-Z_]+", ast.unparse(line.targets[0]))


def test_each_formula_names_a_function():
    names = re.findall(
        r"`((?:feeds|joins|outcomes|market|lift|bidding|returns)\.[\w.]+)`", FORMULAS
    )
    assert len(names) > 20
    assert all(callable(resolve_name(f"bidlift.models.{name}")) for name in names)


@pytest.mark.parametrize("module", MODULES)
def test_table_has_each_constant_with_its_value(module):
    code, table = importlib.import_module(f"bidlift.models.{module}"), listed(module)
    assert set(chosen_numbers(module)) - NOT_CHOSEN <= table.keys() <= vars(code).keys()
    values = {name: float(value) for name, value in table.items() if value}
    assert values == {name: getattr(code, name) for name in values}

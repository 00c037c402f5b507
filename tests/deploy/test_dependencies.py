"""Whatever a user must install is used."""

import ast
import tomllib
from importlib.metadata import packages_distributions

from deployments import ROOT
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

FOLDERS = ("messages", "models", "pipeline", "simulation", "transforms")
READ_BY_ZONEINFO = "tzdata"


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_each_declared_dependency_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["lakes"]
    sources = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    modules, owners = (
        {name for path in sources for name in imported_by(path)},
        packages_distributions(),
    )
    used = {canonicalize_name(owner) for name in modules for owner in owners.get(name, ())}
    assert {canonicalize_name(Requirement(one).name) for one in declared} - used == {
        READ_BY_ZONEINFO
    }

import os
import subprocess
import sys

import numpy as np
import pytest

from bidlift.models.base.compiling import compiled

HEAD = "from bidlift.models.base.compiling import compiled\n"
KERNEL = "@compiled\ndef kernel():\n    return {}\n"

# Each route is a module whose kernel takes a 1 from another file.
ROUTES = {
    "function": HEAD + "from .callee import kernel as call\n" + KERNEL.format("call()"),
    "constant": HEAD + "from .near import VALUE\n" + KERNEL.format("VALUE"),
    "two_away": HEAD + "from .middle import VALUE\n" + KERNEL.format("VALUE"),
    "module": HEAD + "from . import whole\n" + KERNEL.format("whole.VALUE"),
    "untouched": HEAD + "from .steady import VALUE\n" + KERNEL.format("VALUE"),
}
REPORT = """
import importlib, sys
for route in sys.argv[1:]:
    kernel = importlib.import_module("package." + route).kernel
    print(route, kernel(), len(kernel.stats.cache_hits))
"""


def write(folder, **modules):
    (folder / "package").mkdir(exist_ok=True)
    for name, source in modules.items():
        (folder / "package" / f"{name}.py").write_text(source)


def write_dependencies(folder, value):
    constants = dict.fromkeys(["near", "far", "whole"], f"VALUE = {value}\n")
    write(folder, callee=HEAD + KERNEL.format(value), **constants)


def results_and_cache_hits(folder):
    """Calls every kernel in a new process."""
    # -B: Python's own cache misses an edit that keeps a file's size within the same second.
    command = [sys.executable, "-B", "-c", REPORT, *ROUTES]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    output = subprocess.check_output(command, cwd=folder, env=environment, text=True)
    lines = map(str.split, output.splitlines())
    return {route: (int(result), int(hits)) for route, result, hits in lines}


@pytest.mark.slow
def test_machine_code_is_reused_until_a_file_that_it_draws_on_changes(tmp_path):
    write(tmp_path, __init__="", middle="from .far import VALUE\n", steady="VALUE = 1\n", **ROUTES)
    write_dependencies(tmp_path, 1)
    assert results_and_cache_hits(tmp_path) == dict.fromkeys(ROUTES, (1, 0))
    assert results_and_cache_hits(tmp_path) == dict.fromkeys(ROUTES, (1, 1))
    write_dependencies(tmp_path, 2)
    assert results_and_cache_hits(tmp_path) == dict.fromkeys(ROUTES, (2, 0)) | {"untouched": (1, 1)}


def test_function_with_nowhere_to_cache_still_compiles_and_divides_by_zero_as_numpy_does():
    namespace = {"__name__": "no_file"}
    exec("def divide(a, b):\n    return a / b", namespace)
    assert compiled(namespace["divide"])(1.0, 0.0) == np.inf

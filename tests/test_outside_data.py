"""A clone with no ../shared beside it passes the tests, and a machine that has one can tell."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import glob, pathlib, subprocess

def test_by_the_fixture(shared_data):
    assert (shared_data / "a.csv").read_text() == "1"

def test_opening():
    pathlib.Path("../shared/data/a.csv").read_text()

def test_by_a_glob():
    glob.glob("../shared/data/*.csv")

def test_in_another_program():
    subprocess.run(["true", "--bids=../shared/data/a.csv"])

def test_with_other_files():
    assert not glob.glob("../shared_notes/*")
"""


@pytest.mark.slow
@pytest.mark.parametrize("present", [True, False], ids=["with the data", "without it"])
def test_outside_data_is_reached_only_by_the_fixture_which_skips_without_it(present, tmp_path):
    clone, data = tmp_path / "clone", tmp_path / "shared" / "data"
    clone.mkdir()
    (clone / "test_all.py").write_text(TESTS)
    if present:
        data.mkdir(parents=True)
        (data / "a.csv").write_text("1")
    command = [sys.executable, "-m", "pytest", "-p", "outside_data", "--rootdir=.", "-v", "-rs"]
    variables = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
    said = subprocess.run(command, cwd=clone, env=variables, capture_output=True, text=True).stdout
    assert dict(re.findall(r"^test_all.py::test_(\w+) (\w+)", said, re.MULTILINE)) == {
        "by_the_fixture": "PASSED" if present else "SKIPPED",
        "opening": "FAILED",
        "by_a_glob": "FAILED",
        "in_another_program": "FAILED",
        "with_other_files": "PASSED",
    }
    assert ("not in ../shared/data" in said) != present

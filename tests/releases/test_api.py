"""A program written against a release still runs, and what it stored still has its names."""

import importlib
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from public_api import members, stored_records

RELEASES = sorted(Path(__file__).parent.glob("api-*"))
NAMES = [pair for one in RELEASES for pair in json.loads((one / "names.json").read_text()).items()]
PRINTS = {
    "stages.py": r"context='news'.*auctions=1, wins=1",
    "own_pipeline.py": r"news: bid [12]\.\d\d, lift",
    "own_study.py": r"last_touch: regret [\d.]+, .*\nbidlift: regret [\d.]+, ",
}


def accepts_every_call_of(now, then):
    """Whether parameters have only been added, as optional ones that displace none."""
    new_positional, old_positional = (
        text.partition("*")[0].replace("=", "") for text in (now, then)
    )
    new, old = (set(text.split()) - {"*"} for text in (now, then))
    return (
        new_positional.split()[: len(old_positional.split())] == old_positional.split()
        and all(word in new or f"{word}=" in new for word in old)
        and all(word.endswith("=") for word in new - old)
    )


@pytest.mark.parametrize(
    ("now", "accepts"),
    [
        ("a b= c= * d= e=", True),
        ("a= b= d=", True),
        ("b= a * d=", False),
        ("a b * d=", False),
        ("a b= * d= e", False),
        ("a b=", False),
        ("a * b= d=", False),
    ],
)
def test_only_an_added_optional_parameter_is_no_break(now, accepts):
    assert accepts_every_call_of(now, "a b= * d=") == accepts


@pytest.mark.parametrize(("place", "then"), NAMES, ids=[place for place, _ in NAMES])
def test_name_is_where_it_was_and_takes_what_it_took(place, then):
    module, name = place.split(":")
    now = members(getattr(importlib.import_module(module), name))
    assert then.keys() - now.keys() == set()
    assert [key for key in then if not accepts_every_call_of(now[key], then[key])] == []


@pytest.mark.parametrize(
    "program",
    [path for one in RELEASES for path in sorted(one.glob("programs/*.py"))],
    ids=lambda path: path.name,
)
@pytest.mark.slow
def test_program_of_the_reference_page_runs(program, tmp_path):
    printed = subprocess.check_output([sys.executable, program], cwd=tmp_path, text=True)
    assert re.search(PRINTS[program.name], printed)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_stored_records_keep_their_names_and_their_fields(release):
    """A running job holds records that no checkpoint does. A retired one takes any field."""
    now = stored_records()
    for name, fields in json.loads((release / "records.json").read_text()).items():
        assert set(fields) <= set(now[name] or fields), name

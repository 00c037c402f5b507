"""The manual's snippets and local commands run, and what it lists is what there is.

docs/live.md needs the emulator, and is run with the live job's tests. The commands in
docs/operating.md need Google Cloud.
"""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from deployments import program
from served import serve

from bidlift.models.base.warnings import WarningFlag
from bidlift.pipeline.cli import main
from bidlift.pipeline.storage.checkpoint import FIXED_SETTINGS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
SMALL_STUDY = ["--epochs", "1", "--rounds", "3", "--auctions", "300", "--workers", "1"]


def snippets(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(snippets(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True) for line in lines if line.startswith("bidlift ")]


def test_readme_goes_from_the_demo_to_a_bid_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    printed = re.findall(r"^\w+ +(\S+) +\S+ +(\S+) to (\S+)", capsys.readouterr().out, re.MULTILINE)
    assert len(printed) == 4
    for truth, low, high in (map(float, row) for row in printed):
        # Twice the 90% interval is 3.3 standard errors.
        assert abs(truth - (low + high) / 2) < high - low
    [command] = commands("README.md")
    assert main(command[1:]) == 0
    assert "cart_abandoners" in Path("out/mine/latest.csv").read_text()
    assert Path("out/mine/report.html").exists()


def reads_real_data(command):
    configs = ((ROOT / word).read_text("utf-8") for word in command if word.endswith(".toml"))
    return any("../shared" in text for text in (*command, *configs))


def assert_runs_from_the_root(command, out, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main([*command[1:], "--out", str(out), *(SMALL_STUDY * (command[1] == "study"))]) == 0
    assert (out / ("study.json" if command[1] == "study" else "latest.csv")).exists()


FIGURES = commands("docs/figures.md")
ON_REAL_DATA = [command for command in FIGURES if reads_real_data(command)]
SIMULATED = [command for command in FIGURES if command not in ON_REAL_DATA]


@pytest.mark.long
@pytest.mark.parametrize("command", SIMULATED, ids=" ".join)
def test_command_behind_a_simulated_figure_runs(command, tmp_path, monkeypatch):
    assert_runs_from_the_root(command, tmp_path, monkeypatch)


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("command", ON_REAL_DATA, ids=" ".join)
def test_command_behind_a_figure_on_real_data_runs(command, tmp_path, monkeypatch):
    assert_runs_from_the_root(command, tmp_path, monkeypatch)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "replay",
        "contexts",
        "long_logs",
        "messages",
        "sampler",
        "lookup",
        "serving",
        # It reaches into the stages, so a change to them can break it.
        pytest.param("sizing", marks=pytest.mark.slow),
        "costs",
        "parsing",
        "feeds",
        "money",
    ],
)
def test_benchmark_runs_at_a_small_size(name):
    for needed in ("nginx", "wrk") if name == "serving" else ():
        program(needed)
    command = [sys.executable, ROOT / "benchmarks" / f"{name}.py", "--small"]
    assert re.search(r"\d times|busy cores", subprocess.check_output(command, text=True))


def test_plan_prints_what_the_manual_shows(capsys):
    [command] = commands("docs/money.md")
    assert main(command[1:]) == 0
    assert snippets("docs/money.md", "text")[0] in capsys.readouterr().out


def test_bidders_page_goes_from_the_sample_to_an_export_and_a_bid(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    assert [main(command[1:]) for command in commands("docs/bidders.md")] == [0, 0, 0]
    assert "RUBICON|PC|" in Path("out/model/bid-model-0001.csv").read_text()
    [snippet] = snippets("docs/bidders.md", "python")
    with serve("out/sample") as server:
        exec(snippet.replace("http://127.0.0.1:8080", server.url), {})
        [row] = (row for row in server.rows() if row.context == "RUBICON+PC")
    assert float(capsys.readouterr().out.split()[-3]) in row.bid_choices


def test_reference_snippet_for_a_notebook_prints_the_campaign(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    snippet, _ = snippets("docs/reference.md", "python")
    exec(snippet, {})
    assert re.search(r"'campaign': 'default'.*'wins': 6,", capsys.readouterr().out)


def test_reference_snippet_of_the_transforms_prints_the_rows(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["snippet"])
    _, snippet = snippets("docs/reference.md", "python")
    exec(snippet, {})
    assert re.search(r"context='news'.*auctions=1, wins=1", capsys.readouterr().out)


def test_reference_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    sections = dict(re.findall(r"^## `(\S+)`\n(.*?)(?=^## |\Z)", page, re.DOTALL | re.MULTILINE))
    for folder in "models", "messages", "transforms", "simulation", "pipeline":
        listed = re.findall(r"^\| `(\w+)` ", sections.get(f"bidlift.{folder}", ""), re.MULTILINE)
        module = importlib.import_module(f"bidlift.{folder}")
        assert sorted(listed) == sorted(getattr(module, "__all__", []))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_source_files_that_a_page_names_exist(page):
    folders = "benchmarks deploy examples messages models pipeline simulation tests transforms"
    files = [
        f"/{path.relative_to(ROOT)}" for top in folders.split() for path in (ROOT / top).rglob("*")
    ]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", page.read_text("utf-8"))
    ends = {
        name: f"/{name.rstrip('/')}" for name in named if name.rstrip("/") not in folders.split()
    }
    assert [name for name, end in ends.items() if not any(f.endswith(end) for f in files)] == []


def test_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page for page in PAGES[1:] if f"]({page.relative_to(ROOT)}) |" not in readme] == []


def test_manual_names_the_settings_that_a_checkpoint_fixes():
    section = (ROOT / "docs" / "daily.md").read_text("utf-8").split("## Changing settings")[1]
    assert set(re.findall(r"`(\w+)`", section)) == {*FIXED_SETTINGS, "currency"}


def test_every_warning_is_explained():
    page = (ROOT / "docs" / "output.md").read_text("utf-8")
    assert all(f"| `{flag.name.lower()}` |" in page for flag in WarningFlag)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]

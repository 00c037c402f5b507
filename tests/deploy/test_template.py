import json
import os
import re
import subprocess
import sys
import tomllib

import pytest
from deployments import ROOT, program
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bidlift.pipeline.settings.declared import DECLARED

DEPLOY = ROOT / "deploy"
PLACE = {"PROJECT": "acme", "REGION": "us-east1", "BUCKET": "ads"}


def pins():
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    return dict(line.split("==") for line in lines if not line.startswith("#"))


def test_metadata_is_in_step_with_the_settings():
    fresh = subprocess.check_output([sys.executable, DEPLOY / "write_metadata.py"])
    metadata = json.loads((DEPLOY / "metadata.json").read_text())
    assert metadata == json.loads(fresh), "python deploy/write_metadata.py > deploy/metadata.json"
    assert [parameter["name"] for parameter in metadata["parameters"]] == ["config", *DECLARED]


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    for wanted in map(
        Requirement, project["project"]["dependencies"] + project["build-system"]["requires"]
    ):
        assert pins()[canonicalize_name(wanted.name)] in wanted.specifier


def test_workers_boot_program_is_of_the_pinned_beam_and_the_images_python():
    dockerfile = (DEPLOY / "Dockerfile").read_text()
    python = re.search(r"FROM python:(3\.\d+)", dockerfile)[1]
    assert f"apache/beam_python{python}_sdk:{pins()['apache-beam']} " in dockerfile
    assert f"python{python.replace('.', '')}-template-launcher-base" in dockerfile


@pytest.mark.parametrize(
    ("linter", "file"),
    [
        ("hadolint", "deploy/Dockerfile"),
        ("shellcheck", "deploy/dataflow.sh"),
        ("shellcheck", ".ci/run"),
        ("actionlint", ".github/workflows/ci.yml"),
    ],
)
def test_linters_find_nothing(linter, file):
    result = subprocess.run([program(linter), ROOT / file], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")


@pytest.fixture
def script(tmp_path):
    """Runs dataflow.sh with a gcloud that only notes its arguments."""
    gcloud = tmp_path / "gcloud"
    gcloud.write_text(
        '#!/bin/sh\n(IFS="|"; echo "$*") >> calls\n[ "$3" != list ] || printf %s "$RUNNING"\n'
    )
    gcloud.chmod(0o755)
    (tmp_path / "my job.toml").touch()
    (tmp_path / "calls").touch()

    def run(*args, **variables):
        variables = {"PATH": f"{tmp_path}{os.pathsep}{os.defpath}"} | PLACE | variables
        command = [DEPLOY / "dataflow.sh", *args]
        result = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True)
        calls = [line.split("|") for line in (tmp_path / "calls").read_text().splitlines()]
        return result.returncode, calls

    return run


def test_build_makes_a_template_of_the_image_it_built(script):
    status, (build, template) = script("build")
    image = build[-1].removeprefix("--substitutions=_IMAGE=")
    assert status == 0 and image.startswith("us-east1-docker.pkg.dev/acme/bidlift/bidlift:")
    assert {f"--image={image}", "gs://ads/bidlift/template.json"} <= set(template)


@pytest.mark.parametrize("command", ["launch", "update"])
def test_job_runs_with_the_config_that_was_uploaded(script, command):
    status, (upload, run) = script(command, "ads", "my job.toml", "--max-workers=9")
    assert (status, upload[:3]) == (0, ["storage", "cp", "my job.toml"])
    assert run[:4] == ["dataflow", "flex-template", "run", "ads"]
    assert {f"--parameters=config={upload[3]}", "--max-workers=9"} <= set(run)
    assert ("--update" in run) == (command == "update")


def test_drain_finds_the_running_job_by_its_whole_name(script):
    status, (listing, drain) = script("drain", "ads", RUNNING="2026-03-01_1")
    assert status == 0 and "--filter=name~^ads$" in listing
    assert drain[:4] == ["dataflow", "jobs", "drain", "2026-03-01_1"]


@pytest.mark.parametrize(
    ("args", "variables"),
    [
        ([], {}),
        (["launch", "ads"], {}),
        (["launch", "ads", "absent.toml"], {}),
        (["drain", ".*"], {}),
        (["build"], {"BUCKET": ""}),
    ],
)
def test_mistake_stops_the_script_before_any_call(script, args, variables):
    assert script(*args, **variables) == (2, [])

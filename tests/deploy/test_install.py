"""Installs the package as a user would, away from the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tarfile
import zipfile

import pytest
from apache_beam.portability.api import beam_runner_api_pb2 as model
from deployments import BATCH, DRY_RUN, ROOT, STREAMING, dataflow_job, loopback_only, program

FOLDERS = ("messages", "models", "pipeline", "simulation", "transforms")
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ")


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy to build in, since setuptools leaves files behind."""
    copy = tmp_path_factory.mktemp("source")
    for name in (*FOLDERS, "tests", "deploy"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, source)
    return next(folder.glob("*.whl"))


@pytest.fixture
def sdist(source, tmp_path):
    run(program("uv"), "build", "--sdist", "--out-dir", tmp_path / "dist", source)
    return next((tmp_path / "dist").glob("*.tar.gz"))


@pytest.fixture
def git_url(source):
    git = [program("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost"]
    run(*git, "init")
    run(*git, "add", ".")
    run(*git, "commit", "--no-gpg-sign", "-m", "A release")
    return f"git+{source.as_uri()}"


@pytest.fixture
def fresh(tmp_path):
    """An empty virtual environment."""
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    yield tmp_path / "venv"
    run("chmod", "-R", "u+w", tmp_path / "venv")
    shutil.rmtree(tmp_path / "venv")


def install(fresh, *what, **options):
    run(program("uv"), "pip", "install", "--python", fresh / "bin" / "python", *what, **options)


def assert_demo_runs(command, folder, **options):
    assert "true lift" in run(*command, "demo", "--out", "demo", cwd=folder, **options)
    assert json.loads((folder / "demo" / "summary.json").read_text())["bids"]["won"] > 0
    assert "An impression adds" in (folder / "demo" / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_wheel_holds_every_file_of_the_five_folders_and_nothing_else(source, wheel):
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = (path for name in FOLDERS for path in (source / name).rglob("*") if path.is_file())
    assert names == {f"bidlift/{path.relative_to(source).as_posix()}" for path in files}
    assert "bidlift/messages/schemas/bid_row.avsc" in names


@pytest.mark.slow
def test_launch_with_setup_file_ships_the_package_to_the_workers(source):
    job = dataflow_job([*STREAMING, f"--setup_file={source / 'setup.py'}"])
    environments = job.proto_pipeline.components.environments.values()
    staged = [artifact for one in environments for artifact in one.dependencies]
    paths = [
        model.ArtifactFilePayload.FromString(artifact.type_payload).path for artifact in staged
    ]
    with tarfile.open(next(path for path in paths if path.endswith(".tar.gz"))) as package:
        names = {name.partition("/")[2] for name in package.getnames()}
    assert {"pyproject.toml", "transforms/graph.py", "messages/schemas/bid.avsc"} <= names


@pytest.mark.cluster
@pytest.mark.parametrize("form", ["sdist", "git_url"])
def test_demo_runs_once_installed(request, form, fresh, tmp_path):
    install(fresh, request.getfixturevalue(form))
    assert_demo_runs([fresh / "bin" / "bidlift"], tmp_path)


@pytest.mark.cluster
def test_demo_runs_from_a_wheel_installed_read_only(wheel, fresh, tmp_path):
    install(fresh, wheel)
    run("find", fresh, "-type", "d", "-exec", "chmod", "a-w", "{}", "+")
    # Root writes anywhere, except from a user namespace in which it has no privileges.
    unprivileged = [program("unshare"), "--user"] if os.geteuid() == 0 else []
    command = [*unprivileged, fresh / "bin" / "bidlift"]
    assert_demo_runs(command, tmp_path, env={"HOME": str(fresh), "PATH": os.environ["PATH"]})
    assert not list(fresh.rglob("*.nbi"))


@pytest.mark.cluster
def test_images_own_steps_give_a_launcher_that_builds_both_jobs(source, fresh, tmp_path):
    workdir = tmp_path / "template"
    variables = os.environ | {"PATH": f"{fresh / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    for verb, rest in re.findall(r"^(COPY|RUN) (?!--from)(.*)", DOCKERFILE, re.MULTILINE):
        if verb == "RUN":
            run("sh", "-c", rest, cwd=workdir, env=variables)
            continue
        *origins, target = shlex.split(rest)
        (workdir / target).mkdir(parents=True, exist_ok=True)
        for origin in map(source.joinpath, origins):
            run("cp", "-R", f"{origin}/." if origin.is_dir() else origin, workdir / target)
    entry = re.search(r"FLEX_TEMPLATE_PYTHON_PY_FILE=/template/(\S+)", DOCKERFILE)[1]
    from_service = [flag for flag in DRY_RUN if not flag.startswith("--sdk_")]
    for flags in (STREAMING, BATCH):
        command = [fresh / "bin" / "python", entry, *flags, *from_service]
        run(*loopback_only(command), cwd=workdir, env=variables | {"BIDLIFT_IMAGE": "a.test/b:1"})

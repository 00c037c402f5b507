"""What the deployment tests share: Dataflow's flags, the graph it is sent, and a closed network."""

import os
import shutil
import socket
import subprocess
import sys
from functools import cache
from pathlib import Path
from unittest import mock

import pytest

ROOT = Path(__file__).parents[1]
DRY_RUN = [
    "--runner=DataflowRunner",
    "--dry_run=true",
    "--no_auth",
    "--sdk_location=container",
    "--sdk_container_image=example.test/bidlift:1",
    "--project=acme-ads",
    "--region=us-east1",
    "--temp_location=gs://ads/temp",
    "--staging_location=gs://ads/staging",
]
RULES = ["--auction=first_price", "--max_bid=10", "--out=gs://ads/out"]
STREAMING = [
    *RULES,
    *(f"--{name}=projects/acme-ads/subscriptions/{name}" for name in ("bids", "wins")),
    "--conversions=projects/acme-ads/topics/conversions",
    *(
        f"--{name}_topic=projects/acme-ads/topics/{name}-out"
        for name in ("bid", "lift", "rejected")
    ),
]
BATCH = [*RULES, *(f"--{name}=gs://ads/{name}-*.csv" for name in ("bids", "wins", "conversions"))]


def program(name):
    """A program of this environment, or else of the machine. Only CI must have it."""
    found = shutil.which(name, path=Path(sys.executable).parent) or shutil.which(name)
    return found or (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {name}")


def fetched(pattern):
    found = sorted(Path(os.environ.get("BIDLIFT_RUNNERS", ROOT / "build/runners")).glob(pattern))
    return found[-1] if found else pytest.skip(f"no {pattern}: run tests/fetch_runners.sh")


def dataflow_job(flags):
    """The job that `bidlift run` would send to Dataflow. Any use of the network fails."""
    from apache_beam.runners.dataflow.internal import apiclient

    from bidlift.pipeline.cli import main

    jobs, calls = [], []
    real = apiclient.Job.__init__

    def note_job(job, *args, **kwargs):
        real(job, *args, **kwargs)
        jobs.append(job)

    def refuse(*args, **kwargs):
        calls.append(args)
        pytest.fail(f"the dry run used the network: {args}")

    with (
        mock.patch.object(apiclient.Job, "__init__", note_job),
        mock.patch.object(socket, "getaddrinfo", refuse),
        mock.patch.object(socket.socket, "connect", refuse),
    ):
        assert main(["run", *flags, *DRY_RUN]) == 0
    assert not calls
    (job,) = jobs
    return job


def loopback_only(command):
    """The command, in a network of its own that has only 127.0.0.1.

    Prism and Beam's worker servers listen on every interface, and have no option against it.
    """
    if not _can_close_network():
        pytest.skip("needs `unshare` and `ip`, to keep Beam's servers on the loopback interface")
    return _in_namespace(command)


def _in_namespace(command):
    script = 'PATH=$PATH:/usr/sbin:/sbin ip link set lo up && exec "$@"'
    return ["unshare", "--net", "--map-root-user", "sh", "-c", script, "sh", *map(str, command)]


@cache
def _can_close_network():
    return bool(shutil.which("unshare")) and not subprocess.call(_in_namespace(["true"]))

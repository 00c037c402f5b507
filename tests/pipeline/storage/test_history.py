"""No run deletes what it was not told to, and random weeks of mishaps end with one run's counts."""

import os
import random
import resource
import subprocess
import sys
import time

import pytest
from daily_job import Job, on_day, shop
from logs import DAY, START

from bidlift.pipeline.cli import main

pytestmark = pytest.mark.slow

LOGS = shop(days=3)
COMMAND = [sys.executable, "-c", "import sys, bidlift.pipeline.cli as cli; sys.exit(cli.main())"]


@pytest.fixture
def job(tmp_path):
    job = Job(tmp_path / "job")
    job.export_days(LOGS, 0)
    assert job.run() == 0
    job.export_days(LOGS, 1)
    return job


def log_of(job):
    return (job.out / "bid_tables.jsonl").read_bytes()


def test_renamed_job_goes_on_and_can_be_rolled_back(job):
    first = log_of(job)
    job.rename("renamed")
    assert job.run() == 0 and (both := log_of(job)).startswith(first) and both != first
    assert main(["rollback", f"--checkpoint={job.saved}"]) == 0
    assert job.run() == 0 and log_of(job) == both


def test_missing_checkpoint_beside_its_out_is_refused_and_is_not_made(job, capsys):
    before, disk = job.stored(), job.saved.rename(job.folder / "disk")
    assert job.run() == 2 and "is mounted" in capsys.readouterr().err and not job.saved.exists()
    job.saved.mkdir()
    assert job.run() == 2 and not list(job.saved.iterdir())
    disk.replace(job.saved)
    assert job.stored() == before and job.run() == 0


@pytest.mark.parametrize("checkpoint", ["", "trial"])
def test_trial_run_into_the_same_out_is_refused(job, checkpoint, capsys):
    before = job.stored()
    assert job.run(f"--checkpoint={checkpoint and job.folder / checkpoint}") == 2
    assert "give another --out" in capsys.readouterr().err and job.stored() == before
    assert job.run() == 0 and log_of(job).startswith(before["bid_tables.jsonl"])


def test_other_job_is_refused_this_ones_out(job, tmp_path):
    other, before = Job(tmp_path / "other"), job.stored()
    other.export_days(shop(days=1, seed=1), 0)
    assert other.run() == 0 and other.run(f"--out={job.out}") == 2 and job.stored() == before


def test_job_that_wrote_elsewhere_once_adds_to_its_old_logs(job):
    first = log_of(job)
    assert job.run(f"--out={job.folder / 'elsewhere'}") == 0
    job.export_days(LOGS, 2)
    assert job.run() == 0 and log_of(job).startswith(first) and len(job.rows()) > first.count(b"\n")


@pytest.mark.parametrize("damage", [b"", b'{"format": 3', None])
def test_damaged_manifest_can_be_rolled_back(job, damage, capsys):
    before, manifest = job.stored(), job.saved / "checkpoint.json"
    manifest.unlink() if damage is None else manifest.write_bytes(damage)
    assert job.run() == 2 and "Roll back" in capsys.readouterr().err
    assert main(["rollback", f"--checkpoint={job.saved}"]) == 0
    assert job.stored() == before and job.run() == 0


@pytest.mark.parametrize("room", [100, 3000, 20_000])
def test_full_disk_gives_one_message_and_the_next_run_goes_on(job, tmp_path, room):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    twin = Job(tmp_path / "twin")
    ended = subprocess.run(
        [*COMMAND, *job.flags()], capture_output=True, text=True, preexec_fn=limit
    )
    assert ended.returncode == 2 and ended.stderr.count("\n") == 1 and "too large" in ended.stderr
    for day in 0, 1:
        twin.export_days(LOGS, day)
        assert twin.run() == 0
    assert job.run() == 0 and job.counts() == twin.counts()


def test_temporary_files_do_not_outlive_a_killed_runs_successor(job, tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    (scratch / "bidlift-notes").mkdir()
    own = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen([*COMMAND, *job.flags()], env=own, stdout=subprocess.DEVNULL) as run:
        while not list(scratch.glob("*/spill")) and run.poll() is None:
            time.sleep(0.005)
        run.kill()
    for folder in job.out, job.saved:
        (folder / ".writing-x").mkdir()
        (folder / ".writing-x" / "draft").touch()
    assert len(list(scratch.iterdir())) == 2
    subprocess.run([*COMMAND, *job.flags()], env=own, stdout=subprocess.DEVNULL, check=True)
    assert [path.name for path in scratch.iterdir()] == ["bidlift-notes"]
    assert not list(job.folder.glob("*/.writing-*"))


STEPS = [
    "bidlift.pipeline.beam.output.saving.write_state",
    "bidlift.pipeline.beam.output.writer.extend_log",
    "bidlift.pipeline.beam.output.writer.write_latest",
    "bidlift.pipeline.beam.output.saving.commit",
    "bidlift.pipeline.storage.checkpoint.remove",
]
"""Where a run may be killed."""


def killed(*_, **__):
    raise KeyboardInterrupt


@pytest.mark.parametrize("seed", range(4))
def test_random_week_ends_with_one_runs_counts(seed, tmp_path, monkeypatch):
    """A week of history comes first. A late file comes a day late."""
    rng, logs, end = random.Random(seed), shop(days=14, seed=seed), f"--as_of={START + 14 * DAY}"
    job, once = Job(tmp_path / "job"), Job(tmp_path / "once", keeps_checkpoint=False)
    job.export_days(logs, *range(7))
    assert job.run("--keep_checkpoints=20") == 0
    late = []

    def run(*flags):
        before = job.stored()
        status = job.run("--keep_checkpoints=20", *flags)
        assert status == 0 or (status == 2 and job.stored() == before)
        return status

    for day in range(7, 14):
        mishap = rng.choice(["retry", "overlap", "late", "rename", "kill", "tidy", "copy"])
        if mishap == "tidy":
            job.clear_exports()
        for stream, own in late:
            job.export_days({stream: logs[stream]}, own)
        late = [(name, day) for name in rng.sample(list(logs), rng.choice([1, 2, 3]))]
        late = late if mishap == "late" and day < 13 else []
        job.export_days({name: one for name, one in logs.items() if (name, day) not in late}, day)
        if mishap == "overlap":
            since = START + (day - rng.uniform(0, 3)) * DAY
            again = {
                name: one[one.time.between(since, START + day * DAY)] for name, one in logs.items()
            }
            job.export(f"again-{day}", **again)
        elif mishap == "copy":
            job.export(f"{day:02} (1)", conversions=on_day(logs["conversions"], day)[::-1])
        elif mishap == "rename":
            job.rename(f"job-{day}")
        elif mishap == "kill":
            with monkeypatch.context() as patch:
                patch.setattr(rng.choice(STEPS), killed)
                assert job.run("--keep_checkpoints=20") == 130
        statuses = [run() for _ in range(1 + (mishap == "retry"))]
        assert len(set(statuses)) == 1
    assert run(end) == 0
    once.export("all", **logs)
    assert once.run(end) == 0 and job.counts() == once.counts()
    times = [row["time"] for row in job.rows()]
    assert times == sorted(times) and times[0] == once.rows()[0]["time"]

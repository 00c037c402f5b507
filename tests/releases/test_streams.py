"""A streaming job of an earlier release keeps its state, by an update or through its checkpoint.

Each `stream-*/job.json.gz` has the bytes and timers that each step of a release held in the
middle of a round, under a backlog, with its `out` and its unread messages. `summary.json` and
`rows.jsonl` are what that same job went on to.
"""

import csv
import gzip
import json
import shutil
import tomllib
from base64 import b64decode
from datetime import timedelta
from pathlib import Path

import pytest
from apache_beam.transforms.userstate import get_dofn_specs
from logs import HOUR, STREAMS, ledger_in, lines, nonzero, totals_of_rows
from streams import StreamingJob, counts_in, stream_settings

from bidlift.models.base import segments
from bidlift.pipeline.beam import graph
from bidlift.pipeline.storage.checkpoint import Checkpoint, read_manifest

pytestmark = pytest.mark.slow

KEPT = Path(__file__).with_name("stream-3eaca22")


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(segments, "_FEW_ROWS", 2)


def expected_of(kept):
    return nonzero(ledger_in(kept)), totals_of_rows(lines(kept / "rows.jsonl"))


def updated(folder, release=KEPT):
    kept = json.loads(gzip.decompress((release / "job.json.gz").read_bytes()))
    (folder / "out").mkdir()
    for name, text in kept["out"].items():
        (folder / "out" / name).write_text(text)
    unread = {name: [(at, one.encode()) for at, one in own] for name, own in kept["unread"].items()}
    settings = graph._updating(stream_settings(folder, shards=2), Checkpoint())
    job = StreamingJob(
        settings, unread, ordered=kept.get("ordered", True), launched=6 * HOUR, updates=True
    )
    for label, held in kept["steps"].items():
        step = job.runner.steps[label]
        specs = {spec.name: spec for spec in get_dofn_specs(step.transform.dofn)[0]}
        for key, name, values in held["states"]:
            step.keyed.get_state(specs[name], key, None).values = list(map(b64decode, values))
        step.keyed.timers = {(key, name): tuple(timer) for key, name, *timer in held["timers"]}
    return job


@pytest.mark.parametrize("release", sorted(KEPT.parent.glob("stream-*")), ids=lambda one: one.name)
def test_update_goes_on_to_the_counts_that_the_old_job_reached(release, tmp_path):
    job = updated(tmp_path, release).read(7 * HOUR)
    assert any(
        one.values
        for (_, name), one in job.keyed("_Attribute").states.items()
        if name == "segments"
    )
    job.read(14 * HOUR)
    assert counts_in(tmp_path / "out")[:2] == expected_of(release)


def test_first_save_after_an_update_holds_the_old_jobs_whole_state(tmp_path):
    job = updated(tmp_path)
    job.read(8 * HOUR).drain()
    assert read_manifest(str(tmp_path / "saved")).settings["format_1_until"]
    StreamingJob(stream_settings(tmp_path, shards=5), job.unread, launched=9 * HOUR).read(14 * HOUR)
    assert counts_in(tmp_path / "out")[:2] == expected_of(KEPT)


def test_stream_goes_on_from_a_checkpoint_of_format_1_under_other_shards(tmp_path):
    kept = KEPT.with_name("format-1")
    shutil.copytree(kept / "saved", tmp_path / "saved")
    config, unread = tomllib.loads((kept / "config.toml").read_text()), {}
    for stream in STREAMS:
        with open(kept / "after" / f"{stream}.csv") as file:
            rows = [{k: v for k, v in row.items() if v} for row in csv.DictReader(file)]
        unread[stream] = sorted((int(row["time"]), json.dumps(row).encode()) for row in rows)
    own = {"holdout": 0.1, "half_life": timedelta(days=2), "campaigns": config["campaigns"]}
    StreamingJob(stream_settings(tmp_path, shards=3, **own), unread, launched=6 * HOUR).read(
        14 * HOUR
    )
    assert counts_in(tmp_path / "out")[:2] == expected_of(kept)

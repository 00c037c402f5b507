import io
import logging
from collections import Counter

import pytest
from logs import awkward_log, rules, run, write_log

from bidlift.pipeline.cli.progress import ProgressLine
from bidlift.transforms.runtime.progress import LOGGER


def shown(*events):
    """Each event is (seconds, stage, what it says)."""
    out, times = io.StringIO(), iter([0, *(seconds for seconds, _, _ in events)])
    line = ProgressLine(out, times.__next__)
    for _, stage, said in events:
        line.emit(logging.makeLogRecord({"msg": stage, **said}))
    return out.getvalue().splitlines()


def test_time_left_follows_the_pace_of_the_step_alone():
    assert shown(
        (0, "read", {"expected": 100}),
        (5, "read", {"done": 10}),
        (20, "read", {"done": 15}),
        (80, "read", {"done": 75}),
        (80, "pool", {"expected": 8}),
        (140, "pool", {"done": 1}),
    ) == [
        "Step 1 of 8, reading the files: 25%, 01:00 left of it",
        "Step 1 of 8, reading the files: 100%",
        "Step 5 of 8, going through the rounds: 12%, 07:00 left of it",
    ]


def test_each_step_of_a_run_does_just_the_work_that_it_expected(tmp_path, monkeypatch):
    expected, done = Counter(), Counter()

    def add(stage, extra):
        expected[stage] += extra.get("expected", 0)
        done[stage] += extra.get("done", 0)
        assert done[stage] <= expected[stage] + 1e-6

    monkeypatch.setattr(LOGGER, "debug", add)
    assert run(*write_log(tmp_path, awkward_log(0, rules())), out=tmp_path / "out") == 0
    assert expected.keys() >= {"read", "settle", "attribute", "combine", "pool", "update"}
    assert done == pytest.approx(expected)

"""The command in a process of its own, where Beam is imported without what a local run lacks."""

import subprocess
from argparse import ArgumentParser

import pytest
from deployments import program
from logs import awkward_log, rules, run, write_log

from bidlift.pipeline.settings.flags import declare_settings, settings_from

RULES = "--auction=second_price --max_bid=10 --price_unit=impression --round=1h --shards=3"
WINDOWS = "--attribution_window=3h --max_lateness=2h"


@pytest.mark.slow
def test_own_process_writes_the_same_tables_and_says_nothing_of_what_it_left_out(tmp_path):
    flags = [*write_log(tmp_path, awkward_log(0, rules())), *RULES.split(), *WINDOWS.split()]
    flags.append("--max_rejected=0.9")
    command = [program("bidlift"), "run", *flags, f"--out={tmp_path}/own"]
    ended = subprocess.run(command, capture_output=True, text=True, check=True)
    assert [line for line in ended.stderr.splitlines() if not line.startswith("Step ")] == []
    assert run(*flags, out=tmp_path / "shared") == 0
    for name in "bid_tables.jsonl", "summary.json":
        assert (tmp_path / "own" / name).read_text() == (tmp_path / "shared" / name).read_text()


@pytest.mark.parametrize(
    ("flag", "is_local"),
    [
        ("--checkpoint=saved", True),
        ("--checkpoint=gs://ads/saved", False),
        ("--losses=gs://ads/losses", False),
        ("--out=s3://ads/out", False),
        ("--lift_topic=projects/acme-ads/topics/lifts", False),
    ],
)
def test_any_bucket_or_topic_keeps_googles_libraries(flag, is_local):
    declare_settings(parser := ArgumentParser())
    usual = f"--bids=b --wins=w --conversions=c --out=o {RULES}"
    assert settings_from(parser.parse_args([*usual.split(), flag])).is_local == is_local

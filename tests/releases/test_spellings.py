"""Format 1 hashed ids as they were written, and what goes on from it must still meet them.

`spellings-3eaca22` holds that release's checkpoint, with bids, wins and auctions pending under ids
in four spellings. `after` has the whole logs, and `summary.json` what that release made of them.
"""

import json
import shutil
from pathlib import Path

import pytest
from logs import STREAMS, ledger_in, nonzero
from shop_exports import at

from bidlift.pipeline.cli import main

KEPT = Path(__file__).with_name("spellings-3eaca22")


def go_on(folder, logs, *times):
    shutil.copytree(KEPT / "saved", folder / "saved")
    flags = [f"--{stream}={logs}/{stream}.csv" for stream in STREAMS]
    flags += [f"--config={KEPT}/config.toml", f"--checkpoint={folder}/saved", f"--out={folder}"]
    for time in times:
        assert main(["run", *flags, f"--as_of={time}"]) == 0
    return nonzero(ledger_in(folder))


def test_pending_auctions_meet_their_wins_and_orders_and_repeats_are_known(tmp_path):
    assert go_on(tmp_path, KEPT / "after", at(6)) == nonzero(ledger_in(KEPT))


def test_orders_meet_them_in_any_spelling_in_every_later_run(tmp_path):
    logs = shutil.copytree(KEPT / "after", tmp_path / "logs")
    lines = [line.split(",") for line in (logs / "conversions.csv").read_text().splitlines()]
    for line in lines[5:25]:
        line[2] = line[2].upper().replace("-", "")
    (logs / "conversions.csv").write_text("\n".join(map(",".join, lines)))
    ledger = go_on(tmp_path, logs, at(0.4), at(6))
    for stream, fate in ("bids", "won"), ("conversions", "attributed"):
        assert ledger[stream][fate] == ledger_in(KEPT)[stream][fate]
    assert "unattributed" not in ledger["conversions"]


@pytest.mark.parametrize(("running", "is_kept"), [({}, True), ({"format_1_until": None}, False)])
def test_update_hashes_ids_as_the_job_that_it_replaces(tmp_path, running, is_kept):
    (tmp_path / "run.json").write_text(json.dumps(running))
    flags = [f"--{stream}={KEPT}/after/{stream}.csv" for stream in STREAMS]
    assert (
        main(
            [
                "run",
                *flags,
                f"--config={KEPT}/config.toml",
                f"--out={tmp_path}",
                "--update",
                "--job_name=j",
            ]
        )
        == 0
    )
    assert bool(json.loads((tmp_path / "run.json").read_text())["format_1_until"]) == is_kept

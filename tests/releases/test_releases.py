"""What each released format stored still opens whole."""

import json
import shutil
from pathlib import Path

import pytest
from logs import HOUR, START, STREAMS, ledger_in, lines, nonzero, totals_of_rows

from bidlift import messages
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import Message, read_messages
from bidlift.messages.wire.codecs import to_line
from bidlift.pipeline.cli import main

FORMATS = sorted(Path(__file__).parent.glob("format-*"))
STRAY_WINS = "--max_rejected=0.9"
"""The kept logs are awkward on purpose, and a third of their wins find no bid."""
pytestmark = pytest.mark.parametrize("kept", FORMATS, ids=lambda folder: folder.name)


def test_checkpoint_goes_on_to_the_results_it_had(kept, tmp_path):
    shutil.copytree(kept / "saved", tmp_path / "saved")
    flags = [f"--{stream}={kept}/after/{stream}.csv" for stream in STREAMS]
    flags += [f"--config={kept}/config.toml", f"--as_of={START + 14 * HOUR}", STRAY_WINS]
    assert main(["run", *flags, f"--checkpoint={tmp_path}/saved", f"--out={tmp_path}"]) == 0
    rows, expected = lines(tmp_path / "bid_tables.jsonl"), lines(kept / "rows.jsonl")
    assert nonzero(ledger_in(tmp_path)) == nonzero(ledger_in(kept))
    assert totals_of_rows(rows) == totals_of_rows(expected)
    for stated in json.loads((tmp_path / "statements.json").read_text()):
        own = [
            sums for key, sums in totals_of_rows(expected).items() if key[0] == stated["campaign"]
        ]
        assert stated["returns"]["wins"] == sum(wins for _, wins, _, _ in own)
        assert stated["returns"]["spend"] == pytest.approx(sum(spend for *_, spend in own))
        assert stated["checks"]["bot_wins"] == 0
    last = {(row["campaign"], row["context"]): row for row in rows}
    for row in expected:
        # So few auctions leave much to the model's priors. test_format_1.py holds the sums exactly.
        now = last[row["campaign"], row["context"]]
        assert row["lift_low"] < now["lift"] < row["lift_high"]
        assert now["lift_low"] < row["lift"] < now["lift_high"]


@pytest.mark.slow
def test_checkpoint_can_be_rolled_back_to_after_an_upgrade(kept, tmp_path):
    shutil.copytree(kept / "saved", tmp_path / "saved")
    saved, flags = f"--checkpoint={tmp_path}/saved", [f"--config={kept}/config.toml", STRAY_WINS]
    flags += [f"--{stream}={kept}/after/{stream}.csv" for stream in STREAMS]
    results = []
    for _ in range(2):
        assert (
            main(["run", *flags, f"--as_of={START + 14 * HOUR}", saved, f"--out={tmp_path}"]) == 0
        )
        results.append([(tmp_path / name).read_text() for name in ("lifts.jsonl", "summary.json")])
        assert main(["rollback", saved]) == 0
    assert results[0] == results[1]


def test_messages_keep_every_field(kept):
    for message in lines(kept / "messages.jsonl"):
        kind, data, fields = message["kind"], bytes.fromhex(message["hex"]), message["fields"]
        if kind in STREAMS:
            parsed = next(read_messages([Message(data, fields["time"], "1")], "", Layout(kind)))
            [read] = parsed.table.to_pylist()
            read.setdefault("user_id", read.get("key"))
        else:
            read = json.loads(to_line(messages.decode_row(getattr(messages, kind), data)))
        assert {name: read[name] for name in fields} == fields


def test_saved_table_still_starts_a_bidder(kept):
    table = messages.BidTable(saved=kept / "latest.csv")
    line = next(row for row in (kept / "latest.csv").read_text().splitlines() if "y,web" in row)
    assert table.offer("web", campaign="y").bid == float(line.split(",")[3])

"""What every stage must declare, and what its types let through."""

import json
import subprocess
import sys

import pytest
from deployments import ROOT, program

from bidlift.pipeline.beam.output.collector import _Collect
from bidlift.pipeline.beam.output.writer import OutputWriter
from bidlift.transforms.joins import _Attribute, _DropRepeats, _Settle
from bidlift.transforms.learning import _Combine, _Pool
from bidlift.transforms.update import Update

WIRING = """\
from bidlift.transforms import *
from bidlift.transforms.events import Events
from bidlift.transforms.runtime.stage import Ticks

def wire(events: Events, clock: Ticks, rules: Rules) -> None:
    auctions = (events, events, clock) | SettleAuctions(rules)
    orders = (events, clock) | DropRepeatedConversions(rules)
    _ = (auctions, orders, clock) | AttributeConversions(rules)
    _ = (orders, auctions, clock) | AttributeConversions(rules)  # wrong
    _ = (events, clock) | SettleAuctions(rules)  # wrong
    _ = orders.auctions  # wrong
"""


def test_each_timer_fires_after_those_of_the_stages_that_feed_it():
    later = _Attribute, _Combine, _Pool, Update, _Collect, OutputWriter
    for first in _Settle, _DropRepeats:
        positions = [fn.position for fn in (first, *later)]
        assert positions == sorted(set(positions))


@pytest.mark.slow
def test_type_checker_refuses_stages_that_are_wired_wrongly(tmp_path):
    (tmp_path / "bidlift").mkdir()
    for folder in "messages", "models", "transforms":
        (tmp_path / "bidlift" / folder).symlink_to(ROOT / folder)
    (tmp_path / "wiring.py").write_text(WIRING)
    command = [program("pyright"), "--outputjson", f"--pythonpath={sys.executable}", "wiring.py"]
    found = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    wrong = [number for number, line in enumerate(WIRING.splitlines()) if "# wrong" in line]
    assert [one["range"]["start"]["line"] for one in found["generalDiagnostics"]] == wrong

import random
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from served import append, finish_run, lines, round_of

from bidlift.messages import BidRow
from bidlift.messages.wire.codecs import from_line
from bidlift.pipeline.storage import last_table
from bidlift.pipeline.storage.last_table import read_last_table
from bidlift.pipeline.storage.out_folder import extend_log
from bidlift.pipeline.storage.whole_rounds import newest_whole_table

TWO = {"campaigns": ("hats", "shoes")}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(last_table, "_BLOCK_BYTES", 700)
    monkeypatch.setattr(last_table, "_LEAST_ROWS", 1)


def test_log_cut_at_any_byte_gives_the_last_round_that_it_holds_whole(tmp_path):
    rounds = [round_of(1, ("news", "*")), round_of(2), round_of(3)]
    rounds.append(round_of(4, ("art", "news", "sport", "*")))
    finish_run(tmp_path, *rounds)
    log = b"".join(map(lines, rounds))
    ends = [len(b"".join(map(lines, rounds[: n + 1]))) - 1 for n in range(4)]
    line_ends = [at + near for at, byte in enumerate(log) if byte == 10 for near in (-1, 0, 1)]
    for cut in sorted({*range(0, len(log), 37), *line_ends}):
        (tmp_path / "bid_tables.jsonl").write_bytes(log[:cut])
        whole = [[], *(rows for rows, end in zip(rounds, ends, strict=True) if cut >= end)]
        found = read_last_table(str(tmp_path))
        assert found.rows == whole[-1], cut
        assert found.is_listed == (cut >= ends[-1])
        assert bool(found.flaw) == (0 < cut < ends[-1]), cut


def test_campaign_waits_for_another_that_is_in_mid_round():
    assert newest_whole_table(round_of(1, **TWO) + round_of(2, **TWO)[:4]) == round_of(1, **TWO)


def test_rounds_may_come_in_any_order_and_a_repeat_replaces():
    rows = round_of(1, **TWO) + round_of(2, **TWO) + round_of(3, **TWO)[1:]
    random.Random(0).shuffle(rows)
    again = round_of(2, **TWO, bid=9.0)
    assert newest_whole_table(rows) == round_of(2, **TWO)
    assert newest_whole_table(rows + again) == again


def test_contexts_are_dropped_only_if_they_may_be_and_two_rounds_agree_on_that():
    fewer = round_of(1) + round_of(2, ("news", "*"))
    grown = round_of(3, ("art", "news", "*"))
    assert newest_whole_table(fewer + grown, may_shrink=True) == grown
    assert newest_whole_table(fewer + grown) == round_of(1)
    for rows in fewer, round_of(1) + round_of(2)[:1] + round_of(3)[:1]:
        assert newest_whole_table(rows, may_shrink=True) == round_of(1)


def test_round_with_an_impossible_bid_is_passed_over_and_told(tmp_path):
    news, *others = round_of(2)
    append(tmp_path, lines([*round_of(1), replace(news, bid_choices=(-1.0,)), *others]))
    rows, flaw, _ = read_last_table(str(tmp_path))
    assert rows == round_of(1) and "damaged" in flaw


def test_log_that_has_lost_its_start_holds_no_table(tmp_path):
    finish_run(tmp_path, round_of(1))
    (tmp_path / "bid_tables.jsonl").write_bytes(lines(round_of(1)[1:]))
    rows, flaw, _ = read_last_table(str(tmp_path))
    assert rows == [] and "latest.csv" in flaw


def test_only_the_end_of_a_long_log_is_read(tmp_path):
    append(tmp_path, b"never reached\n" + lines(row for n in range(50) for row in round_of(n)))
    assert read_last_table(str(tmp_path))[:2] == (round_of(49), None)


def test_remote_log_is_read_from_its_last_parts(bucket):
    size = 0
    for number in range(4):
        size = extend_log("gs://ads/out", "bid_tables", [lines(round_of(number))], size, number)
    assert read_last_table("gs://ads/out").rows == round_of(3)


def test_table_of_the_first_release_is_read(tmp_path):
    sample = Path(__file__).parents[2] / "releases" / "format-1"
    log = Path(shutil.copy(sample / "rows.jsonl", tmp_path / "bid_tables.jsonl"))
    rows = [from_line(BidRow, line) for line in log.read_bytes().splitlines()]
    newest = {(row.campaign, row.context): row.bid_choices for row in rows}
    found = read_last_table(str(log.parent))
    assert {(row.campaign, row.context): row.bid_choices for row in found.rows} == newest
    assert found.flaw is None

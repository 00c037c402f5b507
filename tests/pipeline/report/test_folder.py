import tracemalloc

import pytest
from out_folders import ROUND, START, bid_row, write_folder

from bidlift.messages.errors import InputError
from bidlift.messages.wire.codecs import to_line
from bidlift.messages.wire.rows import Rejected
from bidlift.pipeline.report import write_report
from bidlift.pipeline.report.folder import read_histories, read_outcome

WEB = ("default", "web")


def test_newest_round_wins_across_parts_and_a_repeat_replaces_it(tmp_path):
    parts = [bid_row(lift=1.0, round_=5), bid_row(lift=2.0, round_=5), bid_row(lift=3.0, round_=4)]
    for number, row in enumerate(parts):
        (tmp_path / f"bid_tables-{number}.jsonl").write_bytes(to_line(row))
    outcome = read_outcome(str(tmp_path))
    assert outcome.rows == {WEB: parts[1]}
    assert [point.lift for point in read_histories(outcome, [WEB])[WEB]] == [3, 2]


def test_long_history_is_thinned_evenly_and_keeps_both_ends(tmp_path):
    folder = write_folder(tmp_path, (bid_row(round_=n) for n in range(801)))
    points = read_histories(read_outcome(folder), [WEB])[WEB]
    assert [point.time for point in points] == [START + n * ROUND for n in range(0, 801, 10)]


def test_memory_does_not_grow_with_the_rounds(tmp_path):
    def peak(rounds):
        folder = write_folder(tmp_path, (bid_row(round_=n) for n in range(rounds)))
        tracemalloc.start()
        write_report(folder)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(4000) < 1.3 * peak(200)


def test_line_still_being_written_is_skipped_but_a_damaged_one_is_named(tmp_path):
    folder = write_folder(tmp_path, [bid_row()])
    with open(tmp_path / "bid_tables.jsonl", "ab", buffering=0) as file:
        file.write(to_line(bid_row(round_=1))[:50])
        assert read_outcome(folder).rows == {WEB: bid_row()}
        file.write(b"\n")
    with pytest.raises(InputError, match=r"Line 2 of .*bid_tables.jsonl is damaged"):
        read_outcome(folder)


def test_reasons_that_differ_only_in_their_values_are_one_cause(tmp_path):
    reasons = ["context is missing", "bid 'abc' is no number", "bid 'x 1' is no number"]
    letters = [Rejected("bids", "b.csv", n, "", reason) for n, reason in enumerate(reasons)]
    counted = read_outcome(write_folder(tmp_path, [], letters)).reasons
    assert [(reason.count, reason.first.position) for reason in counted] == [(2, 1), (1, 0)]


def test_folder_with_glob_characters_in_its_name_is_read(tmp_path):
    assert read_outcome(write_folder(tmp_path / "run [1]", [bid_row()])).rows

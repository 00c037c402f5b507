import subprocess
import sys

import pytest

from bidlift.messages import InputError
from bidlift.messages.reading.payloads import Message
from bidlift.pipeline.live import journal as module
from bidlift.pipeline.live.journal import Journal


def at(*arrivals, data=b"{}"):
    return [Message(data, arrival, f"id-{arrival}") for arrival in arrivals]


def arrivals(taken, stream="bids"):
    return [message.arrival_ms for message in taken.messages[stream]]


def test_micro_batch_holds_each_streams_messages_up_to_its_end(tmp_path):
    with Journal(tmp_path) as journal:
        journal.append("bids", at(30, 10, 20))
        journal.append("wins", at(10, data=b""))
        assert journal.take(20).messages == {
            "bids": at(10, 20),
            "wins": at(10, data=b""),
            "conversions": [],
        }


def test_redelivery_is_dropped_before_and_after_its_micro_batch(tmp_path):
    with Journal(tmp_path) as journal:
        journal.append("bids", at(10, 10))
        journal.append("bids", at(10))
        taken = journal.take(20)
        assert arrivals(taken) == [10]
        journal.prune(taken.cursor)
    with Journal(tmp_path) as journal:
        journal.append("bids", at(10))
        assert journal.waiting() == 0


def test_old_message_that_comes_during_a_micro_batch_joins_the_next(tmp_path):
    with Journal(tmp_path) as journal:
        journal.append("bids", at(30, 10))
        taken = journal.take(20)
        journal.append("bids", at(15))
        journal.prune(taken.cursor)
        assert arrivals(journal.take(40)) == [15, 30]


def test_cursor_saved_just_before_a_crash_prunes_after_it(tmp_path):
    with Journal(tmp_path) as journal:
        assert not journal.resumed
        journal.append("bids", at(10, 30))
        cursor = journal.take(20).cursor
    with Journal(tmp_path) as journal:
        assert journal.resumed
        journal.prune(cursor)
        assert arrivals(journal.take(40)) == [30]


def test_cursor_of_a_replay_or_of_another_journal_prunes_nothing(tmp_path):
    with Journal(tmp_path / "old") as old, Journal(tmp_path / "new") as new:
        old.append("bids", at(10))
        new.append("bids", at(5))
        new.prune(old.take(20).cursor)
        new.prune("")
        assert new.waiting() == 1


def test_messages_survive_a_kill(tmp_path):
    script = f"""
import os, pathlib
from bidlift.messages.reading.payloads import Message
from bidlift.pipeline.live.journal import Journal
Journal(pathlib.Path({str(tmp_path)!r})).append("bids", [Message(b"kept", 10, "id-10")])
os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    with Journal(tmp_path) as journal:
        assert journal.take(10).messages["bids"] == at(10, data=b"kept")


@pytest.mark.parametrize(("limit", "value"), [("BATCH_BYTES", 6), ("BATCH_MESSAGES", 3)])
def test_large_backlog_fills_a_micro_batch_from_all_streams_together(
    tmp_path, monkeypatch, limit, value
):
    monkeypatch.setattr(module, limit, value)
    with Journal(tmp_path) as journal:
        journal.append("bids", at(10, 20, 30, 40))
        journal.append("wins", at(10, 20, 30, 40))
        assert (journal.full_at(100), journal.full_at(10)) == (20, None)


def test_file_stops_growing_under_steady_traffic(tmp_path):
    sizes = []
    for minutes in (range(20), range(20, 100)):
        with Journal(tmp_path) as journal:
            for start in (minute * 60_000 for minute in minutes):
                journal.append("bids", at(*range(start, start + 60_000, 300), data=b"x" * 500))
                journal.prune(journal.take(start + 59_999).cursor)
        sizes.append(sum(file.stat().st_size for file in tmp_path.iterdir()))
    assert sizes[1] < 1.25 * sizes[0]


def test_second_job_on_one_checkpoint_is_refused(tmp_path):
    with Journal(tmp_path):
        pass
    with Journal(tmp_path), pytest.raises(InputError, match="Another job"):
        Journal(tmp_path)


def test_damaged_journal_is_refused_and_left_untouched(tmp_path):
    (tmp_path / "messages.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(InputError, match="damaged"):
        Journal(tmp_path)
    assert (tmp_path / "messages.sqlite").read_bytes() == b"not a database" * 100

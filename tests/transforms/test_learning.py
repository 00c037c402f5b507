"""The stages after a campaign's rounds: where its report meets the account's effects."""

import pytest
from logs import HOUR, START, bid, conversion, lines, run, win, write_log
from streams import StreamingJob, messages_of, stream_settings

from bidlift.models.campaign import report
from bidlift.models.campaign.account import Effects
from bidlift.models.campaign.pooling import ContextPools
from bidlift.transforms import learning
from bidlift.transforms.runtime import envelopes


def log_of(contexts, hours=1):
    """Each context has a win and a loss in every hour, and every third user buys."""
    numbers = range(1, 1 + 2 * contexts)
    names = [(f"{hour}-{n}", hour * HOUR + n, n) for hour in range(hours) for n in numbers]
    return (
        [bid(name, at, name, f"c{n % contexts}") for name, at, n in names],
        [win(name, at) for name, at, n in names if n <= contexts],
        [conversion(name, at + 1000) for name, at, n in names if n % 3 == 0],
    )


@pytest.mark.slow
def test_report_of_over_5000_contexts_arrives_whole(tmp_path, monkeypatch):
    flags = *write_log(tmp_path, log_of(5003)), "--as_of", START + HOUR
    assert run(*flags, out=tmp_path / "parts") == 0
    monkeypatch.setattr(report, "_ROWS_A_PART", 10_000)
    assert run(*flags, out=tmp_path / "whole") == 0
    assert len(lines(tmp_path / "parts/bid_tables.jsonl")) == 5004
    for name in "bid_tables.jsonl", "campaigns.csv", "response.csv":
        assert (tmp_path / "parts" / name).read_text() == (tmp_path / "whole" / name).read_text()


@pytest.mark.slow
def test_stream_joins_a_reports_parts_in_any_order(tmp_path, monkeypatch):
    for rows in 5000, 3:
        monkeypatch.setattr(report, "_ROWS_A_PART", rows)
        settings = stream_settings(tmp_path / str(rows), checkpoint=None)
        StreamingJob(settings, messages_of(log_of(9, hours=3)), seed=rows).read(3 * HOUR)
    whole, parts = (lines(tmp_path / f"{rows}/out/bid_tables.jsonl") for rows in (5000, 3))
    assert len(whole) == 3 * 10 and parts == whole


def test_replay_opens_a_round_only_when_the_one_before_is_finished(tmp_path, monkeypatch):
    """A budget gives every round a report, whether or not it has a table."""
    events, step, records_in = [], ContextPools.step, envelopes.records_in

    def opening(data):
        records = records_in(data)
        events.extend("opened" for one in records if isinstance(one, report.RoundReport))
        return records

    def finishing(*arguments):
        yield from step(*arguments)
        events.append("finished")

    monkeypatch.setattr(envelopes, "records_in", opening)
    monkeypatch.setattr(ContextPools, "step", finishing)
    flags = *write_log(tmp_path, log_of(20, hours=12)), "--daily_budget=50"
    assert run(*flags, "--as_of", START + 12 * HOUR, out=tmp_path) == 0
    assert events == ["opened", "finished"] * 12


@pytest.mark.slow
@pytest.mark.parametrize("lost", [Effects, report.RoundReport])
def test_what_came_alone_waits_only_until_a_later_round_is_finished(lost, tmp_path, monkeypatch):
    waiting, step = {}, learning._Priors.step

    def losing(self, due):
        hour = (due.now_ms - START) // HOUR
        if hour in (2, 3):
            due.inbox.take_all(lost)
        yield from step(self, due)
        waiting[hour] = waiting.get(hour, 0) + len(due.inbox.records)

    monkeypatch.setattr(learning._Priors, "step", losing)
    settings = stream_settings(tmp_path, checkpoint=None)
    StreamingJob(settings, messages_of(log_of(2, hours=5))).read(5 * HOUR)
    assert waiting == {1: 0, 2: 1, 3: 2, 4: 0, 5: 0}
    times = {row["time"][11:13] for row in lines(tmp_path / "out/bid_tables.jsonl")}
    assert times == {"01", "04", "05"}

"""Conversions that take their value from their type, through the whole graph."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to
from logs import DAY, HOUR, START, bid, ledger_in, lines, rules, run, win, write_log

from bidlift.messages.reading.layout import Layout
from bidlift.transforms import ParseEvents
from bidlift.transforms.graph import _rejected


def write_actions(folder, actions, column="Action"):
    rows = (f"u{user},{START + HOUR},{name},{value}\n" for user, name, value in actions)
    (folder / "conversions.csv").write_text(f"user_id,time,{column},value\n{''.join(rows)}")


def test_lift_is_what_the_types_are_worth(tmp_path, capsys):
    bids = [bid(f"a{n}", n, f"u{n}", "Lyon+news") for n in range(2000)]
    flags = write_log(tmp_path, (bids, [win(f"a{n}", n) for n in range(1000)], []))
    # 1,000 won users bring 400 * 2 + 300 * 15 + 50 * 20, and 1,000 lost ones 150 * 2.
    actions = [(n, "Signup", "") for n in [*range(400), *range(1000, 1150)]]
    actions += [(n, "LEAD", "") for n in range(400, 700)]
    actions += [(n, "lead", 20) for n in range(700, 750)] + [(999, "call", "")]
    write_actions(tmp_path, actions)
    flags += ["--conversion_values=signup=2,lead=15", "--conversion_columns=type=Action"]
    flags += ["--context_parts=city,site", "--as_of", START + DAY]
    assert run(*flags, out=tmp_path / "out") == 0
    rows = lines(tmp_path / "out" / "bid_tables.jsonl")
    last = {row["context"]: row for row in rows}["Lyon+news"]
    # The standard error of the difference is about 0.23.
    assert last["lift"] == pytest.approx(6.0, abs=0.5)
    assert ledger_in(tmp_path / "out")["conversions"]["attributed"] == 900
    [letter] = lines(tmp_path / "out" / "rejected.jsonl")
    assert (letter["position"], "'call'" in letter["reason"]) == (902, True)
    assert "\ncity + site " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("column", "advice"), [("type", "add its type 'chat'"), ("Action", "conversion_columns")]
)
def test_file_in_which_nothing_gets_a_value_stops_the_run(column, advice, tmp_path, capsys):
    flags = write_log(tmp_path, ([bid("a", 0)], [], []))
    write_actions(tmp_path, [(1, "call", ""), (2, "chat", "")], column)
    assert run(*flags, "--conversion_values=lead=15", out=tmp_path / "out") == 2
    error = capsys.readouterr().err
    assert all(words in error for words in (advice, "default_value", "conversion_values"))


def test_dicts_are_valued_by_the_rules_even_under_a_layout_of_the_callers():
    events = [{"who": "u", "time": START, "type": name} for name in ("lead", "call")]
    layout = Layout("conversions", columns="user_id=who")
    parse = ParseEvents("conversions", rules(conversion_values="lead=15"), layout=layout)
    with beam.Pipeline("FnApiRunner") as pipeline:
        accounts = (pipeline | beam.Create(events) | parse).accounts
        letters = accounts | beam.FlatMap(_rejected)
        assert_that(letters | beam.Map(lambda letter: "'call'" in letter.reason), equal_to([True]))

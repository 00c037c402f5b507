import io
import sys

import pytest
from out_folders import bid_row, write_folder

from bidlift.messages.wire.rows import Rejected
from bidlift.pipeline.report.folder import read_outcome
from bidlift.pipeline.report.terminal import print_outcome, table_lines


def printed(capsys, folder):
    print_outcome(read_outcome(folder))
    return capsys.readouterr().out


def test_run_ends_with_the_last_table_the_ledger_and_the_warnings(tmp_path, capsys):
    rows = [bid_row(lift=9.0), bid_row(lift=4.0, round_=1, warnings=("no_baseline",))]
    letters = [Rejected("bids", "b.csv", 2, "x", "bid is missing")]
    text = printed(capsys, write_folder(tmp_path, rows, letters))
    words = " ".join(text.split())
    assert "mean lift at most 5.00 per thousand impressions" in words
    assert "web 4.00 4.00 3.00 to 5.00 1,000 400 41 learning" in words
    assert "bids 1,000 read: 400 won, 570 lost, 20 pending, 7 duplicate, 3 rejected" in words
    assert words.index("1 bids like: bid is missing") < words.index("Warning no_baseline")


def test_lift_that_nothing_limits_is_given_no_upper_bound(tmp_path, capsys):
    row = bid_row(lift_high=20.0, warnings=("no_baseline",))
    text = printed(capsys, write_folder(tmp_path, [row]))
    assert "mean lift 4.00 per" in text and "3.00 or more" in text


def test_long_table_keeps_the_busiest_contexts_and_points_to_the_rest(tmp_path, capsys):
    rows = [bid_row(f"site-{n}.", auctions=n) for n in range(500)] + [bid_row("*")]
    text = printed(capsys, write_folder(tmp_path, rows))
    assert "site-460." in text and "site-459." not in text and "not seen yet" in text
    assert f"460 more contexts in {tmp_path}/latest.csv" in text


def test_names_cannot_steer_the_terminal_or_forge_a_line(tmp_path, capsys):
    row = bid_row("\x1b[2J\nWarning", campaign="\x07\r" + "x" * 999)
    text = printed(capsys, write_folder(tmp_path, [row]))
    assert "\\x1b[2J\\nWarning" in text
    assert all(line.isprintable() and len(line) < 120 for line in text.split("\n"))


def test_terminal_that_lacks_a_character_gets_its_escape(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    print_outcome(read_outcome(write_folder(tmp_path, [bid_row("北京")])))
    assert b"\\u5317\\u4eac" in sys.stdout.buffer.getvalue()


def test_wide_characters_keep_the_columns_aligned():
    assert list(table_lines([("北京", "1"), ("Paris", "22")])) == ["北京    1", "Paris  22"]


def test_empty_run_says_why_there_is_no_table(tmp_path, capsys):
    assert "No auction has settled" in printed(capsys, write_folder(tmp_path, []))


@pytest.mark.parametrize(
    ("settings", "heading"),
    [
        ({}, "context"),
        ({"bid_columns": "context=city"}, "context"),
        ({"bid_columns": "context=city+site"}, "city + site"),
        ({"bid_columns": "context=1+2", "context_parts": "\x1b[2J,b"}, "\\x1b[2J + b"),
    ],
)
def test_context_column_is_headed_by_its_pieces(settings, heading, tmp_path, capsys):
    text = printed(capsys, write_folder(tmp_path, [bid_row("Lyon+news")], settings=settings))
    assert text.split("\n")[1].split("  ")[0] == heading


def test_prior_for_a_context_that_no_auction_had_is_named(tmp_path, capsys):
    folder = write_folder(tmp_path, [bid_row("web"), bid_row("app")])
    (tmp_path / "run.json").write_text('{"lift_prior": "1+-1,web=5+-1,App=2+-1"}')
    assert "lift_prior names App, which no" in printed(capsys, folder)

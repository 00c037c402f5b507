import json
import math
import re
from html.parser import HTMLParser
from pathlib import Path

import pytest
from out_folders import SETTINGS, bid_row, learning_rows, statement, write_folder
from remote import remote

from bidlift.messages.wire.rows import Rejected
from bidlift.models.base.warnings import WarningFlag
from bidlift.pipeline.report import write_report
from bidlift.pipeline.report.charts import Axis

WARNINGS = [flag.name.lower() for flag in WarningFlag]


class Page(HTMLParser):
    """The page's tags, and the words that a reader sees."""

    def __init__(self, folder):
        super().__init__()
        self.tags, self.pieces = [], []
        write_report(folder)
        self.html = Path(folder, "report.html").read_text(encoding="utf-8")
        self.feed(self.html)
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if not self.cdata_elem:
            self.pieces.append(data)


def test_page_opens_with_the_mean_over_auctions(tmp_path):
    rows = [
        bid_row("a", lift=10.0, auctions=3000, status="settled"),
        bid_row("b", lift=-2.0, auctions=1000),
        bid_row("*", lift=99.0, auctions=4000),
    ]
    text = Page(write_folder(tmp_path, rows)).text
    assert "An impression adds 7.00 per thousand impressions, on average over 4,000" in text
    assert "1 of 2 contexts, at 95% or more. 1 settled, 1 still learning" in text
    assert "We bid 7.50" in text
    assert "Claimed by last touch 17.00" in text
    assert "a settled 10.00 10.00 9.00 to 11.00 >99% 20.00 3,000 13% 1.25" in text
    assert "No warnings" in text


@pytest.mark.parametrize("warning", WARNINGS)
def test_each_warning_is_explained_above_the_figures(tmp_path, warning):
    text = Page(write_folder(tmp_path, [bid_row(warnings=(warning,))])).text
    assert text.index(warning) < text.index("What to do.") < text.index("An impression adds")
    assert "another release" not in text and "No warnings" not in text


def test_lift_without_a_baseline_is_never_called_sure(tmp_path):
    text = Page(write_folder(tmp_path, [bid_row(warnings=("no_baseline",))])).text
    assert "adds at most 5.00" in text
    assert ">99%" not in text and "1 of 1" not in text


@pytest.mark.parametrize(
    ("check", "words"),
    [
        ("none", "Not checked"),
        ("too_early", "Too early"),
        ("passed", "Passed"),
        ("failed", "Corrected"),
    ],
)
def test_page_says_whether_a_holdout_checked_the_lift(tmp_path, check, words):
    folder = write_folder(tmp_path, [bid_row(), bid_row("*")], holdout_check=check)
    assert f"Holdout check {words}" in Page(folder).text


def test_each_campaign_has_its_own_figures_and_settings(tmp_path):
    rows = [bid_row(campaign="hats", lift=3.0), bid_row(campaign="shoes", auctions=5000)]
    settings = SETTINGS | {"campaigns": {"hats": {"auction": "first_price", "max_bid": 3.0}}}
    shoes, hats = Page(write_folder(tmp_path, rows, settings=settings)).text.split("hats Lift")
    assert "We bid 4.00 on average, in second-price auctions." in shoes
    assert "We bid 3.00 on average, shaded for first-price auctions. 1 at the cap" in hats


@pytest.mark.parametrize(("lift", "shown"), [(0.000412, "0.000412"), (4120000.0, "4,120,000")])
def test_amounts_keep_their_digits_in_any_unit(tmp_path, lift, shown):
    assert f"adds {shown} " in Page(write_folder(tmp_path, [bid_row(lift=lift)])).text


def test_users_text_stays_text_and_nothing_is_fetched(tmp_path):
    name = '</script><img src=x onerror="alert(1)">{{7*7}}'
    rows = [bid_row(name, campaign=name, warnings=(name,)), bid_row("../x"), bid_row("=1+1")]
    letters = [Rejected(name, name, 1, name, name)]
    statements = [statement(name, changes=[(name, 1, 1, 1)], holdout_check=name)]
    settings = SETTINGS | {"bids": name, "currency": name}
    page = Page(write_folder(tmp_path, rows, letters, settings, statements))
    assert page.text.startswith("Did it pay? · bidlift") and "cannot be trusted" in page.text
    assert name in page.text
    assert [tag for tag, _ in page.tags if tag in ("script", "img", "link")] == ["script"]
    assert all(attrs.get("href", "#")[0] == "#" and "src" not in attrs for _, attrs in page.tags)
    assert not re.search(r"https?:|url\(", page.html)


@pytest.mark.parametrize(
    "rows",
    [[], [bid_row("*", auctions=0, wins=0)], [bid_row(lift=0.0, lift_low=0.0, lift_high=0.0)]],
    ids=["no rows", "only the unseen row", "all zero"],
)
def test_run_with_little_to_show_still_has_its_ledger(tmp_path, rows):
    page = Page(write_folder(tmp_path, rows, last_touch=math.nan))
    assert "Bids 1,000 read Won 400 Lost 570" in page.text
    assert not re.search(r"\b(nan|inf|None)\b", page.html)


def test_stand_in_for_a_blank_bound_is_put_in_words_and_flattens_no_scale(tmp_path):
    rows = [bid_row(lift_high=1000.0, round_=n) for n in range(8)]
    page = Page(write_folder(tmp_path, rows, settings=SETTINGS | {"max_bid": 1000.0}))
    assert "3.00 or more" in page.text and "1,000.00" not in page.text
    [bar] = [attrs["style"] for _, attrs in page.tags if attrs.get("style", "").startswith("--a:")]
    assert bar == "--a:57.1%;--m:76.2%;--b:100.0%"
    paths = {attrs["class"]: attrs["d"] for tag, attrs in page.tags if tag == "path"}
    assert paths["lift"].startswith("M0 23.8") and paths["band"].startswith("M0 0.0")


def test_folder_of_format_2_still_makes_a_page(tmp_path):
    folder = write_folder(tmp_path, [bid_row()], statements=[statement()])
    [stated] = json.loads((tmp_path / "statements.json").read_text())
    del stated["frequencies"], stated["returns"]["basis"]
    (tmp_path / "statements.json").write_text(json.dumps([stated]))
    assert "The campaign paid: 1,000 of spend" in Page(folder).text


def test_bid_tables_alone_make_a_page(tmp_path):
    write_folder(tmp_path, learning_rows(2, 3))
    for name in ("lifts.jsonl", "rejected.jsonl", "summary.json", "run.json", "statements.json"):
        (tmp_path / name).unlink()
    assert "site-1" in Page(str(tmp_path)).text


def test_axis_ticks_are_round_and_in_place():
    assert Axis(-5, 15).ticks(5) == [(0, "-5"), (25, "0"), (50, "5"), (75, "10"), (100, "15")]


def test_remote_folder_gives_the_same_page(tmp_path):
    local = Page(write_folder(tmp_path, learning_rows(3, 4))).html
    (tmp_path / "report.html").unlink()
    write_report(remote(tmp_path))
    assert (tmp_path / "report.html").read_text(encoding="utf-8") == local


def test_page_leads_with_the_money_and_lists_contexts_by_their_gain(tmp_path):
    rows = [bid_row("busy", auctions=9000), bid_row("gainful", 6.0, warnings=("bids_gap",))]
    changes = [("gainful", 2.5, 10.0, 31.25), ("busy", 3.9, 1.0, 0.5)]
    page = Page(write_folder(tmp_path, rows, statements=[statement(changes=changes)]))
    order = "The campaign paid: 1,000 of spend", "bids_gap", "Last touch would claim 9,000"
    order += "gainful 2.50 6.00 31.25", "busy 3.90 4.00 0.50", "31.75 more profit", "Beyond the"
    places = [page.text.index(words) for words in order]
    assert places == sorted(places)
    # Multipliers from 1.6 to 2 lie beyond the prices seen, on an axis that ends at 2.
    shaded = {
        attrs["d"] for _, attrs in page.tags if attrs.get("class") == "beyond" and "d" in attrs
    }
    assert [path[:5] for path in shaded] == ["M77.5"]


@pytest.mark.parametrize(
    ("checks", "warning", "words"),
    [
        ({}, None, "Balance check Passed"),
        ({"imbalance": math.nan}, None, "Balance check Too early"),
        ({"imbalance": 9.0}, "unbalanced", "Balance check Corrected"),
        ({"imbalance": 9.0}, "confounded", "Balance check Corrected"),
        ({}, "no_baseline", "Balance check No baseline"),
        ({}, None, "Gaps No gaps"),
        ({"silent_days": 4.0}, None, "Gaps Late start No order came in the first 4.0 days"),
        ({}, "wins_gap", "Gaps Open now Win notices have stopped"),
        ({}, None, "Orders matched Passed: 25% 100 of 400 orders"),
        ({"matched_orders": 2.0}, None, "Orders matched Few: 0.5%"),
        ({"orders": 0.0}, None, "Orders matched No orders"),
        ({}, "unmatched_conversions", "Orders matched Failing: 25%"),
        ({}, None, "Window matured Mature: 95%"),
        ({"matured": 0.6}, None, "Window matured Maturing: 60%"),
        ({"matured": 0.2}, None, "Window matured Young: 20%"),
    ],
)
def test_each_check_has_its_verdict_and_what_to_do(tmp_path, checks, warning, words):
    rows = [bid_row(warnings=(warning,) if warning else ()), bid_row("*")]
    text = Page(write_folder(tmp_path, rows, statements=[statement(**checks)])).text
    panel = text[text.index("Can I trust it?") : text.index("What an impression is worth")]
    assert words in panel and panel.count("To do.") == 5


def test_hours_in_which_two_feeds_were_missing_count_once(tmp_path):
    folder = write_folder(tmp_path, [bid_row(), bid_row("*")], statements=[statement()])
    gaps = [
        {"stream": stream, "campaigns": ["default"]}
        | {"start": f"2026-03-{first:02}T00:00Z", "end": f"2026-03-{last:02}T00:00Z"}
        for stream, first, last in [("bids", 1, 3), ("conversions", 2, 4), ("bids", 6, 7)]
    ]
    (tmp_path / "gaps.json").write_text(json.dumps(gaps))
    assert "The bids and conversions were missing for 96.0 hours" in Page(folder).text


@pytest.mark.parametrize(
    ("parts", "heading"), [("", "Context"), ("city", "Context"), ("<b>x,site", "<b>x + site")]
)
def test_context_column_is_headed_by_its_pieces_as_text(parts, heading, tmp_path):
    settings = SETTINGS | {"context_parts": parts}
    page = Page(write_folder(tmp_path, [bid_row()], settings=settings))
    assert f" {heading} Recent bid " in page.text
    assert "<b>x" not in page.html

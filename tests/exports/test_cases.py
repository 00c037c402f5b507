"""The exports in ../shared/cases each give what their expected.txt says."""

import re
from collections import Counter
from pathlib import Path

import pytest
from shop_exports import result_in

from bidlift.models.base.segments import Log
from bidlift.models.joins.history import REFUNDABLE
from bidlift.pipeline.cli import main

TOLD = {
    "daily-renamed-user": ("missing_column", "user_id is missing from 'bids-2.csv'"),
    "date-only-orders": ("ambiguous_times", "dates alone"),
    "mixed-event-types": ("mixed_events", "'event_type' holds several kinds.*conversion_filter"),
    "no-wins-at-all": ("no_wins", "None of the 1,200 bids"),
    "override-never-applies": ("campaign_names", r"\[campaigns.Shoes\] matches no campaign"),
    "price-macro": ("odd_prices", "No win has a price that can be read.*spend is unknown"),
    "shared-auction-id": ("shared_auction_id", r"share an auction_id.*=auction_id\+imp_id"),
    "utm-campaign-column": ("campaign_names", "83% of the orders name a campaign that no bid has"),
}
"""What a warning must say, where that is a right result."""

FIGURES = re.compile(
    r"bids (\d+) won and (\d+) lost, spend ([\d.]+); conversions (\d+) attributed.*?"
    r"worth ([\d,.]+) in all(?:, and (\d+) unattributed)?"
)


@pytest.fixture
def run_in(tmp_path, monkeypatch, capsys):
    """Gives a folder's result, what was printed, and the value of the attributed conversions."""
    worth, append = Counter(), Log.append

    def add_up(log, state, rows, *rest):
        worth[Path.cwd()] += rows.value.sum() if log is REFUNDABLE else 0
        append(log, state, rows, *rest)

    def run(folder):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        monkeypatch.chdir(folder)
        worth.clear()
        assert main(["run", "--config", "config.toml", "--shards", "2", "--out", str(out)]) == 0
        return result_in(out), " ".join(capsys.readouterr().out.split()), worth.total()

    monkeypatch.setattr(Log, "append", add_up)
    return run


def assert_has_the_figures(result, worth, expected):
    won, lost, spend, attributed, value, unattributed = FIGURES.search(expected).groups("0")
    bids, orders = result.ledger["bids"], result.ledger["conversions"]
    assert (bids["won"], bids["lost"]) == (int(won), int(lost))
    assert sum(row[4] for row in result.rows.values()) == pytest.approx(float(spend))
    assert (orders["attributed"], orders.get("unattributed", 0)) == (
        int(attributed),
        int(unattributed),
    )
    assert worth == pytest.approx(float(value.replace(",", "")), abs=0.01)
    assert not result.warnings


@pytest.mark.slow
def test_every_case_gives_its_expected_result(shared_data, run_in, subtests):
    cases = sorted(path.parent for path in (shared_data.parent / "cases").glob("*/expected.txt"))
    assert len(cases) >= 30
    known = {}
    for case in cases:
        with subtests.test(case.name):
            expected = (case / "expected.txt").read_text()
            folder = case / "clean" if (case / "clean").exists() else case.parent / "clean"
            clean, _, clean_worth = known[folder] = known.get(folder) or run_in(folder)
            assert_has_the_figures(clean, clean_worth, expected)
            result, printed, worth = run_in(case)
            if case.name in TOLD:
                warning, words = TOLD[case.name]
                assert "exit status 2 or a warning" in expected
                assert warning in result.warnings and re.search(words, printed)
                continue
            assert_has_the_figures(result, worth, expected)
            share = int(re.search(r"lift within (\d+)%", expected)[1]) / 100
            lifts = ({name: row[0] for name, row in one.rows.items()} for one in (result, clean))
            assert next(lifts) == pytest.approx(next(lifts), rel=share)

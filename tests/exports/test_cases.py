"""The exports in ../shared/cases and ../shared/field each give what their expected.txt says."""

import re
from collections import Counter
from pathlib import Path

import pytest
from shop_exports import result_in

from bidlift.models.base.segments import Log
from bidlift.models.joins.history import REFUNDABLE
from bidlift.pipeline.cli import main

STOPS = {
    "daily-renamed-user": "user_id is missing from 'bids-2.csv'",
    "date-only-orders": "dates alone",
    "mixed-event-types": "'event_type' holds several kinds.*conversion_filter",
    "no-wins-at-all": "None of the 1,200 bids",
    "override-never-applies": r"\[campaigns.Shoes\] matches no campaign",
    "price-macro": "No win has a price that can be read.*spend is unknown",
    "shared-auction-id": r"share an auction_id.*=auction_id\+imp_id",
    "utm-campaign-column": "83% of the orders name a campaign that no bid has",
}
"""What a stop must say, where that is a right result."""

FIGURES = re.compile(
    r"bids (\d+) won and (\d+) lost, spend ([\d.]+); conversions (\d+) attributed.*?"
    r"worth ([\d,.]+) in all(?:, and (\d+) unattributed)?"
)


@pytest.fixture
def run_in(tmp_path, monkeypatch, capsys):
    """Gives a folder's result and the value of its attributed conversions, or why it stopped."""
    worth, append = Counter(), Log.append

    def add_up(log, state, rows, *rest):
        worth[Path.cwd()] += rows.value.sum() if log is REFUNDABLE else 0
        append(log, state, rows, *rest)

    def run(folder, status=0, *more):
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        monkeypatch.chdir(folder)
        worth.clear()
        flags = "--config", "config.toml", "--shards", "2", "--out", str(out)
        assert main(["run", *flags, *more]) == status
        return capsys.readouterr().err if status else (result_in(out), worth.total())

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
            clean, clean_worth = known[folder] = known.get(folder) or run_in(folder)
            assert_has_the_figures(clean, clean_worth, expected)
            if case.name in STOPS:
                assert "exit status 2" in expected and re.search(STOPS[case.name], run_in(case, 2))
                continue
            result, worth = run_in(case)
            assert_has_the_figures(result, worth, expected)
            share = int(re.search(r"lift within (\d+)%", expected)[1]) / 100
            lifts = ({name: row[0] for name, row in one.rows.items()} for one in (result, clean))
            assert next(lifts) == pytest.approx(next(lifts), rel=share)


FIELD_STOPS = {
    "holdout-by-device": "in some auctions",
    "holdout-ratio-mismatch": "far more users",
    "losses-sampled": "lost bids are a sample",
    "multi-imp": "a line holds several bids.*only the first is read",
    "wall-clock-epoch": "conversion_timezone does not apply to epoch times",
}
SPREAD = "auction_id=request.id+request.imp.*.id,context=request.imp.*.tagid,time=logged_at"
WAYS_PAST = {
    "multi-imp": f"--bid_columns={SPREAD},user_id=request.user.buyeruid,"
    "bid=response.seatbid.*.bid.*.price",
    "wall-clock-epoch": "--time_format=%s",
}


@pytest.mark.slow
def test_every_field_case_gives_the_clean_result_or_its_stop(shared_data, run_in, subtests):
    cases = sorted(path.parent for path in (shared_data.parent / "field").glob("*/expected.txt"))
    assert len(cases) >= 9
    for case in cases:
        with subtests.test(case.name):
            if case.name in FIELD_STOPS:
                assert re.search(FIELD_STOPS[case.name], run_in(case, 2))
            if case.name in FIELD_STOPS.keys() - WAYS_PAST.keys():
                continue
            result, worth = run_in(case, 0, *filter(None, [WAYS_PAST.get(case.name)]))
            own = case / "clean" if (case / "clean").exists() else case.parent / "clean"
            clean, clean_worth = run_in(own)
            assert (result.rows, result.warnings) == (clean.rows, clean.warnings)
            assert worth == pytest.approx(clean_worth)

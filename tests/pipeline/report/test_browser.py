import os

import pytest
from browser import BROWSER, visit
from out_folders import bid_row, statement, write_folder

from bidlift.pipeline.report import write_report

HOSTILE = '<img src=x onerror="document.body.remove()">'
STEPS = """
const seen = () => [...document.querySelectorAll("tbody tr")].filter((row) => row.offsetHeight);
const state = () => [seen().length, seen()[0]?.cells[0].textContent];
const sort = (name) =>
  [...document.querySelectorAll("thead button")].find((one) => one.textContent === name).click();
const find = (text) => {
  const search = document.querySelector(".search");
  search.value = text;
  search.dispatchEvent(new Event("input"));
};
const notes = { opened: state() };
document.querySelector(".more button").click();
notes.more = state();
for (const name of ["Gain a day", "Lift", "Recent bid", "Context"]) {
  sort(name);
  notes[name] = state()[1];
}
for (const text of ["SITE-7654", "<img", "nowhere"]) {
  find(text);
  notes[text] = state();
}
notes.status = document.querySelector("[role=status]").textContent;
notes.images = document.images.length;
notes.fetched = performance.getEntriesByType("resource").length;
find("");
notes.fits = document.documentElement.scrollWidth <= innerWidth;
return notes;
"""


@pytest.mark.slow
def test_ten_thousand_contexts_can_be_paged_sorted_and_searched(tmp_path):
    if not BROWSER:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium on PATH")
    rows = [bid_row(f"site-{n}", lift=n % 5000 + n / 1e4, auctions=n + 1) for n in range(10_000)]
    rows += [bid_row("best", 7e3), bid_row(HOSTILE)]
    changes = [(f"site-{n}", abs(n - 6000.0), 0.0, 2000.0 - n) for n in range(10_000)]
    changes += [("best", 1.0, 0.0, -9000.0), (HOSTILE, 1.0, 0.0, -9001.0)]
    write_report(write_folder(tmp_path, rows, statements=[statement(changes=changes)]))
    assert visit(tmp_path / "report.html", STEPS, width=500) == {
        "opened": [30, "site-0"],
        "more": [130, "site-0"],
        "Gain a day": HOSTILE,
        "Lift": "best",
        "Recent bid": "site-0",
        "Context": HOSTILE,
        "SITE-7654": [1, "site-7654"],
        "<img": [1, HOSTILE],
        "nowhere": [0, None],
        "status": "No context matches.",
        "images": 0,
        "fetched": 0,
        "fits": True,
    }

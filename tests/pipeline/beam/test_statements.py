"""campaigns.csv and response.csv, as the graph writes them."""

import csv

import pytest
from logs import DAY, HOUR, START, awkward_log, bid, conversion, learn, rules, run, win, write_log
from streams import StreamingJob, messages_of, stream_settings

from bidlift.pipeline.storage.statements import write_statements

LOG, END = awkward_log(3, rules(), auctions=300), 14 * HOUR
SHEETS = "campaigns.csv", "response.csv"


def sheet(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def figures(path, *names):
    rows = sheet(path)
    return [float(row[name] or "nan") for row in rows for name in names or list(row)[1:-1]]


def test_graph_writes_the_contracts_columns_with_the_learners_figures(tmp_path):
    formats = {"x": {"auction": "first_price", "margin": 0.5}}
    flags = (
        "--shards",
        1,
        "--as_of",
        START + END,
        "--campaigns",
        str(formats).replace("'", '"'),
    )
    assert run(*write_log(tmp_path, LOG), *flags, out=tmp_path / "out") == 0
    learner, _ = learn(rules(shards=1, campaigns=formats), *LOG, until=END, steps=14)
    write_statements(str(tmp_path), [learner.statements[name] for name in "xy"])
    for name in SHEETS:
        ours = figures(tmp_path / "out" / name)
        assert ours == pytest.approx(figures(tmp_path / name), rel=1e-5, abs=1e-9, nan_ok=True)

    ranged = "incremental_orders", "incremental_revenue", "incremental_profit", "iroas"
    ends = [name + end for name in ranged for end in ("", "_low", "_high")]
    last = "cost_per_incremental_order", "last_touch_revenue"
    assert list(sheet(tmp_path / "out/campaigns.csv")[0]) == [
        "campaign",
        "spend",
        "wins",
        *ends,
        *last,
    ]
    assert {0.5, 1} < set(figures(tmp_path / "out/response.csv", "multiplier"))


@pytest.mark.slow
def test_stream_and_daily_runs_end_in_the_figures_of_one_replay(tmp_path):
    flags = write_log(tmp_path, LOG)
    assert run(*flags, "--as_of", START + END, out=tmp_path / "once") == 0
    for start, end in (-DAY, 5 * HOUR + 1000), (5 * HOUR + 1000, END):
        part = [[one for one in events if start < one["time"] - START <= end] for events in LOG]
        saved = "--checkpoint", tmp_path / "days", "--as_of", START + end
        assert run(*write_log(tmp_path / "part", part), *saved, out=tmp_path / "daily") == 0
    StreamingJob(stream_settings(tmp_path), messages_of(LOG), launched=END).read(END)
    once = tmp_path / "once"
    for other in tmp_path / "daily", tmp_path / "out":
        assert figures(other / SHEETS[0]) == pytest.approx(figures(once / SHEETS[0]), rel=1e-5)
        assert figures(other / SHEETS[1]) == pytest.approx(
            figures(once / SHEETS[1]), rel=1e-3, nan_ok=True
        )


def test_name_stays_text_and_a_loss_stays_a_number(tmp_path):
    name = '=HYPERLINK("x"),\n1'
    log = (
        [bid("a", 0, campaign=name), bid("b", 0, "v", campaign=name)],
        [win("a", 5)],
        [conversion("v", HOUR)],
    )
    assert run(*write_log(tmp_path, log), "--as_of", START + DAY, out=tmp_path) == 0
    assert {row["campaign"] for one in SHEETS for row in sheet(tmp_path / one)} == {f"'{name}"}
    assert figures(tmp_path / "campaigns.csv", "incremental_profit")[0] < 0


def test_lines_that_come_in_a_later_round_add_revenue_and_no_orders(tmp_path):
    bids = [bid(f"a{n}", n, f"u{n}") for n in range(200)]
    flags = write_log(tmp_path, (bids, [win(f"a{n}", n) for n in range(0, 200, 2)], []))
    rows = [
        f"u{n},{START + hour * HOUR},o{n},{hour},10" for n in range(0, 40, 2) for hour in (1, 2)
    ]
    (tmp_path / "conversions.csv").write_text(
        "\n".join(["user_id,time,conversion_id,line_id,value", *rows])
    )
    assert run(*flags, "--as_of", START + DAY, out=tmp_path) == 0
    found = figures(tmp_path / "campaigns.csv", "incremental_orders", "incremental_revenue")
    assert found == pytest.approx([20, 400], rel=0.01)

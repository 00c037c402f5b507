"""campaigns.csv, response.csv and frequency.csv, as the graph writes them."""

import csv
import json
import random
from itertools import pairwise

import pytest
from logs import (
    DAY,
    HOUR,
    MINUTE,
    START,
    awkward_log,
    bid,
    conversion,
    learn,
    lines,
    rules,
    run,
    win,
    write_log,
)
from streams import StreamingJob, messages_of, stream_settings

from bidlift.pipeline.storage.statements import write_statements

LOG, END = awkward_log(3, rules(), auctions=300), 14 * HOUR
SHEETS = "campaigns.csv", "response.csv", "frequency.csv"
WORDS = "campaign", "basis", "beyond_prices_seen"


def sheet(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def figures(path, *names):
    rows = sheet(path)
    names = names or [name for name in rows[0] if name not in WORDS]
    return [float(row[name] or "nan") for row in rows for name in names]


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
    last = "cost_per_incremental_order", "last_touch_revenue", "basis"
    assert list(sheet(tmp_path / "out/campaigns.csv")[0]) == [
        "campaign",
        "spend",
        "wins",
        *ends,
        *last,
    ]
    assert {0.5, 1} < set(figures(tmp_path / "out/response.csv", "multiplier"))


@pytest.mark.slow
@pytest.mark.parametrize("budgets", ["", "x", "xy"], ids=lambda names: f"budgets: {names}")
def test_stream_and_daily_runs_end_in_the_figures_of_one_replay(budgets, tmp_path):
    """The two campaigns share their users. A budget's plan builds on every round before it."""
    campaigns = {name: {"daily_budget": 60} for name in budgets}
    own, flags = f"--campaigns={json.dumps(campaigns)}", write_log(tmp_path, LOG)
    assert run(*flags, own, "--as_of", START + END, out=tmp_path / "once") == 0
    for start, end in pairwise([-DAY, 2 * HOUR, 5 * HOUR + 1000, END]):
        part = [[one for one in events if start < one["time"] - START <= end] for events in LOG]
        saved = own, "--checkpoint", tmp_path / "days", "--as_of", START + end
        assert run(*write_log(tmp_path / "part", part), *saved, out=tmp_path / "daily") == 0
    settings = stream_settings(tmp_path, campaigns=campaigns)
    StreamingJob(settings, messages_of(LOG), launched=END).read(END)
    for other in tmp_path / "daily", tmp_path / "out":
        for name, tolerance in zip(SHEETS, (1e-5, 1e-3, 1e-5), strict=True):
            expected = figures(tmp_path / "once" / name)
            assert figures(other / name) == pytest.approx(expected, rel=tolerance, nan_ok=True)
        ours, expected = bids_in(other), bids_in(tmp_path / "once")
        assert {key: ours[key] for key in expected} == pytest.approx(expected, rel=1e-3)


def bids_in(out):
    """Every round's that has a table, with its lift and its pace."""
    return {
        (row["time"], row["campaign"], row["context"], name): row[name]
        for log, names in (("bid_tables", ["bid"]), ("lifts", ["lift", "pace"]))
        for row in lines(out / f"{log}.jsonl")
        for name in names
    }


def test_name_stays_text_and_a_loss_stays_a_number(tmp_path):
    name = '=HYPERLINK("x"),\n1'
    log = (
        [bid("a", 0, campaign=name), bid("b", 0, "v", campaign=name)],
        [win("a", 5)],
        [conversion("v", HOUR)],
    )
    assert run(*write_log(tmp_path, log), "--as_of", START + DAY, out=tmp_path) == 0
    assert {row["campaign"] for one in SHEETS for row in sheet(tmp_path / one)} == {f"'{name}"}
    assert figures(tmp_path / "frequency.csv", "frequency", "wins") == [0, 1, 1, 0, 2, 0]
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
    # No loser buys, so there is no baseline, and the figures are half of 20 orders worth 400.
    assert found == pytest.approx([10, 200], rel=0.01)


def shop(holdout=False, has_losses=True):
    """1,500 users meet four auctions, an hour apart. Only a user's first win brings orders."""
    rng, log = random.Random(0), ([], [], [])
    for user in range(1500):
        name, is_held_out, wins = f"u{user}", holdout and user % 5 == 0, 0
        for at in range(user * 1000, 4 * HOUR, HOUR):
            won = rng.random() < 0.5 and not is_held_out
            if won or has_losses:
                log[0].append(bid(f"{name}-{at}", at, name, holdout=is_held_out))
            if won:
                log[1].append(win(f"{name}-{at}", at))
            if rng.random() < 0.05 + 0.5 * (won and not wins):
                log[2].append(conversion(name, at + 5 * MINUTE))
            wins += won
    return log


def test_frequency_sheet_has_each_impressions_own_effect(tmp_path):
    assert run(*write_log(tmp_path, log := shop()), "--as_of", START + DAY, out=tmp_path) == 0
    path = tmp_path / "frequency.csv"
    assert path.read_text().splitlines()[0] == "campaign,frequency,wins,lift,lift_low,lift_high"
    assert figures(path, "frequency") == [0, 1, 2, 3]
    assert sum(figures(path, "wins")) == len(log[1])
    assert figures(path, "lift")[:2] == pytest.approx([5, 0], abs=0.75)
    assert figures(path, "lift_low")[0] > figures(path, "lift_high")[1]


@pytest.mark.parametrize(
    ("log", "until", "basis", "blank"),
    [
        ({}, DAY, "lost_auctions", []),
        ({"holdout": True}, DAY, "experiment", []),
        ({"has_losses": False}, DAY, "none", ["low"]),
        ({}, 2 * HOUR, "lost_auctions", ["high"]),
    ],
)
def test_basis_and_blank_bounds_say_what_the_logs_cannot(log, until, basis, blank, tmp_path):
    flags = "--as_of", START + until, "--holdout", 0.2 * ("holdout" in log)
    assert run(*write_log(tmp_path, shop(**log)), *flags, out=tmp_path) == 0
    [row], first = sheet(tmp_path / "campaigns.csv"), sheet(tmp_path / "frequency.csv")[0]
    assert row["basis"] == basis
    for name in "incremental_revenue", "iroas":
        assert [end for end in ("low", "high") if not row[f"{name}_{end}"]] == blank
    # With no baseline, nothing tells one frequency's effect from another's.
    assert bool(first["lift"]) == bool(first["lift_low"]) == (basis != "none")
    assert bool(first["lift_high"]) == (not blank)

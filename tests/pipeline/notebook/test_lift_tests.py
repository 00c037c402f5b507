"""Each kind of experiment, sound and broken, from files to a verdict or a stop."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lift_tests import DAYS, SETTINGS, Shop, holds_the_truth, impressions
from logs import DAY, START

from bidlift.messages import InputError
from bidlift.pipeline import learn
from bidlift.pipeline.cli import main

SHOP = Shop.of()
OUT = SHOP.coin < 0.2
FLAGGED = OUT[SHOP.user]


def ghost_log(held_out=FLAGGED):
    """One table of impressions and ghost wins, each with its price."""
    bids, _, orders = SHOP.logs(held_out)
    return bids.assign(bid=1.5, price=SHOP.rival)[SHOP.rival < 1.5], orders


def campaign(result):
    return result.campaigns.to_pylist()[0]


def test_holdout_corrects_the_lost_auctions_and_the_report_says_what_it_cost(tmp_path):
    result = learn(*SHOP.logs(FLAGGED), **SETTINGS, holdout=0.2, out=tmp_path)
    assert holds_the_truth(result, 0.25) and campaign(result)["basis"] == "experiment"
    forgone = (FLAGGED & (SHOP.rival < 1.5)).sum()
    page = (tmp_path / "report.html").read_text()
    said = page.partition("of profit: about ")[2].partition(" wins")[0]
    assert int(said.replace(",", "")) == pytest.approx(forgone, rel=0.05)
    assert "set holdout" not in page.lower()


@pytest.mark.parametrize("ghosts_have_notices", [False, True])
def test_ghost_wins_give_the_lift_and_are_neither_wins_nor_spend(ghosts_have_notices):
    log, orders = ghost_log()
    real = log[~log.holdout]
    result = learn(log, log if ghosts_have_notices else real, orders, **SETTINGS)
    row = campaign(result)
    assert (row["wins"], row["spend"]) == (len(real), pytest.approx(real.price.sum()))
    assert [result.ledger["bids"][fate] for fate in ("won", "lost")] == [
        len(real),
        log.holdout.sum(),
    ]
    assert holds_the_truth(result, 0.2) and row["basis"] == "experiment" and not result.warnings


def test_ghosts_leave_the_ledgers_wins_once_though_a_run_ends_within_a_round(tmp_path):
    log, orders = ghost_log()
    for as_of in START + 5 * DAY // 2, START + 2 * DAYS * DAY:
        settings = SETTINGS | {"as_of": as_of, "checkpoint": tmp_path}
        result = learn(log, log, orders, **settings)
        assert result.ledger["bids"]["won"] == campaign(result)["wins"]
    assert result.ledger["bids"]["won"] == (~log.holdout).sum()


def test_manual_takes_a_dsps_export_to_a_verdict(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[3] / "docs" / "lift-tests.md").read_text()
    header, command = re.findall(r"```text\n(.*)|```sh\nbidlift ([^`]*)", page)
    log, orders = ghost_log()
    log = log.assign(bid=1500, price=(1000 * log.price).where(~log.holdout))
    log = log.assign(holdout=np.where(log.holdout, "control", "test"))
    fields = ["auction_id", "time", "user_id", "context", "bid", "price", "holdout"]
    monkeypatch.chdir(tmp_path)
    log[fields].to_csv("lift_test.csv", header=header[0].split(","), index=False)
    orders.to_csv("orders.csv", index=False)
    assert main(shlex.split(command[1].replace("\\\n", ""))) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("The campaign paid") and "Warning" not in printed


def test_list_beside_impressions_gives_the_difference_in_users_means_for_each_win():
    bids, wins, orders = impressions(*SHOP.logs(FLAGGED))
    result = learn(bids, wins, orders, assignments=SHOP.listed(OUT), **SETTINGS)
    later = orders[orders.time > START]
    spend = np.bincount(later.user_id.str[1:].astype(int), later.value, len(OUT))
    plain = (spend[~OUT].mean() - spend[OUT].mean()) * (~OUT).sum()
    assert campaign(result)["incremental_revenue"] == pytest.approx(plain, rel=0.03)
    assert holds_the_truth(result, 0.25) and not result.warnings
    assert set(result.table["holdout"].to_pylist()) == {0}


def test_list_counts_the_orders_still_to_come_where_they_come_evenly_like_the_background():
    """An eighth of them fall after the logs' end. The same wins cause the same orders in both."""
    delays = np.random.default_rng(3).integers(2 * DAY, size=len(FLAGGED))
    settings = SETTINGS | {"assignments": SHOP.listed(OUT), "as_of": START + DAYS * DAY}
    at_once, slowly = (
        campaign(learn(*impressions(*SHOP.logs(FLAGGED, delays=own)), **settings))
        for own in (1000, delays)
    )
    assert slowly["incremental_revenue"] == pytest.approx(at_once["incremental_revenue"], rel=0.04)


def test_list_takes_a_mapping_and_any_spelling_of_its_ids_and_goes_on_daily(tmp_path):
    def as_uuids(frame, spell):
        digits = frame.user_id.str[1:].astype(int).map("abcdef00-0000-4000-8000-{:012x}".format)
        return frame.assign(user_id=digits.map(spell))

    bids, wins, orders = impressions(*SHOP.logs(FLAGGED))
    logs = as_uuids(bids, str), wins, as_uuids(orders, str)
    listed = as_uuids(SHOP.listed(OUT), str.upper).assign(holdout=np.where(OUT, "Y", "N"))
    listed.set_axis(["Device", "In control"], axis=1).to_csv(tmp_path / "list.csv", sep=";")
    settings = SETTINGS | {"assignments": tmp_path / "list.csv"}
    settings |= {"assignment_columns": "user_id=Device,holdout=In control"}
    whole = learn(*logs, **settings, as_of=START + DAYS * DAY)
    for since, until in (-DAYS, 3), (3, DAYS):
        part = (one[one.time.between(START + since * DAY + 1, START + until * DAY)] for one in logs)
        daily = learn(*part, **settings, checkpoint=tmp_path / "saved", as_of=START + until * DAY)
    assert holds_the_truth(whole, 0.25)
    for name in "wins", "incremental_revenue", "incremental_revenue_low":
        assert campaign(daily)[name] == pytest.approx(campaign(whole)[name], rel=0.005)


def test_listed_user_counts_from_their_own_time():
    joined = (SHOP.lot * 4 * DAY).astype(int)
    bids, wins, orders = impressions(*SHOP.logs(FLAGGED & (SHOP.time >= joined[SHOP.user])))
    listed = SHOP.listed(OUT).assign(time=START + joined)
    assert holds_the_truth(learn(bids, wins, orders, assignments=listed, **SETTINGS), 0.3)
    with pytest.raises(InputError, match="held-out users were won"):
        learn(bids, wins, orders, assignments=listed.drop(columns="time"), **SETTINGS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda one: pd.concat([one, one[:99].assign(holdout=~OUT[:99])]), "99 users in both arms"),
        (lambda one: one[one.holdout], "must list both arms"),
        (lambda one: one.astype(str).replace("True", "B"), "neither true nor false"),
        (lambda one: one.drop(columns="holdout"), "no column for holdout"),
        (lambda one: one.assign(holdout=~OUT), "held-out users were won"),
        (lambda one: one.assign(user_id="x" + one.user_id), "has none of the users"),
    ],
)
def test_broken_list_stops_the_run(change, message):
    with pytest.raises(InputError, match=message):
        learn(*impressions(*SHOP.logs(FLAGGED)), assignments=change(SHOP.listed(OUT)), **SETTINGS)


def test_list_that_held_out_the_loyal_stops_the_run():
    out = SHOP.coin < np.where(SHOP.loyal, 0.5, 0.1)
    with pytest.raises(InputError, match="before the test"):
        learn(*impressions(*SHOP.logs(out[SHOP.user])), assignments=SHOP.listed(out), **SETTINGS)


COIN = np.random.default_rng(2).random(len(FLAGGED))
BY_TABLE = SHOP.lot[SHOP.user] < 0.2
BROKEN = {
    "by auction": (COIN < 0.2, None, {}, "held out in some auctions and bid on in others"),
    "and won": (FLAGGED, FLAGGED & (COIN < 0.8), {}, "held-out users were won"),
    "too many": (SHOP.coin[SHOP.user] < 0.3, None, {"holdout": 0.2}, "far more users are flagged"),
    "too few": (SHOP.coin[SHOP.user] < 0.1, None, {"holdout": 0.2}, "far fewer users are flagged"),
    "beyond the table's": (BY_TABLE | (SHOP.coin < 0.06)[SHOP.user], None, {}, "not just those"),
}


@pytest.mark.parametrize(("flagged", "skipped", "settings", "message"), BROKEN.values(), ids=BROKEN)
def test_broken_holdout_stops_the_run_before_it_writes(
    flagged, skipped, settings, message, tmp_path
):
    with pytest.raises(InputError, match=message):
        learn(*SHOP.logs(flagged, skipped), **SETTINGS, **settings, out=tmp_path)
    assert not (tmp_path / "latest.csv").exists()


def test_holdout_that_has_more_than_its_share_of_the_loyal_stops_the_run():
    shop = Shop.of(users=12_000, auctions=72_000)
    flagged = (shop.coin < np.where(shop.loyal, 0.6, 0.2))[shop.user]
    with pytest.raises(InputError, match="before the test"):
        learn(*shop.logs(flagged), **SETTINGS)


def test_way_past_a_broken_holdout_works():
    result = learn(*SHOP.logs(COIN < 0.2), **SETTINGS, bid_filter="holdout!=true")
    assert campaign(result)["basis"] == "lost_auctions"


@pytest.mark.parametrize("settings", [{}, {"holdout": 0.05}], ids=["unset", "set anew"])
def test_users_who_change_arms_with_the_tables_share_are_no_fault(settings):
    shares = np.array([0, 0, 0.2, 0.1, 0.2, 0.1, 0.2, 0.3, 0.2])[(SHOP.time + DAY // 8) // DAY]
    result = learn(*SHOP.logs(SHOP.lot[SHOP.user] < shares), **SETTINGS, **settings)
    assert holds_the_truth(result, 0.35)


def test_own_share_that_only_falls_is_no_fault():
    shares = np.array([0.3, 0.3, 0.3, 0.2, 0.2, 0.1, 0.1, 0.1])[SHOP.time // DAY]
    assert holds_the_truth(learn(*SHOP.logs(SHOP.coin[SHOP.user] < shares), **SETTINGS), 0.3)


@pytest.mark.parametrize(
    ("settings", "share"),
    [({}, 0.2), ({"holdout": 0.07}, 0.07), ({"holdout": 0}, 0), ({"join_on": "auction_id"}, 0)],
)
def test_each_row_states_the_share_and_a_bidder_who_ignores_it_gets_no_warning(settings, share):
    bids, wins, orders = SHOP.logs(FLAGGED & False)
    last = bids.set_index("user_id")[["auction_id", "time"]].sort_values("time").reset_index()
    orders = pd.merge_asof(orders.sort_values("time"), last, on="time", by="user_id")
    result = learn(bids, wins, orders, **SETTINGS, **settings)
    assert set(result.table["holdout"].to_pylist()) == {share}
    assert "broken_experiment" not in result.warnings


@pytest.mark.parametrize(
    ("case", "message"),
    [("holdout-by-device", "in some auctions"), ("holdout-ratio-mismatch", "far more users")],
)
def test_field_export_stops_and_its_clean_twin_gives_the_truth(
    case, message, shared_data, capsys, monkeypatch, tmp_path
):
    monkeypatch.chdir(shared_data.parent / "field" / case)
    assert main(["run", "--config", "config.toml", "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    monkeypatch.chdir("clean")
    assert main(["run", "--config", "config.toml", "--out", str(tmp_path)]) == 0
    row = pd.read_csv(tmp_path / "campaigns.csv").iloc[0]
    assert row.incremental_revenue_low < 10 * row.wins < row.incremental_revenue_high

"""What warehouses, change feeds and exchanges write gives the plain logs' table, or a stop."""

import json
import subprocess
import sys
from datetime import datetime

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake
from deployments import program
from event_files import as_parquet, read, receive
from pyiceberg.catalog.sql import SqlCatalog
from shop_exports import BIDS, ORDERS, WINS, as_json_lines, at, flags_for, result_in, run_command

from bidlift.pipeline.cli import main

GONE = [order | {"conversion_id": f"gone-{n}", "value": 99.0} for n, order in enumerate(ORDERS[:9])]
SPREAD = "auction_id=id+imp.*.id,context=imp.*.tagid,bid=seatbid.*.bid.*.price"
NOTICES = [win | {"auction_id": f"{win['auction_id']}+{win['auction_id']}"} for win in WINS]


def request_of(bid):
    """It has an impression with no bid first, and its bid in a second seat."""
    own = {"id": bid["auction_id"], "tagid": bid["context"]}
    seats = [{"bid": [{"impid": bid["auction_id"], "price": bid["bid"]}]}]
    request = {"id": bid["auction_id"], "time": bid["time"], "user_id": bid["user_id"]}
    return request | {"imp": [{"id": "unbid", "tagid": "footer"}, own], "seatbid": seats}


def test_each_bid_of_a_request_is_a_row_beside_the_impression_that_it_names():
    imps = [{"id": name, "tagid": f"tag {name}"} for name in "abc"]
    seats = [{"bid": [{"impid": "c", "price": 3}, {"impid": "a", "price": 1}]}]
    seats.append({"bid": [{"impid": "b", "price": 2}, {"impid": "z", "price": 9}]})
    requests = [{"id": "r", "time": at(0), "imp": imps, "seatbid": seats}] * 2
    text = as_json_lines(requests).encode()
    parquet = as_parquet(pa.Table.from_pylist(requests))
    arrival = int(datetime.fromisoformat(at(1)).timestamp() * 1000)
    for result in (
        read(text, columns=SPREAD),
        read(parquet, columns=SPREAD),
        receive([text], columns=SPREAD, arrival=arrival),
    ):
        found = list(zip(result["auction_id"], result["context"], result["bid"], strict=True))
        assert found == [("r+c", "tag c", 3), ("r+a", "tag a", 1), ("r+b", "tag b", 2)] * 2
        assert (result.positions, result.reasons) == ([1] * 3 + [2] * 3, ["context is missing"] * 2)


def test_position_that_would_misread_a_request_stops_and_a_star_reads_it(refusal, run, plain):
    logs = {"bids": as_json_lines(map(request_of, BIDS)), "wins": NOTICES}
    assert "imp.*" in refusal(**logs, bid_columns=SPREAD.replace("*", "0"))
    result = run(**logs, bid_columns=SPREAD)
    assert (result.ledger, result.told) == (plain.ledger, "")


@pytest.mark.parametrize("form", ["csv", "json", "parquet"])
def test_path_reaches_into_json_text_and_finds_its_currency(as_plain, form):
    rows = [
        {name: order[name] for name in ("conversion_id", "time", "user_id")}
        | {"props": json.dumps({"cart": [{"total": order["value"] / 2}], "$currency": "EUR"})}
        for order in ORDERS
    ]
    data = {
        "csv": rows,
        "json": as_json_lines(rows),
        "parquet": as_parquet(pa.Table.from_pylist(rows)),
    }
    as_plain(
        conversions=data[form],
        conversion_columns="value=props.cart.0.total",
        currency="USD",
        exchange_rates="EUR=2",
    )


def delta_table(folder):
    write_deltalake(folder, pa.Table.from_pylist([*ORDERS[:9], *GONE]))
    write_deltalake(folder, pa.Table.from_pylist(ORDERS[9:]), mode="append")
    DeltaTable(folder).delete("value = 99")
    DeltaTable(folder).create_checkpoint()
    return folder


def iceberg_table(folder):
    folder.mkdir()
    catalog = SqlCatalog("own", uri=f"sqlite:///{folder}/catalog.db", warehouse=f"file://{folder}")
    catalog.create_namespace("shop")
    rows = pa.Table.from_pylist([*ORDERS, *GONE])
    table = catalog.create_table("shop.orders", rows.schema)
    table.append(rows)
    table.delete("value = 99")
    return table.location().removeprefix("file://")


@pytest.mark.parametrize("write", [delta_table, iceberg_table])
def test_tables_log_decides_which_rows_count(write, tmp_path, plain, capsys, monkeypatch):
    folder = write(tmp_path / "lake")
    out, flags = flags_for(tmp_path)
    # In a process of its own, where pandas and Google's libraries are left out.
    subprocess.run([program("bidlift"), "run", *flags, f"--conversions={folder}"], check=True)
    assert result_in(out).ledger == plain.ledger
    assert main(["run", *flags, f"--conversions={folder}/**/*.parquet"]) == 0
    assert result_in(out).ledger == plain.ledger
    one = next((tmp_path / "lake").glob("**/*0-*.parquet"))
    assert main(["run", *flags, f"--conversions={one}"]) == 2
    assert f"Give its folder, {folder}," in capsys.readouterr().err
    for name in "deltalake", "pyiceberg.table":
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["run", *flags, f"--conversions={folder}"]) == 2
    assert "extra `lakes`" in capsys.readouterr().err


def envelope(op, order):
    key = {"conversion_id": order["conversion_id"]}
    return {"op": op, "before": key if op == "d" else None, "after": None if op == "d" else order}


AFTER = ",".join(f"{name}=after.{name}" for name in ORDERS[0])
INSERTS = [order | {"Op": "I"} for order in [*ORDERS, *GONE]]
FEEDS = {
    "in full": ([*INSERTS, *(order | {"Op": "D"} for order in GONE)], ""),
    "by key": (
        [*INSERTS, *({"conversion_id": one["conversion_id"], "Op": "D"} for one in GONE)],
        "",
    ),
    "flagged": ([*ORDERS, *GONE, *(one | {"__deleted": "true"} for one in GONE)], ""),
    "inserted again": ([*(order | {"Op": "D"} for order in ORDERS), *INSERTS[: len(ORDERS)]], ""),
    "in envelopes, and in a file of their own": (
        {
            "a": as_json_lines(envelope("c", order) for order in [*ORDERS, *GONE]),
            "b": as_json_lines(one for order in GONE for one in (envelope("d", order), None)),
        },
        AFTER,
    ),
}


@pytest.mark.parametrize(("feed", "columns"), FEEDS.values(), ids=FEEDS)
def test_order_that_a_change_feed_deletes_is_taken_back(as_plain, feed, columns):
    as_plain(conversions=feed, conversion_columns=columns)


@pytest.mark.parametrize("change", [{"line_id": "1"}, {"conversion_id": ""}])
def test_delete_that_may_be_of_one_line_or_names_no_order_stops(refusal, change):
    feed = [*INSERTS, *(order | {"Op": "D"} for order in GONE)]
    assert "deleted by a row" in refusal(conversions=[row | change for row in feed])


def test_delete_waits_for_an_order_that_is_kept_for_the_next_run(tmp_path, plain):
    later = [order | {"time": at(24 * 30)} for order in GONE[:2]]
    feed = [*ORDERS, *later, *(order | {"op": "d"} for order in later)]
    own = {"checkpoint": tmp_path / "saved", "out": tmp_path / "out"}
    assert main(["run", *flags_for(tmp_path, conversions=feed, as_of="", **own)[1]]) == 0
    assert main(["run", *flags_for(tmp_path, **own, as_of="2026-04-01")[1]]) == 0
    orders = result_in(own["out"]).ledger["conversions"]
    assert orders["attributed"] == len(ORDERS) and not {"pending", "unattributed"} & orders.keys()


def test_sample_of_the_bids_stops_and_a_rate_of_one_does_not(refusal, as_plain):
    won = {win["auction_id"] for win in WINS}
    rates = [bid | {"samplingRate": 1 if bid["auction_id"] in won else 10} for bid in BIDS]
    assert "lost bids are a sample" in refusal(bids=rates)
    as_plain(bids=[bid | {"sample_rate": "1.0"} for bid in BIDS])


def test_streams_own_zone_applies_to_epochs_only_when_told_and_the_general_one_never(
    refusal, as_plain
):
    def in_ms(hours):
        seconds = (datetime.fromisoformat(order["time"]).timestamp() for order in ORDERS)
        pairs = zip(ORDERS, seconds, strict=True)
        return [order | {"time": int(1000 * (own + 3600 * hours))} for order, own in pairs]

    zone = {"conversion_timezone": "Asia/Tokyo"}
    assert "time_format to '%s'" in refusal(conversions=in_ms(9), **zone)
    as_plain(conversions=in_ms(9), **zone, time_format="%s")
    as_plain(conversions=in_ms(0), timezone="Asia/Tokyo", time_format="%s")


@pytest.mark.slow
def test_filtered_bid_is_lost_but_says_nothing_of_the_rivals(tmp_path):
    """Half of the bids are blocked. The others meet a rival whom a bid of 2 beats half the time."""
    rng, count = np.random.default_rng(0), 4000
    bids = [
        BIDS[0] | {"auction_id": n, "user_id": n, "time": at(n / 100), "bid": bid}
        for n, bid in enumerate(2 * rng.lognormal(0, 0.3, count), 1)
    ]
    rivals = 2 * np.exp(0.4 * (rng.gumbel(size=count) + np.log(np.log(2))))

    def chance_at_2(code):
        reasons = [
            code if n % 2 else 102 * int(bid["bid"] < rival)
            for n, (bid, rival) in enumerate(zip(bids, rivals, strict=True))
        ]
        wins = [
            {"auction_id": bid["auction_id"], "time": bid["time"], "loss_reason": reason}
            for bid, reason in zip(bids, reasons, strict=True)
        ]
        result = run_command(tmp_path, bids=bids, wins=wins, auction="first_price")
        assert result.ledger["bids"]["won"] == reasons.count(0)
        lifts = max(tmp_path.glob("run-*")) / "out" / "lifts.jsonl"
        last = json.loads(lifts.read_text().splitlines()[-1])
        return np.interp(2, last["win_curve_bids"], last["win_curve_shares"])

    for code, chance in (204, 0.5), ("CREATIVE_FILTERED", 0.5), (102, 0.25):
        assert chance_at_2(code) == pytest.approx(chance, abs=0.04)


@pytest.mark.parametrize("path", ["time", "order.placed", "stamps.0", "by_name.placed"])
def test_times_that_python_cannot_hold_are_read_by_the_command(path, tmp_path):
    """Arrow would lend pandas' type for nanoseconds, but the command's own process has none."""
    table = pa.Table.from_pylist(ORDERS)
    kind = pa.timestamp("ns", "Asia/Tokyo")
    times = pa.array(table["time"].cast(kind).cast(pa.int64()).to_numpy() + 7, kind)
    never = pa.array([2**60] * len(times), pa.timestamp("us"))
    offsets, names = np.arange(len(times) + 1), ["placed"] * len(times)
    columns = {name: table[name] for name in table.column_names} | {
        "time": times,
        "order": pa.StructArray.from_arrays([times, never], ["placed", "expires"]),
        "stamps": pa.ListArray.from_arrays(offsets, times),
        "by_name": pa.MapArray.from_arrays(offsets, names, times),
    }
    (tmp_path / "orders.parquet").write_bytes(as_parquet(pa.table(columns)))
    out, flags = flags_for(tmp_path)
    flags += [f"--conversions={tmp_path}/orders.parquet", f"--conversion_columns=time={path}"]
    subprocess.run([program("bidlift"), "run", *flags], check=True)
    assert result_in(out) == run_command(tmp_path)

"""Times, folders, shapes, and columns that change."""

import gzip
import json
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from event_files import as_parquet
from shop_exports import BIDS, ORDERS, WINS, as_csv, as_json_lines, run_command, write

from bidlift.messages.errors import InputError
from bidlift.pipeline.storage.data_files import match_files, partition_of


def timed(rows, zone, form="%Y-%m-%d %H:%M:%S"):
    def written(time):
        return datetime.fromisoformat(time).astimezone(ZoneInfo(zone)).strftime(form)

    return [row | {"time": written(row["time"])} for row in rows]


def without(rows, *names):
    return [{key: value for key, value in row.items() if key not in names} for row in rows]


def test_each_stream_has_its_zone_but_int96_is_utc(as_plain):
    columns = {name: [bid[name] for bid in BIDS] for name in BIDS[0]}
    columns["time"] = [datetime.fromisoformat(time[:-1]) for time in columns["time"]]
    as_plain(
        bids=as_parquet(columns, use_deprecated_int96_timestamps=True),
        wins=timed(WINS, "Asia/Tokyo"),
        conversions=timed(ORDERS, "America/Denver"),
        bid_timezone="Europe/Rome",
        win_timezone="Asia/Tokyo",
        conversion_timezone="America/Denver",
    )


def test_ambiguous_letters_are_refused_until_the_zone_is_set(as_plain, refusal):
    rows = timed(ORDERS, "Asia/Shanghai", "%Y-%m-%d %H:%M:%S %Z")
    assert "CST, which could be America/Chicago or Asia/Shanghai" in refusal(conversions=rows)
    as_plain(conversions=rows, conversion_timezone="Asia/Shanghai")


@pytest.mark.parametrize(
    "form", ["%Y%m%d", "%b %d, %Y", "%Y-%m-%dT00:00:00Z", "%Y-%m-%dT00:00:00-05:00"]
)
def test_orders_with_no_time_of_day_are_told(run, form):
    result = run(conversions=timed(ORDERS, "UTC", form), conversion_timezone="Asia/Kolkata")
    assert "ambiguous_times" in result.warnings


def test_parts_of_a_folders_paths_are_columns_in_every_format(as_plain):
    news, games = (without(BIDS[n::2], "context") for n in range(2))
    folder = {
        "env=live/site=new%73/part-0.csv.gz": gzip.compress(as_csv(news).encode()),
        "env=live/site=games/part-0": as_json_lines(games[:9]),
        "env=live/site=games/part-1": as_parquet(
            {k: [row[k] for row in games[9:]] for k in games[0]}
        ),
        "env=live/site=games/part-2": "",
        "env=test/site=news/part-0.csv": news[:5],
        "_SUCCESS": "done",
    }
    ledger = as_plain(bids=folder, bid_columns="context=site", bid_filter="env=live")
    assert ledger["bids"]["filtered"] == 5


CLUTTER = ["_SUCCESS", ".a.crc", "a.csv.md5", "_temporary/0/a", "x_$folder$", "manifest", ".hid/a"]


@pytest.mark.parametrize("pattern", ["", "/", "/*", "/**", "/d*=1/"])
def test_folder_or_pattern_finds_the_data_files_alone(tmp_path, pattern):
    folder = tmp_path / ".logs"
    write(folder, dict.fromkeys(["day=1/_h=2/a.csv", *(f"day=1/{name}" for name in CLUTTER)], "x"))
    found = match_files(f"{folder}{pattern}", "bids")
    assert found == [str(folder / "day=1/_h=2/a.csv")]
    assert partition_of(found[0])[-2:] == (("day", "1"), ("_h", "2"))


def test_file_that_is_asked_for_by_name_is_read_though_it_looks_hidden(tmp_path):
    write(tmp_path, {"_bids-1.csv": "x"})
    for name in "_bids-1.csv", "_bids-*.csv":
        assert match_files(str(tmp_path / name), "bids") == [str(tmp_path / "_bids-1.csv")]


@pytest.mark.parametrize("pattern", ["", "/*", "/none"])
def test_no_data_file_is_an_error(tmp_path, pattern):
    write(tmp_path, dict.fromkeys(CLUTTER, ""))
    with pytest.raises(InputError, match="No file matches"):
        match_files(f"{tmp_path}{pattern}", "bids")


def test_folder_may_be_in_cloud_storage(bucket, tmp_path):
    files = {f"bids/context={name}/part-0": BIDS[n::2] for n, name in enumerate(["news", "games"])}
    for name, rows in (files | {"bids-old/part-0": BIDS}).items():
        bucket.blob(name).upload_from_string(as_csv(without(rows, "context")))
    for name in "bids/_SUCCESS", "bids/context=news_$folder$", "empty/_SUCCESS":
        bucket.blob(name).upload_from_string("done")
    for pattern in "bids/", "bids/context=*":
        assert match_files(f"gs://ads/{pattern}", "bids") == sorted(f"gs://ads/{n}" for n in files)
    for pattern in "empty", "none":
        with pytest.raises(InputError, match="No file matches"):
            match_files(f"gs://ads/{pattern}", "bids")
    assert run_command(tmp_path, bids="gs://ads/bids") == run_command(tmp_path)


def test_objects_need_no_line_ends(as_plain):
    wins = "".join(json.dumps(win | {"note": '}{"a":1}{'}) for win in WINS)
    orders = "\n".join(json.dumps(order, indent=2) for order in ORDERS)
    bids = as_json_lines(BIDS[:20]) + as_json_lines(BIDS[20:]).replace("\n", "")
    as_plain(bids=bids, wins=wins, conversions=orders)


def test_header_in_the_middle_may_bring_other_columns_in_another_order(as_plain):
    wider = [{"note": "x", **dict(reversed(order.items()))} for order in ORDERS[9:15]]
    as_plain(conversions=as_csv(ORDERS[:9]) + as_csv(wider) + "\ufeff" + as_csv(ORDERS[15:], ";"))


def test_rows_above_a_fuller_header_or_the_only_one_are_no_title(run, plain):
    fuller = [order | {"currency": "USD"} for order in ORDERS[9:]]
    assert run(conversions=as_csv(ORDERS[:9]) + as_csv(fuller)).rows == plain.rows
    headless = as_csv(ORDERS[:9]).partition("\n")[2]
    assert run(conversions=headless + as_csv(ORDERS[9:])) == plain


def test_key_that_is_renamed_within_a_file_is_told_and_one_that_is_null_is_not(run):
    renamed = [
        row | {"uid": bid["user_id"]}
        for bid, row in zip(BIDS, without(BIDS, "user_id"), strict=True)
    ]
    assert "user_id is missing" in run(bids=as_json_lines(BIDS[:30] + renamed[30:])).told
    anonymous = without(BIDS[30:], "user_id")
    files = {"a": as_json_lines(BIDS[:30] + anonymous[1:]), "b": as_json_lines(anonymous[:1])}
    assert not run(bids=files).told


def test_header_in_the_middle_that_lacks_a_field_is_refused_or_told(run, refusal):
    timeless = as_csv(BIDS[:9]) + as_csv(without(BIDS[9:], "time"))
    assert "from line 12, has no column for time" in refusal(bids=timeless)
    assert (
        "user_id is missing"
        in run(bids=as_csv(BIDS[:9]) + as_csv(without(BIDS[9:], "user_id"))).told
    )
    turned = as_csv(WINS[:9]) + as_csv([dict(reversed(win.items())) for win in WINS[9:]])
    assert "second header at line 11 that differs" in refusal(wins=turned, win_columns="price=3")


def test_column_that_one_file_lacks_is_told_also_in_a_later_run(run, refusal, tmp_path):
    files = {"a.csv": BIDS[:30], "b.json": as_json_lines(without(BIDS[30:], "user_id"))}
    assert "b.json" in run(bids=files).told
    saved = {"checkpoint": tmp_path / "saved", "wins": "", "conversions": ""}
    assert not run(bids=BIDS[:30], as_of=BIDS[29]["time"], **saved).told
    assert "user_id is missing" in refusal(bids=files["b.json"], **saved)

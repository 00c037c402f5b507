import time
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from event_files import ISO, NOON, as_parquet, column_file, read, receive
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.messages.errors import InputError
from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.times import parse_time

FORMS = {
    "2024-03-04T12:00:00Z": 0,
    "2024-03-04T12:00:00": 0,
    "2024-03-04 12:00": 0,
    "2024-03-04 12": 0,
    "2024-03-04": -12 * 3_600_000,
    "2024-03-04t12:00:00.5z": 500,
    "2024-03-04T12:00:00.021999Z": 21,
    "2024-03-04T12:00:00.021999999Z": 21,
    "2024-03-04 12:00:00,021": 21,
    "2024-03-04T17:30:00+05:30": 0,
    "2024-03-04T07:00:00-0500": 0,
    "2024-03-04 13:00:00+01": 0,
    "2024-03-04 13:00:00 +0100": 0,
    "2024-03-04 12:00:00.021 UTC": 21,
    "2024-03-04 13:00:00 Europe/Paris": 0,
    "2024-03-04T13:00:00+01:00[Europe/Paris]": 0,
    "2024/03/04 12:00:00.021": 21,
    "2024/3/4 12:00:00 PM": 0,
    "2024/3/4 12:00:00 AM": -12 * 3_600_000,
    "20240304120000192": 192,
    "20240304120000": 0,
    "202403041200": 0,
    "20240304T120000Z": 0,
    "Mon, 04 Mar 2024 12:00:00 GMT": 0,
    "04/Mar/2024:13:00:00 +0100": 0,
    "March 4, 2024 1:00 PM": 3_600_000,
    "1709553600": 0,
    "1709553600.021": 21,
    "1709553600,021": 21,
    "1709553600021": 21,
    "1709553600021.0": 21,
    "1709553600021999": 21,
    "1709553600021999000": 21,
    "1.709553600021E12": 21,
    " 1709553600 ": 0,
}


def times(*values, **layout):
    return column_file("time", values, "wins", **layout)


@pytest.mark.parametrize(("text", "after_noon"), FORMS.items())
def test_each_form_gives_its_instant(text, after_noon):
    assert times(text)["time"] == [NOON + after_noon]
    assert parse_time(text, "UTC") == NOON + after_noon


def test_forms_may_be_mixed_in_one_column():
    assert times(*FORMS)["time"] == [NOON + after for after in FORMS.values()]


@pytest.mark.parametrize("text", ["2024-03-04 20:00:00", "20240304200000000", ISO, "1709553600"])
def test_timezone_applies_only_to_times_that_name_none(text):
    assert times(text, timezone="Asia/Shanghai")["time"] == [NOON]


def test_the_machines_zone_never_matters(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "America/New_York")
        time.tzset()
        found = times(*FORMS)["time"]
    time.tzset()
    assert found == [NOON + after for after in FORMS.values()]


@settings(max_examples=60)
@given(
    st.lists(st.datetimes(datetime(2000, 1, 2), datetime(2024, 1, 1)), min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%d %H:%M:%S", "%Y%m%d%H%M%S", "%Y/%m/%d %H:%M:%S", "%d %b %Y %X"]),
    st.sampled_from(["UTC", "America/New_York", "Asia/Kathmandu", "Australia/Lord_Howe"]),
)
def test_local_times_agree_with_the_standard_library(timestamps, form, zone):
    expected = [
        int(each.replace(microsecond=0, fold=0, tzinfo=ZoneInfo(zone)).timestamp()) * 1000
        for each in timestamps
    ]
    assert times(*(each.strftime(form) for each in timestamps), timezone=zone)["time"] == expected


def test_an_hour_that_comes_twice_is_read_as_the_first():
    found = times("2023-11-05 01:30:00", timezone="America/New_York")["time"]
    assert found == [datetime(2023, 11, 5, 5, 30, tzinfo=UTC).timestamp() * 1000]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("47:50.5", "ruined by a spreadsheet"),
        ("1.70955E+12", "ruined by a spreadsheet"),
        ("2.02403E+16", "ruined by a spreadsheet"),
        ("45355.5", "ruined by a spreadsheet"),
        ("########", "ruined by a spreadsheet"),
        ("1970-01-01T00:00:00Z", "before 2000"),
        ("0", "before 2000"),
        ("-1", "before 2000"),
        ("0001-01-01T00:00:00", "before 2000"),
        ("2299-01-01T00:00:00Z", "in the future"),
        ("9999-12-31 23:59:59", "in the future"),
        ("2024-02-30T12:00:00Z", "not a real date"),
        ("20240230120000000", "not a real date"),
        ("0x65e5b7c0", "time_format"),
        ("2024-03-04 12:00:00 XYZ", "time_format"),
        ("24/03/04 12:00", "time_format"),
        ("", "time is missing"),
    ],
)
def test_a_bad_time_is_a_dead_letter_that_says_why(text, reason):
    for sound in (ISO, "1709553600"):
        result = times(sound, text, timezone="Asia/Tokyo")
        assert result["time"] == [NOON]
        assert [reason in found for found in result.reasons] == [True]


def test_a_message_may_be_five_minutes_ahead_of_its_arrival():
    events = [b'{"auction_id":"a","time":%d}' % (NOON + ahead) for ahead in (300_000, 300_001)]
    result = receive(events, "wins")
    assert result["time"] == [NOON + 300_000]
    assert "in the future" in result.reasons[0]


def test_an_ambiguous_date_names_the_setting():
    with pytest.raises(InputError, match=r"(?s)row 2: time '04/03/2024 12:00'.*--time_format"):
        times("04/03/2024 12:00", "05/03/2024 12:00")
    assert "time_format" in receive([b'{"auction_id":1,"time":"04/03/2024"}'], "wins").reasons[0]


@pytest.mark.parametrize(
    ("noon", "settling"),
    [
        ("04/03/2024 12:00", "13/03/2024 12:00"),
        ("3/4/2024 12:00 PM", "3/13/2024 12:00 PM"),
        ("04.03.2024 12:00:00", "13.03.2024 12:00:00"),
    ],
)
def test_a_date_in_the_last_block_settles_the_first(noon, settling, tiny_blocks):
    assert times(*[noon] * 30, settling)["time"] == [NOON] * 30 + [NOON + 9 * 86_400_000]


def test_a_file_that_shows_both_orders_settles_nothing(tiny_blocks):
    with pytest.raises(InputError, match="time_format"):
        times("13/03/2024 12:00", *["04/03/2024 12:00"] * 30, "03/13/2024 12:00")


@pytest.mark.parametrize(
    ("text", "time_format"),
    [
        ("04/03/2024 12:00", "%d/%m/%Y %H:%M"),
        ("03/04/2024 12:00:00", "%m/%d/%Y %H:%M"),
        ("2024-04-03 12:00", "%Y-%d-%m %H:%M"),
        ("240304120000", "%y%m%d%H%M%S"),
        ("4.3.24 12h00", "%d.%m.%y %Hh%M"),
    ],
)
def test_time_format_settles_it_and_leaves_the_usual_forms_open(text, time_format):
    assert times(text, ISO, "1709553600", time_format=time_format)["time"] == [NOON] * 3


@pytest.mark.parametrize("time_format", ["%H:%M", "dd/mm/yyyy", "%d%d"])
def test_a_useless_time_format_is_refused(time_format):
    with pytest.raises(InputError, match="time_format"):
        Layout("bids", time_format=time_format)


def test_date_and_clock_may_stand_in_two_columns():
    text = "auction_id,day,clock\na,2024-03-04,12:00:00\nb,2024-03-04,\n"
    result = read(text, "wins", columns="time=day+clock")
    assert (result["time"], result.reasons) == ([NOON], ["time is missing"])


@pytest.mark.parametrize(
    "column",
    [
        pa.array([NOON * 10**6], pa.timestamp("ns", "America/Lima")),
        pa.array([(NOON + 3_600_000) * 1000], pa.timestamp("us")),
        pa.array([NOON // 1000], pa.int32()),
        pa.array([NOON / 1000]),
        pa.array([float(NOON)]),
    ],
)
def test_typed_times_give_the_same_instant(column):
    data = as_parquet({"auction_id": ["a"], "time": column})
    assert read(data, "wins", timezone="Europe/Paris")["time"] == [NOON]


def test_as_of_must_be_a_time():
    with pytest.raises(InputError, match=r"'soon' is not a time.*2026-04-01"):
        parse_time("soon", "UTC")

import pytest
from event_files import NOON, column_file

from bidlift.messages.errors import InputError


@pytest.mark.parametrize(
    ("written", "zone"),
    [
        ("2024-03-04 04:00:00 PST", "UTC"),
        ("2024-03-04 08:00:00.000 EDT", "Europe/Paris"),
        ("2024-03-04 07:00:00.000 America/New_York", "UTC"),
        ("2024-03-04 13:00 cet", "UTC"),
        ("March 4, 2024 7:00 AM ET", "UTC"),
        ("Mon Mar 04 21:00:00 JST 2024", "UTC"),
        ("2024-03-04 13:00:00 +0100 CET", "UTC"),
        ("Mon Mar 04 2024 04:00:00 GMT-0800 (Pacific Standard Time)", "UTC"),
        ("2024-03-04 06:00:00 CST", "America/Chicago"),
        ("2024-03-04 20:00:00 CST", "Asia/Shanghai"),
        ("2024-03-04 20:00:00 PST", "Asia/Manila"),
        ("2024-03-04 17:30:00 IST", "Asia/Kolkata"),
        ("2024-03-04 13:00:00 BST", "Europe/London"),
        ("2024-03-04 16:00:00 GST", "Asia/Dubai"),
    ],
)
def test_letters_name_an_offset_and_the_streams_zone_settles_the_ambiguous(written, zone):
    # Alone, a value is read with its column. Among others, it is read by itself.
    for values in [written], [str(NOON), written, str(NOON)]:
        assert column_file("time", values, "wins", timezone=zone)["time"] == [NOON] * len(values)


def test_time_format_may_place_the_letters():
    form = "%Hh%M %Z, %d.%m.%Y"
    written = ["04h00 PST, 04.03.2024", "12h00 UTC, 04.03.2024"]
    assert column_file("time", written, "wins", time_format=form)["time"] == [NOON] * 2


@pytest.mark.parametrize("letters", ["CST", "IST", "BST", "AST"])
def test_ambiguous_letters_are_never_guessed(letters):
    with pytest.raises(InputError, match=f"is in {letters}, which could be .* with timezone"):
        column_file("time", [f"2024-03-04 12:00:00 {letters}"], "wins", timezone="Europe/Paris")

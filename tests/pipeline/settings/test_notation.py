from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bidlift.messages.errors import InputError
from bidlift.models.rules.durations import format_duration
from bidlift.pipeline.settings.notation import parse_duration, printable


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("500ms", 0.5), ("30m", 1800), ("1h30m", 5400), ("1h 30m", 5400), ("1.1h", 3960)],
)
def test_durations_are_read_exactly(text, seconds):
    assert parse_duration("round", text) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["", "30", "1h30", "-5m", "1M", "5 months", "0.5ms", "99999999d"])
def test_what_is_no_clear_duration_is_refused(text):
    with pytest.raises(InputError, match="round"):
        parse_duration("round", text)


@given(st.integers(0, 10**11))
def test_written_duration_reads_back(milliseconds):
    duration = timedelta(milliseconds=milliseconds)
    assert parse_duration("round", format_duration(duration)) == duration


def test_only_characters_that_steer_a_terminal_are_escaped():
    assert printable("北京 é\x1b[2J\r\u202e\x9b") == "北京 é\\x1b[2J\\r\\u202e\\x9b"

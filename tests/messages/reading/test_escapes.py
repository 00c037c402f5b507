import re

import pytest
from event_files import ISO, read
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.messages.reading import limits

POSITIONS = "auction_id=1,context=2,time=3,bid=4"


def unloaded(contexts, separator="|"):
    escaped = (re.sub(f'([\\\\\n"{separator}])', r"\\\1", context) for context in contexts)
    return "".join(separator.join([f"a{n}", text, ISO, "1\n"]) for n, text in enumerate(escaped))


@settings(max_examples=150)
@given(
    st.lists(st.text('ab|,\t\\\n"', max_size=6).map("x{}x".format), max_size=12),
    st.sampled_from("|,\t"),
    st.booleans(),
)
def test_escaped_text_reads_back_as_it_was(contexts, separator, has_header):
    contexts = [f"a{separator}b", *contexts]
    header = separator.join(["auction_id", "context", "time", "bid\n"]) * has_header
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "BLOCK_BYTES", 151)
        result = read(header + unloaded(contexts, separator), columns=POSITIONS * (not has_header))
    assert (result["context"], result.rejected) == (contexts, [])
    starts = [1 + has_header + n + "".join(contexts[:n]).count("\n") for n in range(len(contexts))]
    assert result.positions == starts


@pytest.mark.usefixtures("tiny_blocks")
def test_first_escape_may_come_late():
    contexts = ["plain"] * 200 + ["a|b", "two\nlines"]
    assert read(unloaded(contexts), columns=POSITIONS)["context"] == contexts


def test_quote_may_be_escaped_inside_quotes():
    data = f'auction_id,context,time,bid,user_id\na,"5\\", wide",{ISO},1,\\N\n'
    result = read(data)
    assert (result["context"], result["user_id"]) == (['5", wide'], [None])
    assert result.raw == [data.splitlines()[1]]


@pytest.mark.parametrize("header", ["auction_id,context,time,bid\n", ""])
def test_windows_path_keeps_its_backslashes(header):
    data = header + f"a,C:\\ads\\,{ISO},1\n" * 3
    assert read(data, columns=POSITIONS)["context"] == ["C:\\ads\\"] * 3

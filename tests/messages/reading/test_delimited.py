import csv
import io

import pytest
from event_files import ISO, read
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bidlift.messages.errors import InputError

HEADER = "auction_id,time,context,bid,user_id\n"
ROWS = f"007,{ISO},web shop,0.5,u1\na2,{ISO},app,12.25,\n"
CLEAN = HEADER + ROWS

SAME = {
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "bare cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Bids, by time\nExported: today\n\n" + CLEAN,
    "excel's sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "header in words": "Auction ID, TIME ,Context,Bid,userId\n" + ROWS,
    "short row": CLEAN.replace(",\n", "\n"),
    "extra column": CLEAN.replace("\n", ",note\n"),
    "separator after each row": HEADER + ROWS.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", " , "),
    "all quoted": '"' + CLEAN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "quotes after spaces": CLEAN.replace(",web shop", ', "web shop"'),
    "two files joined": CLEAN.replace("u1\n", "u1\n\ufeff" + HEADER),
    "line break in an unused column": "note," + HEADER + '"x\ny",' + ROWS.replace("\na", "\n,a"),
    "inch mark in an unused column": "note," + HEADER + '5" x,' + ROWS.replace("\na", "\n,a"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(text):
    result = read(text)
    assert (result.rows, result.rejected) == (read(CLEAN).rows, [])
    assert (result["auction_id"], result["bid"]) == (["007", "a2"], [0.5, 12.25])


def test_a_last_line_without_its_end_helps_to_find_the_header():
    assert read(f"Wins\nid,when\na,{ISO}", "wins", columns="auction_id=1,time=2").positions == [3]
    assert read("Bids\n" + HEADER.rstrip()).rows == []


def test_positions_are_line_numbers_and_raw_text_is_the_line():
    result = read(f'Title\n{HEADER}\na,{ISO},"two\nlines",1,u\nb,{ISO},web,x,u\nc,{ISO},web,1,u\n')
    assert result.positions == [4, 7]
    assert result.raw == [f'a,{ISO},"two\nlines",1,u', f"c,{ISO},web,1,u"]
    assert [(x.position, x.raw) for x in result.rejected] == [(6, f"b,{ISO},web,x,u")]


def test_an_unquoted_thousands_comma_is_not_read_as_one_dollar():
    result = read(f"user_id,time,value\nu,{ISO},$1,234.50\nu,{ISO},2\n", "conversions")
    assert result["value"] == [2]
    assert "more than the file's 3 columns" in result.reasons[0]


def test_a_row_cut_before_a_required_column_is_a_dead_letter():
    assert read(f"{CLEAN}a3,{ISO},app\nTotal\n").reasons == ["bid is missing", "time is missing"]


@pytest.mark.parametrize("closing", ['"', ""])
def test_stray_quote_stops_the_run_and_swallows_no_rows(closing, tiny_blocks):
    rows = f'a,{ISO},"web,1,u\n' + f"b,{ISO},app,1,u\n" * 9 + f"c,{ISO},tv 50{closing},1,u\n"
    with pytest.raises(InputError, match="quote at line 4 that is not closed"):
        read(CLEAN + rows)


@settings(
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(
    names=st.lists(st.text('ab ,;|\t"é', max_size=6), min_size=1, max_size=15),
    separator=st.sampled_from(",;|\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    tail=st.sampled_from(["z", "\nz", "\n\nz"]),
)
def test_what_the_csv_module_writes_reads_back(
    names, separator, quoting, line_end, tail, tiny_blocks
):
    contexts = [f"x{name}{tail}" for name in names]
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, quoting=quoting, lineterminator=line_end)
    writer.writerow(["auction_id", "time", "context", "bid"])
    writer.writerows([n, ISO, context, 0.5] for n, context in enumerate(contexts))
    result = read(buffer.getvalue())
    assert result["context"] == contexts
    assert result.positions == [2 + n * (1 + tail.count("\n")) for n in range(len(names))]


def test_rows_under_a_first_header_that_lacks_a_column_are_not_taken_for_a_title():
    with pytest.raises(InputError, match="no column for bid"):
        read(f"auction_id,time,context\na,{ISO},web\n{CLEAN}")

import pickle
import subprocess
import sys

import pytest
from event_files import ISO, NOON, as_avro, as_parquet, read

from bidlift.messages.errors import InputError
from bidlift.messages.reading.layout import Layout

THEIRS = f"Bid ID,Timestamp,City,Exchange,CPM\na,{ISO},Lyon,3,1.5\n"
MAPPING = "auction_id=bid_id, time=TIMESTAMP, context=city+exchange, bid=5"


def test_columns_go_by_name_in_any_spelling_or_by_position():
    result = read(THEIRS, columns=MAPPING + ",campaign=Exchange")
    assert (result["auction_id"], result["context"]) == (["a"], ["Lyon+3"])
    assert (result["bid"], result["campaign"]) == ([1.5], ["3"])


def test_one_mapping_reads_every_format():
    record = {"BidID": "a", "Timestamp": NOON, "City": "Lyon", "Exchange": 3, "CPM": 1.5}
    kinds = dict(zip(record, ["string", "long", "string", "int", "double"], strict=True))
    expected = read(THEIRS, columns=MAPPING).rows
    assert read(as_avro([record], kinds), columns=MAPPING).rows == expected
    assert read(as_parquet({k: [v] for k, v in record.items()}), columns=MAPPING).rows == expected


def test_a_dot_reaches_into_a_nested_record():
    line = f'{{"imp": {{"id": "a"}}, "time": {NOON}}}'
    parquet = as_parquet({"imp": [{"id": "a", "size": 1}], "time": [NOON]})
    for data in (line, parquet):
        assert read(data, "wins", columns="auction_id=imp.id")["auction_id"] == ["a"]


@pytest.mark.parametrize("above", ["", "id,when,price\n", "Wins\n\nid,when,price\n"])
def test_positions_work_with_or_without_a_header(above):
    result = read(f"{above}a,{ISO},1\nb,{ISO},2\n", "wins", columns="auction_id=1,time=2,price=3")
    assert (result["price"], result.rejected) == ([1, 2], [])


def test_a_bad_first_row_is_not_taken_for_a_header():
    result = read(f"a,never,1\nb,{ISO},2\n", "wins", columns="auction_id=1,time=2")
    assert [letter.position for letter in result.rejected] == [1]


def test_a_missing_column_says_what_was_found_and_how_to_name_it():
    with pytest.raises(InputError) as raised:
        read("Exported today\n" + THEIRS)
    assert "no column for auction_id, time, context, bid (found: Bid ID, Time" in str(raised.value)
    assert "--bid_columns auction_id=COLUMN,time=COLUMN" in str(raised.value)


@pytest.mark.parametrize(
    "data",
    [
        f"auction_id,time\na,{ISO}\n",
        f'{{"auction_id": "a", "time": {NOON}}}',
        as_parquet({"auction_id": ["a"], "time": [NOON]}),
        as_avro([{"auction_id": "a", "time": NOON}], {"auction_id": "string", "time": "long"}),
    ],
    ids=["csv", "json", "parquet", "avro"],
)
@pytest.mark.parametrize("column", ["paid", "3"])
def test_a_mapped_column_must_be_there_even_for_an_optional_field(data, column):
    with pytest.raises(InputError, match=f"no column '?{column}'?, which win_columns gives"):
        read(data, "wins", columns=f"price={column}")


def test_a_json_key_may_first_appear_in_the_last_block(tiny_blocks):
    line = f'{{"auction_id": "a", "time": {NOON}'
    result = read(f"{line}}}\n" * 20 + f'{line}, "paid": 2}}', "wins", columns="price=paid")
    assert result["price"] == [None] * 20 + [2]


def test_two_columns_of_one_name_are_not_chosen_between():
    with pytest.raises(InputError, match=r"2 columns named 'price'.*price=3"):
        read(f"auction_id,time,price,price\na,{ISO},1,2\n", "wins")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": "BidID=auction_id"}, "the field first"),
        ({"columns": "time"}, "field=column"),
        ({"columns": "time=0"}, "Count from 1"),
        ({"columns": "time=a,time=b"}, "twice"),
        ({"columns": "bid=a+b"}, "only one"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"encoding": "zip"}, "encoding"),
        ({"decimal_mark": ";"}, "decimal_mark"),
    ],
)
def test_a_wrong_layout_is_refused_when_made(options, cause):
    with pytest.raises(InputError, match=cause):
        Layout("bids", **options)


def test_a_layout_survives_the_trip_to_a_worker():
    layout = Layout("bids", columns=MAPPING)
    assert layout.sources == pickle.loads(pickle.dumps(layout)).sources


def test_settings_can_be_read_without_importing_arrow():
    code = "import sys, bidlift.pipeline.cli.commands.run\n"
    code += "print({'pyarrow', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

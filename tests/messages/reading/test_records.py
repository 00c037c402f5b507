import uuid
from datetime import UTC, datetime
from decimal import Decimal
from types import MappingProxyType

import numpy as np
from event_files import ISO, NOON, gather

from bidlift.messages.reading.layout import Layout
from bidlift.messages.reading.payloads import read_records


def wins(records, arrivals=None, **layout):
    return gather([read_records(records, arrivals, "dicts", Layout("wins", **layout))])


def test_python_values_read_as_their_text_would():
    result = wins(
        [
            {
                "auction_id": 7,
                "time": datetime(2024, 3, 4, 12, tzinfo=UTC),
                "price": Decimal("1.5"),
            },
            {"Auction ID": uuid.UUID(int=5), "TIME": datetime(2024, 3, 4, 13), "price": "$1.50"},
            {"auction_id": np.int64(8), "time": np.float64(NOON), "price": np.float32(1.5)},
            MappingProxyType({"auction_id": b"a", "time": ISO, "price": 1.5}),
        ],
        timezone="Europe/Paris",
    )
    assert result["auction_id"] == ["7", str(uuid.UUID(int=5)), "8", "a"]
    assert (result["time"], result["price"]) == ([NOON] * 4, [1.5] * 4)


def test_an_event_arrives_when_told_or_else_at_its_time():
    records = [{"auction_id": "a"}, {"auction_id": "b", "time": NOON}]
    assert wins(records)["arrival"] == [NOON]
    assert wins(records, [NOON + 1, NOON + 2])["arrival"] == [NOON + 2]


def test_nothing_in_a_dict_raises():
    endless = []
    endless.append(endless)
    odd = [endless, "\ud800", 10**5000, {"a": 1}]
    result = wins([None, "text", {1: 2}, *({"auction_id": value, "time": NOON} for value in odd)])
    assert [letter.position for letter in result.rejected] == [1, 2, 3, 4, 5, 6, 7]


def test_conversions_in_dicts_each_count():
    order = {"user_id": "u", "time": NOON}
    result = gather([read_records([order, order], None, "dicts", Layout("conversions"))])
    assert result["conversion_id"] == [None, None]

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pytest
from blocks import column, labels

from bidlift.models.base import packing
from bidlift.models.base.columns import Block, Floats, Ints, Text, added_column
from bidlift.models.base.labels import Labels
from bidlift.models.base.packing import pack, stored, unpack


@dataclass(frozen=True)
class Visits(Block):
    label: Labels
    page: Text


def visits(pages, arrival=None):
    arrival = np.arange(len(pages)) if arrival is None else np.array(arrival)
    return Visits(arrival, labels([(page.upper(),) for page in pages]), pa.array(list(pages)))


def pages(block):
    """The pages as one word, once the labels are seen to have kept in line with them."""
    assert column(block.label) == [(page.upper(),) for page in column(block.page)]
    return "".join(column(block.page))


@pytest.mark.parametrize(
    ("rows", "expected"),
    [(slice(1, 3), "bc"), (np.array([3, 0, 0]), "daa"), (np.array([1, 0, 0, 1], bool), "ad")],
)
def test_slice_positions_and_mask_pick_the_same_rows_of_every_column(rows, expected):
    picked = visits("abcd")[rows]
    assert pages(picked) == expected
    assert picked.arrival.tolist() == ["abcd".index(page) for page in expected]


def test_concat_joins_blocks_whose_labels_are_coded_differently():
    assert pages(Visits.concat([visits("ab"), Visits.empty(), visits("bca")])) == "abbca"


def test_concat_of_nothing_is_an_empty_block_with_the_declared_types():
    empty = Visits.concat([])
    assert (len(empty), empty.arrival.dtype, empty.page.type) == (0, np.int64, pa.string())


def test_rows_that_arrive_together_keep_their_order():
    assert pages(visits("abcd" * 9, [2, 1] * 18).in_order()) == "bd" * 9 + "ac" * 9


@pytest.mark.parametrize("high", [7, (1 << 16) - 1, 1 << 40])
def test_groups_come_in_order_however_far_apart_they_are(high):
    groups = visits("abcd").grouped(np.array([high, -1, high, -1]))
    assert [(group, pages(block)) for group, block in groups] == [(-1, "bd"), (high, "ac")]


def test_one_group_is_the_whole_block_and_no_rows_make_no_group():
    assert [(n, pages(block)) for n, block in visits("ab").grouped(np.array([5, 5]))] == [(5, "ab")]
    assert list(Visits.empty().grouped(np.zeros(0, int))) == []


@pytest.mark.parametrize(
    ("kind", "fill", "expected"),
    [
        (Floats, 1.5, 1.5),
        (Ints, -1, -1),
        (Floats, (0.5, 2.0), [0.5, 2.0]),
        (Text, "none", "none"),
        (Labels, ("x", "web"), ("x", "web")),
    ],
)
def test_added_column_is_filled_for_bytes_packed_without_it(monkeypatch, kind, fill, expected):
    @dataclass(frozen=True)
    class Extended(Visits):
        extra: kind = added_column(fill)

    def release(block):
        monkeypatch.setattr(packing, "_BY_NAME", {"Labels": packing._BY_NAME["Labels"]})
        monkeypatch.setattr(packing, "_BY_TYPE", dict(packing._BY_TYPE))
        stored("Visits")(block)

    release(Visits)
    data = pack(visits("abc"))
    release(Extended)
    opened = unpack(data)
    assert column(opened.extra) == [expected] * 3
    joined = Extended.concat([opened[1:], opened[np.array([0])], opened])
    assert (pages(joined), column(joined.extra)) == ("bcaabc", [expected] * 6)


def test_added_column_has_its_declared_type_and_is_filled_only_where_missing():
    @dataclass(frozen=True)
    class Extended(Block):
        extra: Ints = added_column(0)

    assert Extended.from_stored(arrival=np.arange(2)).extra.dtype == np.int32
    kept = Extended.from_stored(arrival=np.arange(2), extra=np.array([7, 8]))
    assert kept.extra.tolist() == [7, 8]


@pytest.mark.parametrize("default", [0.0, field(default_factory=lambda: np.zeros(0))])
def test_column_with_a_plain_default_is_refused(default):
    with pytest.raises(TypeError, match=r"Extended\.extra has a default.*added_column"):

        class Extended(Block):
            extra: Floats = default

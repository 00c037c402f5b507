import numpy as np
import pytest
from blocks import column, labels

from bidlift.models.base.labels import Labels
from bidlift.models.base.packing import pack, unpack

THREE = [("x", "web"), ("y", "web"), ("x", "app")]


@pytest.mark.parametrize("repeats", [1, 50])
def test_only_the_names_in_use_are_packed(repeats):
    picked = unpack(pack(labels([(f"c{n}",) for n in range(100)])[np.array([70, 3, 70] * repeats)]))
    assert picked.names == (("c3",), ("c70",))
    assert column(picked) == [("c70",), ("c3",), ("c70",)] * repeats


def test_each_row_has_its_campaign():
    assert labels(THREE).campaigns().rows() == [("x",), ("y",), ("x",)]
    assert labels(THREE).campaigns().names == (("x",), ("y",))


def test_slices_of_one_column_and_other_columns_join_in_any_mix():
    three, other = labels(THREE), Labels.of([("z", "web"), ("x", "app"), ("z", "web")])
    joined = Labels.concat([three[2:], other, three[:0], three[:2]])
    assert joined.rows() == [THREE[2], ("z", "web"), ("x", "app"), ("z", "web"), *THREE[:2]]
    assert len(joined.names) == 4


def test_contexts_are_found_anew_when_a_campaign_has_gained_one():
    three = labels(THREE)
    assert three.places_in(("app",)).tolist() == [-1, -1, 0]
    assert three[1:].places_in(("app", "web")).tolist() == [1, 0]

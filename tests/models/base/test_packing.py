from collections import namedtuple
from dataclasses import make_dataclass

import numpy as np
import pyarrow as pa
import pytest

from bidlift.models.base import packing
from bidlift.models.base.packing import VERSION, pack, stored, unpack


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(packing, "_BY_NAME", {})
    monkeypatch.setattr(packing, "_BY_TYPE", {})


def box(*fields, renamed=None):
    return stored("Box", renamed)(make_dataclass("Box", fields))


def test_record_is_written_in_the_released_format():
    header = b'{"record":"Box","fields":{"a":{"array":"<i2","shape":[2]},"b":["x",1]}} '
    expected = b"BLF\x03\x48\0\0\0" + header + b"\x01\0\x02\0\0\0\0\0"
    assert pack(box("a", "b")(np.array([1, 2], "<i2"), ("x", 1))) == expected


def test_scalars_lists_and_tuples_keep_their_types():
    value = (None, True, 1, 1.0, "é", [(), [], ("a", [2**64 - 1])])
    assert repr(unpack(pack(value))) == repr(value)


@pytest.mark.parametrize("kind", [float, np.float64, np.float32])
@pytest.mark.parametrize("name", ["inf", "-inf", "nan"])
def test_infinities_and_nan_come_back_wherever_they_stand(kind, name):
    Box = box("field", "listed", "nested")

    def holding(number):
        return Box(number, [1.0, number], ("a", (number, (number,))))

    assert repr(unpack(pack(holding(kind(name))))) == repr(holding(float(name)))


def test_arrays_of_any_shape_come_back_equal_aligned_and_writable():
    grid = np.arange(12.0).reshape(3, 4)
    arrays = [np.array([True] * 3), grid.T, np.zeros((0, 2)), np.int8([-1]), grid[:, 1]]
    for array, back in zip(arrays, unpack(pack(arrays)), strict=True):
        np.testing.assert_array_equal(back, array, strict=True)
        assert back.flags.aligned and back.flags.writeable


@pytest.mark.parametrize("rows", [slice(0, 4), slice(1, 3), slice(1, 2), slice(0, 0)])
def test_text_comes_back_from_any_slice_of_its_buffer(rows):
    words = ["first", "", "naïve", "last"]
    assert unpack(pack(pa.array(words)[rows])).to_pylist() == words[rows]


@pytest.mark.parametrize(
    "value",
    [
        {"a": 1},
        {1},
        namedtuple("Point", "x y")(1, 2),
        np.array(["a", None], object),
        pa.array(["a", None]),
        pa.array([1, 2]),
        make_dataclass("NotStored", [])(),
    ],
    ids=["dict", "set", "named tuple", "objects", "null text", "Arrow numbers", "not stored"],
)
def test_value_that_would_not_come_back_is_refused(value):
    for holder in value, box("field")([(value,)]):
        with pytest.raises(TypeError, match="cannot be packed"):
            pack(holder)


def test_foreign_bytes_and_a_later_format_are_refused():
    with pytest.raises(ValueError, match="not written by bidlift"):
        unpack(b"PAR1" + bytes(8))
    with pytest.raises(ValueError, match="from a later bidlift"):
        unpack(b"BLF" + bytes([VERSION + 1]) + pack(1)[4:])


def test_name_that_is_taken_is_refused_and_its_first_class_still_opens():
    first = box("a")(1)
    data = pack(first)
    with pytest.raises(TypeError, match="Box: that name is taken"):
        box("a")
    assert unpack(data) == first


def test_renamed_field_keeps_its_stored_name():
    data = pack(box("cost")(3))
    packing._BY_NAME.clear()
    Renamed = box("price", renamed={"cost": "price"})
    assert unpack(data) == Renamed(price=3)
    assert pack(Renamed(price=3)) == data


@pytest.mark.parametrize("renamed", [{"a": "b"}, {"old": "missing"}])
def test_renaming_onto_another_field_or_to_no_field_is_refused(renamed):
    with pytest.raises(TypeError, match="a name of its own"):
        box("a", "b", renamed=renamed)


def test_field_added_with_a_default_opens_older_bytes():
    data = pack(box("a")(1))
    packing._BY_NAME.clear()
    Extended = box("a", ("b", int, 7))
    assert unpack(data) == Extended(1, 7)


def test_dropped_field_is_skipped_on_reading_and_no_longer_written():
    data = pack(box("old", "kept")(np.arange(3), np.array([7.0])))
    packing._BY_NAME.clear()
    Shorter = box("kept", renamed={"old": None})
    assert vars(unpack(data)) == {"kept": [7.0]}
    assert b"old" not in pack(Shorter(1))

from dataclasses import dataclass

import numpy as np
from blocks import labels

from bidlift.models.base.bare_rows import by_name, joined
from bidlift.models.base.columns import Block, Floats
from bidlift.models.base.labels import Labels
from bidlift.models.base.packing import pack, stored, unpack


@stored("TestCurves")
@dataclass(frozen=True)
class Curves(Block):
    label: Labels
    points: Floats
    none: Floats


def test_rows_come_back_by_name_in_their_order_with_every_shape():
    label = labels([("x", name) for name in "abacb"])
    points = np.arange(30, dtype=np.float32).reshape(5, 2, 3)
    parts = unpack(pack(list(by_name(Curves(np.arange(5), label, points, np.zeros((5, 0)))))))
    assert [(one.name[1], one.count, one.last_ms) for one in parts] == [
        ("a", 2, 2),
        ("b", 2, 4),
        ("c", 1, 3),
    ]
    back = joined(Curves, [parts[2], parts[0]])
    assert back.label.rows() == [("x", "c"), ("x", "a"), ("x", "a")]
    np.testing.assert_array_equal(back.points, points[[3, 0, 2]], strict=True)
    assert (back.arrival.tolist(), back.none.shape) == ([3, 0, 2], (3, 0))

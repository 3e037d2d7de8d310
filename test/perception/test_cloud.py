import math
import struct
from array import array
from itertools import permutations

import numpy as np
import pytest

from nmpc_ros.core.errors import InputError
from nmpc_ros.perception.cloud import MOST_POINTS, read_cloud

CODES = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 8: "d", 9: "q", 10: "Q"}
XYZ = [("x", 0, 7, 1), ("y", 4, 7, 1), ("z", 8, 7, 1)]
PLAIN = {"width": 2, "height": 2, "point_step": 12, "row_step": 24, "is_bigendian": False}


def packed(rows, fields, point_step, padding=0, is_bigendian=False):
    """The arguments of `read_cloud`, with rubbish wherever no coordinate is."""
    width, row_step = len(rows[0]), len(rows[0]) * point_step + padding
    data = bytearray(b"\xa5" * (len(rows) * row_step))
    for i, row in enumerate(rows):
        for j, point in enumerate(row):
            for name, offset, datatype, _ in fields:
                if name in ("x", "y", "z"):
                    code, at = "<>"[is_bigendian] + CODES[datatype], i * row_step + j * point_step
                    struct.pack_into(code, data, at + offset, point["xyz".index(name)])
    sizes = {"width": width, "height": len(rows), "point_step": point_step, "row_step": row_step}
    return {"data": bytes(data), "fields": fields, "is_bigendian": is_bigendian, **sizes}


@pytest.mark.parametrize("is_bigendian", [False, True])
@pytest.mark.parametrize("datatype", CODES)
def test_every_datatype_in_any_order_at_odd_offsets(datatype, is_bigendian):
    code = CODES[datatype]
    top = 256 ** min(struct.calcsize(code), 4)
    low, high = (0, top) if code.isupper() else (-top // 2, top // 2)
    rows = np.random.default_rng(datatype).integers(low, high, (3, 4, 3))
    rows = rows % 4096 / 8 - 200 if code in "fd" else rows
    for names in permutations("xyz"):
        fields = [("ring", 0, 2, 1), ("normal", 29, 7, 3)]
        fields[1:1] = [(n, at, datatype, 1) for n, at in zip(names, (19, 1, 10), strict=True)]
        points = read_cloud(**packed(rows.tolist(), fields, 41, 7, is_bigendian))
        assert points.dtype == np.float64
        np.testing.assert_array_equal(points, rows.reshape(-1, 3))


def test_points_that_are_not_finite_are_left_out():
    rows = [
        [(1, 2, 3), (math.nan, 0, 0), (0, math.inf, 0)],
        [(0, 0, -math.inf), (4, 5, 6), (7, 8, 9)],
    ]
    fields = [("x", 0, 8, 1), ("y", 8, 7, 1), ("z", 12, 7, 1)]
    assert read_cloud(**packed(rows, fields, 16)).tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.filterwarnings("error")
def test_a_signalling_nan_gives_no_warning():
    assert read_cloud(b"\x01\x00\x80\x7f" * 12, XYZ, **PLAIN).shape == (0, 3)


@pytest.mark.parametrize("kind", [bytes, bytearray, lambda data: array("B", data)])
def test_what_drivers_leave_unset_is_forgiven(kind):
    cloud = packed([[(1, 2, 3), (4, 5, 6)]], [(*field[:3], 0) for field in XYZ], 16)
    cloud |= {"row_step": 0, "data": kind(cloud["data"])}
    assert read_cloud(**cloud).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert read_cloud(kind(b""), [], **PLAIN | {"width": 0, "point_step": 0}).shape == (0, 3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fields": XYZ[:2]}, "needs one field 'z'; its fields are: x, y"),
        ({"fields": [*XYZ, XYZ[0]]}, "needs one field 'x'; its fields are: x, y, z, x"),
        ({"fields": [("x", 0, 0, 1), *XYZ[1:]]}, "'x' has the unknown datatype 0"),
        ({"fields": [("x", 0, 7, 3), *XYZ[1:]]}, "count of 1, not 3"),
        ({"fields": [("x", 0, 8, 1), *XYZ[1:]]}, "'x' and 'y' overlap"),
        ({"point_step": 11}, "'z', of 4 bytes at offset 8, does not fit"),
        ({"row_step": 23}, "row_step of 23 is too short"),
        ({"data": bytes(47)}, "need 48 bytes, not 47"),
        ({"width": -1}, "cannot be -1 by 2"),
        ({"width": MOST_POINTS // 2 + 1, "data": None}, f"may have {MOST_POINTS} points"),
    ],
)
def test_a_bad_cloud_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        read_cloud(**{"data": bytes(48), "fields": XYZ, **PLAIN, **changes})

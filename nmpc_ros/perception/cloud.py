"""Decodes the points of a sensor_msgs/PointCloud2, without importing ROS."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError

MOST_POINTS = 5_000_000
Field = tuple[str, int, int, int]  # name, offset, datatype and count, as in PointField
_DATATYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))
_ROWS = "a cloud must be rows of x, y and z"


def read_cloud(
    data: Any,
    fields: Iterable[Field],
    *,
    width: int,
    height: int,
    point_step: int,
    row_step: int,
    is_bigendian: bool,
) -> Array:
    """Rows of x, y and z, without those that are not finite. `data` is any buffer of bytes."""
    if min(width, height) < 0:
        raise InputError(f"a cloud cannot be {width} by {height} points")
    if width * height > MOST_POINTS:
        raise InputError(f"a cloud may have {MOST_POINTS} points, not {width * height}")
    if width * height == 0:  # filters send these with no fields at all
        return np.zeros((0, 3))
    layout = _layout(list(fields), point_step, ">" if is_bigendian else "<")
    if height == 1:  # drivers often leave row_step unset for a single row
        row_step = width * point_step
    if row_step < width * point_step:
        raise InputError(
            f"the cloud's row_step of {row_step} is too short for {width} points "
            f"of {point_step} bytes"
        )
    buffer, needed = np.frombuffer(data, np.uint8), (height - 1) * row_step + width * point_step
    if len(buffer) < needed:
        raise InputError(
            f"the cloud's data is too short: {width} by {height} points need {needed} bytes, "
            f"not {len(buffer)}"
        )
    shape, strides = (height, width), (row_step, point_step)
    axes = [np.ndarray(shape, kind, buffer, offset, strides) for offset, kind in layout]
    with np.errstate(invalid="ignore"):  # a signalling NaN must not raise a warning
        is_finite = np.isfinite(axes[0]) & np.isfinite(axes[1]) & np.isfinite(axes[2])
    return np.stack([axis[is_finite] for axis in axes], axis=1, dtype=np.float64)


def as_points(points: ArrayLike) -> Array:
    """Like `read_cloud`, from an array that may be organised as an image."""
    try:
        rows = np.asarray(points)
        if rows.size > 3 * MOST_POINTS:
            raise InputError(f"a cloud may have {MOST_POINTS} points, not {rows.size // 3}")
        rows = rows.astype(float).reshape(-1, rows.shape[-1] if rows.size else 3)
    except (TypeError, ValueError, IndexError) as error:
        raise error if isinstance(error, InputError) else InputError(_ROWS) from None
    if rows.shape[1] != 3:
        raise InputError(_ROWS)
    finite: Array = rows[np.isfinite(rows).all(axis=1)]
    return finite


def _layout(fields: list[Field], point_step: int, order: str) -> list[tuple[int, np.dtype[Any]]]:
    """The offset and type of x, y and z."""
    layout = {}
    for name in "xyz":
        found = [field for field in fields if field[0] == name]
        if len(found) != 1:
            names = ", ".join(field[0] for field in fields[:20]) or "none"
            raise InputError(f"a cloud needs one field '{name}'; its fields are: {names}")
        _, offset, datatype, count = found[0]
        if datatype not in _DATATYPES:
            raise InputError(f"the cloud's field '{name}' has the unknown datatype {datatype}")
        if count > 1:  # some drivers leave it at 0
            raise InputError(f"the cloud's field '{name}' must have a count of 1, not {count}")
        kind = np.dtype(order + _DATATYPES[datatype])
        if not 0 <= offset <= point_step - kind.itemsize:
            raise InputError(
                f"the cloud's field '{name}', of {kind.itemsize} bytes at offset {offset}, "
                f"does not fit in its point_step of {point_step}"
            )
        layout[name] = offset, kind
    for first, second in combinations(sorted(layout, key=lambda name: layout[name][0]), 2):
        if layout[first][0] + layout[first][1].itemsize > layout[second][0]:
            raise InputError(f"the cloud's fields '{first}' and '{second}' overlap")
    return list(layout.values())

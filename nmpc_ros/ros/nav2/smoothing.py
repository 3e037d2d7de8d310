"""Smooths a grid planner's path, since the robot would slow down for each of its kinks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nmpc_ros.navigation.global_path import GlobalPath

MAX_SHIFT = 0.2  # m; the planner may know of things that our sensors do not show
_PASSES = 3  # of a moving average, which are nearly a Gaussian


def smoothed(global_path: GlobalPath, reach: float) -> GlobalPath:
    """Averages over about `reach` metres each way, and keeps both ends.

    A path with headings was planned for the robot's motion, and a sparse one is meant as it is.
    """
    points = global_path.points
    if len(points) <= _PASSES or not np.isnan(global_path.yaws[:-1]).all():
        return global_path
    half = min(round(reach * (len(points) - 1) / global_path.length), (len(points) - 1) // _PASSES)
    if not half or np.hypot(*np.diff(points, axis=0).T).max() > reach:
        return global_path
    width, beyond = 2 * half + 1, _PASSES * half
    offsets = points - points[0]
    means = np.pad(offsets, ((beyond, beyond), (0, 0)), "reflect", reflect_type="odd")
    for _ in range(_PASSES):
        sums = np.cumsum(np.vstack([(0.0, 0.0), means]), axis=0)
        means = (sums[width:] - sums[:-width]) / width
    shifts = means - offsets
    shifts[[0, -1]] = 0
    shares = MAX_SHIFT / np.maximum(np.hypot(*shifts.T), MAX_SHIFT)
    return replace(global_path, points=points + shares[:, None] * shifts)

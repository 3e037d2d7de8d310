import math

import numpy as np
import pytest

from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.ros.nav2.smoothing import MAX_SHIFT, smoothed


def path(*pieces, yaws=math.nan):
    """Each piece is a heading and a length, in NavFn's steps."""
    steps = [0.025 * np.exp(1j * h) for h, length in pieces for _ in range(round(length / 0.025))]
    places = 100 + 7j + np.cumsum([0, *steps])
    return GlobalPath.of(np.column_stack([places.real, places.imag]), yaws)


def test_a_staircase_becomes_nearly_straight_between_the_same_ends():
    given = path(*[(0, 0.4), (math.pi / 4, 0.4)] * 8)
    points = smoothed(given, 0.6).points
    dx, dy = np.diff(points, axis=0).T
    assert np.ptp(np.arctan2(dy, dx)[60:-60]) < 0.02
    assert (points[[0, -1]] == given.points[[0, -1]]).all()


@pytest.mark.parametrize("turn", [math.pi / 2, math.pi])
def test_a_corner_is_cut_by_no_more_than_the_bound(turn):
    given = path((0, 3), (turn, 3))
    shifts = np.hypot(*(smoothed(given, 0.6).points - given.points).T)
    assert shifts.max() == pytest.approx(MAX_SHIFT)


@pytest.mark.parametrize(
    ("given", "reach"),
    [
        (path((0, 1), (1, 1), yaws=0.5), 0.6),
        (path((0, 1), (1, 1)), 0.0),
        (GlobalPath.of([*path((0, 2)).points, (102, 9)]), 0.6),
        (GlobalPath.of([(1, 2)]), 0.6),
    ],
    ids=["with headings", "switched off", "sparse", "a goal"],
)
def test_some_paths_are_left_alone(given, reach):
    assert smoothed(given, reach) is given

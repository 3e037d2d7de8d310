"""Following a plan by progress along it."""

import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import base, finish

from nmpc_ros import InputError
from nmpc_ros.navigation.global_path import GlobalPath

every_base = pytest.mark.parametrize("robot", ["diff_drive", "ackermann", "omni"])


def global_path_of(curve, **options):
    return GlobalPath.of(np.column_stack([curve.real, curve.imag]), **options)


def circle(laps):
    return 1.5j - 1.5j * np.exp(1j * np.linspace(0, laps * math.tau, 150 * laps))


def eight():
    t = np.linspace(0, math.tau, 400)
    return (3.5 * np.sin(t) + 1.75j * np.sin(2 * t)) * np.exp(-0.25j * math.pi)


def assert_follows(loop, curve, within=0.1):
    """It stays near the path, passes all of it, and drives little else."""
    run, summary = finish(loop)
    driven, wanted = (
        np.column_stack([run["x"], run["y"]]),
        np.column_stack([curve.real, curve.imag]),
    )
    assert (summary["reached"], summary["failures"]) == (True, 0)
    assert KDTree(wanted).query(driven)[0].max() < within
    assert KDTree(driven).query(wanted)[0].max() < within
    length = np.hypot(*np.diff(driven, axis=0).T).sum()
    assert length == pytest.approx(np.abs(np.diff(curve)).sum(), rel=0.06)
    return run


@pytest.mark.parametrize("robot", ["diff_drive", "ackermann", "omni", "summit"])
@pytest.mark.thorough
def test_three_closed_laps_take_yaw_through_pi_each_time(robot):
    curve = 1.6 * circle(3) if robot == "summit" else circle(3)
    run = assert_follows(base(robot, global_path_of(curve)), curve, 0.12)
    # A base that can move sideways has no need to turn in the last metre.
    assert run["yaw"][-1] == pytest.approx(3 * math.tau, abs=0.7 if robot == "omni" else 0.3)


@every_base
def test_a_figure_of_eight_keeps_its_branch_at_the_crossing(robot):
    assert_follows(base(robot, global_path_of(eight())), eight())


@every_base
@pytest.mark.parametrize("with_yaws", [False, True])
def test_a_three_point_turn_is_driven_through_its_cusps(robot, with_yaws):
    turns = np.linspace(0, math.pi, 120)
    signs = np.where((turns > math.pi / 3) & (turns < 2 * math.pi / 3), -1, 1)
    curve = np.cumsum(signs * np.exp(1j * turns)) * 1.2 * math.pi / 120
    run = assert_follows(
        base(robot, global_path_of(curve, yaws=turns if with_yaws else math.nan)), curve, 0.13
    )
    assert (run["speed"].min() < -0.2) == (with_yaws or robot == "ackermann")


def test_out_and_back_along_one_line():
    curve = np.concatenate([np.linspace(0, 3, 60), np.linspace(3, 0, 60)]) + 0j
    assert_follows(base("diff_drive", global_path_of(curve)), curve)


@every_base
@pytest.mark.parametrize("change", [0, 1e-3], ids=["same", "planned again"])
def test_a_path_sent_again_midway_goes_on_from_there(robot, change):
    loop = base(robot, global_path_of(eight()))
    for second in range(2, 20):
        loop.run(until=second)
        loop.controller.set_global_path(global_path_of(eight() + change * (second % 2)))
    run = assert_follows(loop, eight())
    assert run["speed_command"][(run["t"] > 2) & (run["t"] < 18)].min() > 0.5


@every_base
def test_a_path_through_an_obstacle_is_left_and_joined_again(robot):
    curve = circle(1) * 2
    run, summary = finish(base(robot, global_path_of(curve), ellipses=[3, 3, 0.7, 0.4, 0]))
    errors = np.abs(np.hypot(run["x"], run["y"] - 3) - 3)
    assert (summary["reached"], summary["min_clearance"] > 0.09) == (True, True)
    assert errors.max() > 0.9
    assert errors[run["x"] < 0].max() < 0.1
    assert run["x"].min() < -2.9


@every_base
def test_sharp_corners_repeated_points_and_jitter(robot):
    corners = np.interp(np.linspace(0, 3, 600), range(4), [0, 4, 4 + 4j, 4j])
    jitter = np.random.default_rng(0).normal(0, 0.004, (2, 1200)).T @ [1, 1j]
    run, summary = finish(base(robot, global_path_of(np.repeat(corners, 2) + jitter)))
    assert summary["reached"]
    assert (
        KDTree(np.column_stack([corners.real, corners.imag]))
        .query(np.column_stack([run["x"], run["y"]]))[0]
        .max()
        < 0.35
    )


def test_an_empty_path_stops_the_robot():
    loop = base(goal=[9, 0], duration=3)
    loop.run(until=2)
    loop.controller.set_global_path(GlobalPath.of([]))
    run, summary = finish(loop)
    assert (summary["state"], run["speed_command"][-1]) == ("idle", 0)


@pytest.mark.parametrize(
    ("points", "cause"),
    [([[0, 0], [np.nan, 1]], "not a usable number"), (np.zeros((100_002, 2)), "may have 100000")],
)
def test_a_path_that_cannot_be_used_is_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        GlobalPath.of(points)

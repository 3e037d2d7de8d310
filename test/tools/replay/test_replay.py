"""`nmpc replay`, of flight recordings and of other people's bags."""

import logging
import math
import re
import shlex
import shutil
from itertools import pairwise

import numpy as np
import pytest
from bag_files import Messages
from commands import figures
from flights import cycles_of, recording, saved
from PIL import Image
from support import ROOT, closed_loop, system_loop, thorough

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import updated
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.tools.replay.plan_view import SIDE, Colour

SHORT = {"flight_recorder__seconds": 4}
NEAR = 1e-3  # m/s or rad/s


def replayed(bag, folder, *words):
    return figures("replay", bag, "--out", folder / "out", *words), cycles_of(folder / "out")


def recorded_bag(folder, until, scenario, **changes):
    loop = closed_loop(scenario, flight_recorder__folder=str(folder), **SHORT, **changes)
    recorder = recording(loop)
    loop.run(until=until)
    return saved(recorder)


def assert_repeats(summary, cycles, near=NEAR):
    assert summary["warm_up"] == 1.0
    assert summary["command_difference"] < near
    assert summary["cycles"] == len(cycles) > 30
    for cycle in cycles[len(cycles) // 4 :]:
        assert cycle["recorded_state"].startswith(cycle["state"])


@pytest.mark.parametrize(
    ("scenario", "until", "changes"),
    [
        ("doorway", 10.5, {}),  # it begins as the robot dodges a walker
        ("summit_two_obstacles", 10, {"delay": 0.1, "steering_offset": 0.01}),
        ("robot", 12, {"robot": "omni", "goal": [0, 0], "waypoints": [3, 0, 3, 3, 0, 3, 3, 0]}),
        thorough("office", 12, {}),
        thorough("office", 21, {}),
        thorough("doorway", 10, {"robot": "ackermann"}),
        thorough("doorway", 10, {"solver": "sqp", "estimator__method": "moving_horizon"}),
        thorough("quadrotor_tracking", 12, {}),
        thorough("pendulum_swingup", 7.5, {}),
    ],
)
def test_a_recording_from_mid_run_replays_to_its_commands(tmp_path, scenario, until, changes):
    bag = recorded_bag(tmp_path, until, scenario, **changes)
    assert_repeats(*replayed(bag, tmp_path, "--from", 100))


def test_new_paths_parameters_and_late_cycles_are_replayed(tmp_path):
    loop = closed_loop("doorway", flight_recorder__folder=str(tmp_path))
    recorder, controller = recording(loop), loop.controller
    loop.run(until=2)
    controller.tune(updated(controller.settings, {"limits.speed": 0.4}))
    controller.imposed_overrun = 0.02
    loop.run(until=2.5)
    controller.imposed_overrun = 0.0
    controller.set_global_path(GlobalPath.of([0.0, 0.5]))
    loop.run(until=5)
    summary, cycles = replayed(saved(recorder), tmp_path, "--from", 100)
    assert_repeats(summary, cycles)
    assert sum("the plan was late: its cycle took 70 ms" in c["reason"] for c in cycles) == 10


def test_a_system_replays_by_the_logged_command_which_names_its_file(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    (tmp_path := tmp_path / "my robot").mkdir()
    arm = f"{shutil.copy(ROOT / 'examples/arm.py', tmp_path)}:arm"
    loop = system_loop(
        "robot", robot=arm, flight_recorder__folder=str(tmp_path), duration=9, **SHORT
    )
    recorder, references = recording(loop), loop.controller.references
    loop.run(until=0.5)
    references.follow(["tip[0]", "tip[1]"], [4.0, 8.0], [[0.4, 0.3], [-0.2, 0.5]])
    loop.run(until=7.5)
    with pytest.raises(InputError, match="name your copy, as in --set 'robot="):
        replayed(saved(recorder), tmp_path)
    (logged,) = re.findall("flight recording: nmpc replay (.*)", caplog.text)
    bag, *words = shlex.split(logged)
    assert_repeats(*replayed(bag, tmp_path, *words, "--from", 4.3))
    assert (tmp_path / "out/replay.gif").exists()


def test_set_asks_what_it_would_have_done(tmp_path):
    bag = recorded_bag(tmp_path, 3.9, "doorway")
    summary, cycles = replayed(bag, tmp_path, "--set", "limits.speed=0.3", "--from", 100)
    assert max(float(cycle["speed_command"]) for cycle in cycles) <= 0.3
    assert max(float(cycle["recorded_speed_command"]) for cycle in cycles) > 0.7
    assert summary["command_difference"] > 0.4
    for change, cause in (
        ("ignore_within=0.2", "a process of its own"),
        ("step=0.1", "keeps the recorded cycles"),
        ("robot=omni", "cannot be replayed as omni"),
        ("limits.sped=1", "Did you mean 'limits.speed'"),
    ):
        with pytest.raises(InputError, match=cause):
            replayed(bag, tmp_path, "--set", change)


def test_the_stored_format_1_still_replays(tmp_path):
    summary, cycles = replayed(ROOT / "test/tools/replay/format_1.mcap", tmp_path)
    assert summary["notes"][0].endswith("a test asked for it")
    assert len(cycles) == 40
    assert summary["command_difference"] < 0.2  # later releases may drive differently in detail


def towards_a_wall(is_ros1=False, mount=(0.2, 0.0, math.pi)):
    """At 0.5 m/s from x = 0 until it touches a wall at x = 3.25. Its laser faces backwards."""
    messages, angles = Messages(is_ros1), np.linspace(-math.pi, math.pi, 360, endpoint=False)
    messages.transform(0.35, "base_link", "laser", mount)
    for number in range(300):
        time = 0.02 * number
        messages.odometry(time, (0.5 * time, 0, 0), (0.5, 0, 0))
        if number % 5 == 0:
            with np.errstate(divide="ignore"):
                ranges = (3.25 - 0.5 * time - mount[0]) / np.cos(angles + mount[2])
            messages.scan(time, np.where(ranges > 0, ranges, math.inf), angles[0], math.tau / 360)
    return messages


@pytest.mark.parametrize("is_ros1", [False, True])
def test_a_bag_from_another_recorder_shows_where_it_would_have_braked(tmp_path, is_ros1):
    bag = towards_a_wall(is_ros1).write(tmp_path / ("wall.bag" if is_ros1 else "wall"))
    summary, cycles = replayed(bag, tmp_path, "--set", "goal=[2.8, 0]", "--from", 2, "--until", 5.7)
    speeds = [float(cycle["speed_command"]) for cycle in cycles]
    assert speeds[30] > 0.5
    assert speeds[-1] < 0.1
    assert summary["min_clearance"] == pytest.approx(3.25 - 2.85 - 0.25, abs=0.04)
    assert summary["command_difference"] is None
    with Image.open(tmp_path / "out/replay.gif") as animation:
        assert animation.n_frames == len(cycles) - 40
        colours = np.array(animation)[:, :SIDE]
    # At 2 s the wall is 2.25 m ahead, and the picture 12.6 m across.
    walls = np.argwhere(colours[200:280] == Colour.OCCUPIED)[:, 1]
    assert np.median(walls) == pytest.approx(SIDE * (0.5 + 2.25 / 12.6), abs=3)
    assert (colours[235:245, 255:275] == Colour.PLAN).any()


def test_with_no_goal_it_follows_the_bags_own_or_the_path_that_was_driven(tmp_path):
    messages = towards_a_wall()
    summary, _ = replayed(messages.write(tmp_path / "plain"), tmp_path, "--from", 100)
    assert "it follows the path that was driven" in summary["notes"]
    assert summary["goal_distance"] < 0.05
    messages.transform(0.0, "map", "odom", (10, 0, math.pi / 2), "/tf")
    messages.goal(1.0, "map", (11, 2, 0))
    summary, cycles = replayed(messages.write(tmp_path / "goal"), tmp_path, "--from", 100)
    changes = [b for a, b in pairwise(cycles) if a["state"] != b["state"]]
    assert (changes[0]["state"], float(changes[0]["t"])) == ("driving", pytest.approx(1, abs=0.06))
    assert summary["goal_distance"] == pytest.approx(math.dist((2.97, 0), (2, -1)), abs=0.03)

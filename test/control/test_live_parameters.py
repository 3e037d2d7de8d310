"""Every live parameter changes what happens, not just what is read back."""

from functools import cache

import numpy as np
import pytest
from support import base

from nmpc_ros.control.scenario.simulator_settings import simulator_defaults
from nmpc_ros.control.settings import default_settings
from nmpc_ros.core.settings.declare import declarations, updated, values
from nmpc_ros.navigation.global_path import GlobalPath
from nmpc_ros.perception.settings import ObstacleSettings
from nmpc_ros.robots.registry import ROBOTS

# A run in which every parameter matters: noise, a swerve, a gap in the data and an arrival.
RUN = {
    "goal": [4.5, 0.3, 1],
    "start": [0, 0, 0.3],
    "ellipses": [2.3, 0, 0.3, 0.2, 0],
    "duration": 9,
}
RUN |= {"noise.position": 0.005, "noise.yaw": 0.005, "noise.yaw_rate": 0.01, "simulator.rate": 20}
LASER = {
    "laser.beams": 60,
    "laser.field": 2.0,
    "things": [1.2, 0.3, 0.1, 0.1, 0, 0, 0],
    "ellipses": [],
}
# The new value, where half or twice the default would not do, and what else the run needs.
SPECIAL = {
    "goal": ([4, -1], {}),
    "waypoints": ([0, 0, 2, -1.5], {}),
    "delay": (0.1, {}),
    "cruise_speed": (0.5, {}),
    "stall_time": (0.5, {"simulator.delay": 1.0, "duration": 3}),
    "unseen_speed": (0.3, LASER | {"laser.field": 0.3}),
    "limits.min_speed": (0.08, {}),
    "limits.min_yaw_rate": (0.2, {}),
    "limits.lateral_acceleration": (0.1, {}),
    "fade_distance": (0.3, LASER),
    "heading_tolerance": (3.5, {}),
    "odometry_timeout": (0.02, {"simulator.rate": 7}),
    "obstacle_timeout": (0.01, {"obstacle_node.rate": 7}),
    "obstacle_penalty": (1, {"ellipses": [0.3, 0.65, 0.3, 0.3, 0]}),
    "potential.gain": (1, {"avoidance": "potential"}),
    "potential.reach": (2.5, {"avoidance": "potential"}),
    "limits.braking": (0.5, {"goal_tolerance": 1.0, "odometry_timeout": 0.12, "simulator.rate": 3}),
    "limits.first_speed": (0.15, {}),
    "limits.second_speed": (0.15, {}),
    "limits.slip": (0.01, {}),
    "limits.steering": (0.06, {}),
    "limits.steering_rate": (0.05, {}),
    "limits.yaw_rate": (0.2, {}),
    "limits.sideways": (0.02, {}),
    "limits.reverse": (0.05, {}),
    "avoidance": ("potential", {}),
    "ellipses": ([2.3, 0.5, 0.3, 0.2, 0], {}),
    "sensing_range": (1.2, {}),
    "scan_timeout": (0.03, LASER),
    "scan_memory": (60, LASER | {"duration": 12, "goal": [9, 0]}),
    "ignore_within": (3, LASER),
    "things": ([1.5, -0.4, 0.2, 0.2, 0, 0, 0], LASER),
    "noise.range": (0.03, LASER),
    "laser.field": (0.1, LASER),
    "laser.reach": (0.5, LASER),
    "noise.position": (0.02, {}),
    "noise.yaw": (0.02, {}),
    "noise.yaw_rate": (0.05, {}),
    "estimator.most_offset": (0, {}),
    "drift": (0.02, {}),
    "steering_offset": (0.05, {}),
    "command_timeout": (0.02, {}),
}
RUNS = {
    "quadrotor": {"goal": [1.5, 1, 1, 1], "mass_factor": 1.1, "noise.yaw": 0.01, "duration": 6},
    "cart_pendulum": {"goal": [3], "mass_factor": 1.1, "noise.position": 0.003, "duration": 2},
}
OWN = {
    "quadrotor": {"limits.thrust": (10.2, {}), "limits.tilt": (0.05, {}), "step_within": (0, {})},
    "cart_pendulum": {"limits.travel": (2, {}), "schedule": ([1, 0], {})},
}
# These need messages that the simulator does not send: test/ros and test/control/pilot vary them.
ELSEWHERE = {"sensor_frame", "sensor_pose", "scan_zero_is_free", "costmap_timeout"}
ELSEWHERE |= {"sensor_pose_3d", "min_height", "max_height"}
ELSEWHERE |= {f"flight_recorder.{name}" for name in ("seconds", "folder", "disk")}  # test/io


def live(settings):
    return [
        name for name, rule in declarations(settings).items() if rule.live and name not in ELSEWHERE
    ]


def cases():
    common = live(default_settings({"robot": "diff_drive"}))
    for robot in ROBOTS:
        own = live(default_settings({"robot": robot}).tuning)
        names = (
            common
            if robot == "diff_drive"
            else [n for n in own if robot in ("summit", *RUNS) or n not in common]
        )
        yield from ((robot, "controller", name) for name in names)
    yield from (("diff_drive", "world", name) for name in live(ObstacleSettings()))
    yield from (
        ("ackermann" if "steering" in name else "diff_drive", "simulator", name)
        for name in live(simulator_defaults({}))
    )
    yield from [
        ("quadrotor", "controller", "step_within"),
        ("cart_pendulum", "controller", "schedule"),
    ]


@cache
def unchanged(robot):
    return outcome(robot, "controller", "", False)


def outcome(robot, part, name, is_changed):
    value, needs = (SPECIAL | OWN.get(robot, {})).get(name, (None, {}))
    loop = base(robot, **RUNS.get(robot, RUN) | needs)
    holder = getattr(loop, part)
    if is_changed:
        changed = updated(
            holder.settings, {name: 0.5 * values(holder.settings)[name] if value is None else value}
        )
        if part == "controller":
            holder.tune(changed)
            holder.set_global_path(changed.global_path)
        else:
            holder.settings = changed
    if name == "limits.reverse":
        loop.controller.set_global_path(GlobalPath.of([[0, 0], [-1, 0]], 0.0))
    recording = loop.run()
    seen = len(loop.world.view(loop.now).obstacles), len(loop.world.outlines(loop.now))
    return (
        np.array([sample.truth for sample in recording.samples]),
        [h.mode for _, h in recording.health],
        seen,
    )


@pytest.mark.parametrize(("robot", "part", "name"), list(cases()))
@pytest.mark.thorough
def test_it_changes_the_run(robot, part, name):
    is_plain = not SPECIAL.get(name, (0, {}))[1] and name != "limits.reverse"
    before, *told = unchanged(robot) if is_plain else outcome(robot, part, name, False)
    after, *told_now = outcome(robot, part, name, True)
    assert told != told_now or before.shape != after.shape or np.abs(before - after).max() > 1e-5


def test_with_no_change_the_run_repeats():
    np.testing.assert_allclose(
        *(outcome("diff_drive", "controller", "margin", False)[0] for _ in "12"), rtol=0, atol=1e-7
    )

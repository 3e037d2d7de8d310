"""The controller's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nmpc_ros.arrays import Array
from nmpc_ros.errors import InputError
from nmpc_ros.navigation.route import MOST_PATH_POINTS, Route
from nmpc_ros.ocp.integrator import INTEGRATORS
from nmpc_ros.qp.methods import QP_METHODS
from nmpc_ros.robots.registry import find_robot
from nmpc_ros.settings.declare import setting, unnamed_group, variations
from nmpc_ros.solvers.registry import SOLVERS

_POINTS = {"columns": ("x", "y"), "within": (-1e7, 1e7)}


@dataclass(frozen=True)
class Potential:
    gain: float = setting(8.0, "", "Strength of an obstacle's field", within=(0.01, 1e4))
    reach: float = setting(
        1.5, "", "Where the field ends, in multiples of the keep-out ellipse", within=(1.05, 100)
    )


@dataclass(frozen=True)
class ControllerSettings:
    tuning: Any = unnamed_group()
    varied: Mapping[str, Any] = variations()
    robot: str = setting("summit", "", "A name from `nmpc list`, or FILE.py:FUNCTION", live=False)

    goal: tuple[float, ...] = setting(
        (), "m, rad", "Where to drive", columns=("x", "y", "yaw"), optional=1, within=(-1e7, 1e7)
    )
    waypoints: tuple[float, ...] = setting(
        (), "m", "A path to follow on the way there", rows=MOST_PATH_POINTS, **_POINTS
    )
    schedule: tuple[float, ...] = setting(
        (), "s, m", "Later goals, each from its time after the start", rows=1000, **_POINTS
    )
    step_within: float = setting(
        3.0, "m", "A goal this near, with a clear way, is a step in the reference", within=(0, 100)
    )
    goal_tolerance: float = setting(0.1, "m", "How near counts as there", within=(0.01, 10))
    heading_tolerance: float = setting(
        0.1, "rad", "Likewise; from π up, any heading will do", within=(0.02, 4)
    )
    stall_time: float = setting(
        5.0, "s", "So long without moving on is a stall", within=(0.5, 3600)
    )
    cruise_speed: float = setting(1.5, "m/s", "Along the path, within the limit", within=(0.05, 50))
    approach: float = setting(0.8, "m/s²", "Slowing towards the goal", within=(0.05, 50))

    radius: float = setting(0.35, "m", "Of the disc or discs that cover the robot", within=(0, 10))
    footprint: tuple[float, ...] = setting(
        (),
        "m",
        "Their centres on the body; one at its origin if empty",
        rows=8,
        live=False,
        **_POINTS,
    )
    margin: float = setting(0.1, "m", "Kept between the discs and obstacles", within=(0, 10))
    obstacle_penalty: float = setting(
        100.0, "1/m", "Cost of each stage inside a keep-out ellipse", within=(1, 1e6)
    )
    potential: Potential = Potential()

    delay: float = setting(0.0, "s", "From sending a command until it acts", within=(0, 2))
    odometry_timeout: float = setting(0.3, "s", "Older odometry stops the robot", within=(0.02, 10))
    obstacle_timeout: float = setting(
        0.5, "s", "So do older obstacles; 0 drives without an obstacle node", within=(0, 60)
    )

    damping: float = setting(
        2.0,
        "",
        "Holds each cycle's plan near the last; for one-step solvers and routes",
        within=(0, 1e6),
    )
    solver: str = setting("rti", "", "The method", choices=tuple(SOLVERS), live=False)
    qp: str = setting("riccati", "", "The QP method", choices=tuple(QP_METHODS), live=False)
    horizon: int = setting(32, "", "Steps planned ahead", within=(2, 1000), live=False)
    step: float = setting(0.1, "s", "Of the plan", within=(0.001, 2), live=False)
    control_rate: float = setting(
        0.0, "Hz", "Of commands; 0 for one each step", within=(0, 2000), live=False
    )
    trigger: str = setting(
        "timer",
        "",
        "What starts a cycle: a timer, or a measurement when one is due",
        choices=("timer", "odometry"),
        live=False,
    )
    integrator: str = setting("radau", "", "For the model", choices=INTEGRATORS, live=False)
    points: int = setting(3, "", "Of `radau` or `gauss`", within=(1, 6), live=False)
    lifted: bool = setting(False, "", "Lift an implicit integrator", live=False)
    substeps: int = setting(1, "", "Integrator steps in each step", within=(1, 1000), live=False)
    max_obstacles: int = setting(
        8, "", "The most threatening so many are in the plan", within=(1, 100), live=False
    )
    threads: str = setting(
        "auto", "", "For stage work", choices=("auto",), within=(1, 256), live=False
    )

    frame: str = setting("odom", "", "The frame of odometry, goals and obstacles", live=False)
    cmd_vel_type: str = setting(
        "twist",
        "",
        "The message on `cmd_vel`",
        choices=("twist", "twist_stamped", "ackermann"),
        live=False,
    )
    priority: int = setting(
        0, "", "Real-time (FIFO) priority while active; 0 for none", within=(0, 99), live=False
    )
    cpus: tuple[float, ...] = setting(
        (),
        "",
        "The cores to run on; any if empty",
        columns=("cpu",),
        rows=256,
        within=(0, 4095),
        live=False,
    )
    autostart: bool = setting(False, "", "Configure and activate at start", live=False)

    def __post_init__(self) -> None:
        if self.waypoints and not self.goal:
            raise InputError("waypoints need a goal to end at")
        if self.schedule and not self.goal:
            raise InputError("a schedule needs a goal to start with")
        if 0 < self.control_rate * self.step < 1 - 1e-6:
            raise InputError(f"control_rate must be at least once a step: {1 / self.step:g} Hz")

    @property
    def period(self) -> float:
        """Of the cycle."""
        is_step = self.control_rate == 0 or math.isclose(self.control_rate * self.step, 1)
        return self.step if is_step else 1 / self.control_rate

    @property
    def route(self) -> Route:
        if not self.goal:
            return Route.of([])
        names = self.varied.get("goal", {}).get("columns", ("x", "y", "yaw"))
        route = _route(dict(zip(names, self.goal, strict=False)), self.waypoints)
        if not self.schedule:
            return route
        _, *names = self.varied["schedule"]["columns"]
        rows = sorted(np.reshape(self.schedule, (-1, 1 + len(names))).tolist())
        heading = {"yaw": float(route.yaws[-1])}
        later = [(t, _route(dict(zip(names, row, strict=True)) | heading)) for t, *row in rows]
        return replace(route, later=tuple(later))

    @property
    def discs(self) -> Array:
        return np.array(self.footprint or (0.0, 0.0)).reshape(-1, 2)


def _route(goal: dict[str, float], waypoints: tuple[float, ...] = ()) -> Route:
    points = np.reshape((*waypoints, goal["x"], goal.get("y", 0.0)), (-1, 2))
    yaws = [*[math.nan] * (len(points) - 1), goal.get("yaw", math.nan)]
    return Route.of(points, yaws, goal.get("z", math.nan))


def default_settings(given: Mapping[str, object]) -> ControllerSettings:
    """The defaults for the robot that `given` names, which decides what other parameters exist."""
    name = str(given.get("robot", "summit"))
    robot = find_robot(name)
    return ControllerSettings(robot.default_tuning, robot.variations, name, **robot.defaults)

"""The simulator's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import casadi as ca

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.settings.declare import declarations, setting, unnamed_group, variations
from nmpc_ros.perception.ellipse import MOST_OBSTACLES, Ellipse, check_ellipse
from nmpc_ros.perception.scan import MOST_RANGES
from nmpc_ros.robots.registry import find_system
from nmpc_ros.robots.system_tuning import LARGE, per_state, tuning_of
from nmpc_ros.robots.user_system import UserSystem

ENGINES = ("builtin", "mujoco")
_NOISE = {"within": (0, 10)}


class Walker(NamedTuple):
    """A simulated person: a disc that moves back and forth between two points."""

    x: float
    y: float
    to_x: float
    to_y: float
    speed: float
    radius: float

    def place(self, seconds: Any) -> Any:
        """The position as x + iy, at one time since the start or at an array of times."""
        start, end = complex(self.x, self.y), complex(self.to_x, self.to_y)
        legs = seconds * (self.speed / abs(end - start) if end != start else 0.0)
        return end + (start - end) * abs(legs % 2 - 1)


@dataclass(frozen=True)
class Noise:
    position: float = setting(0.0, "m", "Standard deviation of position noise", **_NOISE)
    yaw: float = setting(
        0.0, "rad", "Standard deviation of noise on yaw and other angles", **_NOISE
    )
    yaw_rate: float = setting(0.0, "rad/s", "Standard deviation of yaw rate noise", **_NOISE)
    range: float = setting(0.0, "m", "Standard deviation of laser range noise", **_NOISE)


@dataclass(frozen=True)
class Laser:
    beams: int = setting(
        0, "", "Number of laser beams; 0 for no laser", within=(0, MOST_RANGES), live=False
    )
    field: float = setting(
        math.tau, "rad", "Field of view, centred straight ahead", within=(0.1, math.tau)
    )
    reach: float = setting(8.0, "m", "Maximum range of the laser", within=(0.1, 1000))
    rate: float = setting(10.0, "Hz", "Publishing rate of `scan`", within=(1, 100), live=False)
    sweeps: bool = setting(
        False, "", "Spread the beams over the scan period, as a spinning lidar does", live=False
    )

    @property
    def angles(self) -> tuple[float, float]:
        """The first beam's angle, and the increment."""
        return -self.field / 2, self.field / self.beams


@dataclass(frozen=True)
class SimulatorSettings:
    varied: Mapping[str, Any] = variations()
    robot: str = setting("summit", "", "The robot to simulate", live=False)
    start: tuple[float, ...] = setting(
        (),
        "m, rad",
        "Initial pose; the origin if empty",
        columns=("x", "y", "yaw"),
        within=(-1e7, 1e7),
        live=False,
    )
    delay: float = setting(
        0.0, "s", "Latency from receiving a command until it takes effect", within=(0, 2)
    )
    lag: float = setting(
        0.1, "s", "Time constant of a wheeled base's actuators", within=(0, 2), live=False
    )
    wheelbase: float = setting(
        0.4, "m", "Wheelbase of the `ackermann` robot", within=(0.05, 10), live=False
    )
    steering_offset: float = setting(
        0.0, "rad", "Bias added to a car's steering angle", within=(-0.5, 0.5)
    )
    mass_factor: float = setting(
        1.0, "", "Scales the mass of a robot that has a URDF", within=(0.1, 10), live=False
    )
    floor: float = setting(
        0.0, "m", "Height of the floor in MuJoCo and Gazebo", within=(-100, 100), live=False
    )
    pace: float = setting(
        1.0,
        "",
        "Real-time factor with `use_sim_time`. Gazebo runs slower on fewer than six cores",
        within=(0.01, 100),
        live=False,
    )
    noise: Noise = Noise()
    drift: float = setting(
        0.0,
        "",
        "Fraction by which odometry overestimates distance and rotation",
        within=(-0.5, 0.5),
    )
    laser: Laser = Laser()
    map: str = setting(
        "", "", "A map_server YAML file: what the laser sees and the robot can hit", live=False
    )
    things: tuple[float, ...] = setting(
        (),
        "m, rad, m/s",
        "Elliptical obstacles that the controller learns of only through the laser",
        columns=("x", "y", "a", "b", "yaw", "vx", "vy"),
        rows=MOST_OBSTACLES,
        within=(-1e7, 1e7),
    )
    walkers: tuple[float, ...] = setting(
        (),
        "m, m/s",
        "People who walk back and forth between two points, ignoring the robot",
        columns=Walker._fields,
        rows=100,
        within=(-1e7, 1e7),
        live=False,
    )
    seed: int = setting(0, "", "Random seed of the noise", within=(0, 1e9), live=False)
    command_timeout: float = setting(
        0.5,
        "s",
        "Without a command for this long, the robot takes its own safe action",
        within=(0.01, 60),
    )
    rate: float = setting(50.0, "Hz", "Publishing rate of odometry", within=(1, 1000), live=False)
    frame: str = setting("odom", "", "The frame of odometry", live=False)

    def __post_init__(self) -> None:
        for number, ellipse in enumerate(self.ellipses, start=1):
            check_ellipse(ellipse, f"ellipse {number} of things")
        for number, walker in enumerate(self.people, start=1):
            if walker.speed < 0 or walker.radius < 1e-6:
                raise InputError(
                    f"walker {number} needs a positive radius and a speed of 0 or more"
                )

    @cached_property
    def ellipses(self) -> list[Ellipse]:
        """Where the things are when the robot first moves."""
        return [Ellipse(*self.things[i : i + 7]) for i in range(0, len(self.things), 7)]

    @cached_property
    def people(self) -> list[Walker]:
        return [Walker(*self.walkers[i : i + 6]) for i in range(0, len(self.walkers), 6)]


@dataclass(frozen=True)
class SystemSimulatorSettings(SimulatorSettings):
    tuning: Any = unnamed_group(None)


_OF_BASES = dict.fromkeys(("lag", "wheelbase", "steering_offset", "drift"))
# For each robot that differs: its defaults, and its parameters' rules.
_PARTICULARS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "quadrotor": (
        {"rate": 100.0, "command_timeout": 0.1, "floor": -1.5},
        {"start": {"columns": ("x", "y", "z", "yaw"), "optional": 1}, **_OF_BASES},
    ),
    "cart_pendulum": (
        {"rate": 100.0, "command_timeout": 0.1, "floor": -0.7},
        {
            "start": {
                "columns": ("x", "angle"),
                "description": "Initial state; if empty, hanging at x = 0",
            },
            **_OF_BASES,
            **dict.fromkeys(("laser", "map", "things", "walkers")),
        },
    ),
}


def simulator_defaults(given: Mapping[str, object]) -> SimulatorSettings:
    robot = str(given.get("robot", "summit"))
    if isinstance(system := find_system(robot), UserSystem):
        return _of_system(robot, system)
    defaults, varied = _PARTICULARS.get(robot, ({}, {"floor": None}))
    return SimulatorSettings(robot=robot, varied=varied, **defaults)


def _of_system(robot: str, system: UserSystem) -> SystemSimulatorSettings:
    """The plant gets its own copy of the model's named parameters, so that they can differ."""
    problem, model = system.problem, system.model
    noise = {
        "states": per_state(model.state_names, 0.0, "Standard deviation of each state's noise")
    }
    physics = ca.vertcat(model.dynamics, model.equations)
    own = [p for p in problem.parameters if p.name and ca.depends_on(physics, p.expression)]
    tuning = tuning_of(problem, {"noise": noise}, own)
    varied = {
        **_OF_BASES,
        **dict.fromkeys(("mass_factor", "floor", "noise", "laser", "map", "things", "walkers")),
        **{name: {} for name in declarations(tuning)},
        "start": {
            "columns": model.state_names,
            "unit": "",
            "within": (-LARGE, LARGE),
            "description": "Initial state; the problem's own if empty",
        },
        "delay": system.variations["delay"],
        "rate": {"within": (1e-9, 1e5), "description": "Publishing rate of measurements"},
        "command_timeout": {
            "within": (0.002, 1e9),
            "description": "Without a command for this long, the safe action applies",
        },
    }
    samples = 1 if model.discrete else min(math.ceil(50 * problem.step - 1e-9), 5)
    return SystemSimulatorSettings(
        varied,
        robot,
        rate=samples / problem.step,
        command_timeout=max(0.5, round(3 * problem.step, 9)),
        tuning=tuning,
    )

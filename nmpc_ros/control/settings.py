"""The controller's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.integrator import INTEGRATORS, Integrator
from nmpc_ros.core.qp.methods import QP_METHODS
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.core.solvers.registry import SOLVERS
from nmpc_ros.navigation.settings import NavigationSettings
from nmpc_ros.robots.registry import find_system


@dataclass(frozen=True)
class Potential:
    gain: float = setting(8.0, "", "Strength of an obstacle's field", within=(0.01, 1e4))
    reach: float = setting(
        1.5, "", "Where the field ends, in multiples of the keep-out ellipse", within=(1.05, 100)
    )


@dataclass(frozen=True)
class Estimation:
    method: str = setting(
        "kalman", "", "Of estimation", choices=("kalman", "moving_horizon"), live=False
    )
    window: int = setting(10, "", "Samples of `moving_horizon`", within=(1, 1000), live=False)


@dataclass(frozen=True)
class FlightRecording:
    seconds: float = setting(30.0, "s", "That a recording covers; 0 for none", within=(0, 600))
    folder: str = setting("", "", "For the recordings; nmpc_flights in ROS's home if empty")
    disk: float = setting(500.0, "MB", "Beyond it, the oldest there go", within=(1, 1e6))


@dataclass(frozen=True)
class ControllerSettings(NavigationSettings):
    obstacle_penalty: float = setting(
        100.0, "1/m", "Cost of each stage inside a keep-out ellipse", within=(1, 1e6)
    )
    potential: Potential = Potential()

    estimator: Estimation = Estimation()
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

    flight_recorder: FlightRecording = FlightRecording()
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
        super().__post_init__()
        if 0 < self.control_rate * self.step < 1 - 1e-6:
            raise InputError(f"control_rate must be at least once a step: {1 / self.step:g} Hz")

    @property
    def integration(self) -> Integrator:
        return Integrator(self.integrator, self.points, self.substeps, self.lifted)

    @property
    def has_goal(self) -> bool:
        """A system has no such parameter: its goal is in its problem."""
        return bool(self.goal) or self.varied.get("goal", {}) is None

    @property
    def period(self) -> float:
        """Of the cycle."""
        is_step = self.control_rate == 0 or math.isclose(self.control_rate * self.step, 1)
        return self.step if is_step else 1 / self.control_rate


def default_settings(given: Mapping[str, object]) -> ControllerSettings:
    """The defaults for the robot that `given` names, which decides what other parameters exist."""
    name = str(given.get("robot", "summit"))
    robot = find_system(name)
    return ControllerSettings(robot.default_tuning, robot.variations, name, **robot.defaults)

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
    gain: float = setting(8.0, "", "Strength of an obstacle's potential field", within=(0.01, 1e4))
    reach: float = setting(
        1.5,
        "",
        "Extent of the field, as a multiple of the obstacle's inflated ellipse",
        within=(1.05, 100),
    )


@dataclass(frozen=True)
class Estimation:
    method: str = setting(
        "kalman",
        "",
        "State estimator: an extended Kalman filter or moving-horizon estimation",
        choices=("kalman", "moving_horizon"),
        live=False,
    )
    window: int = setting(
        10, "", "Number of samples that `moving_horizon` uses", within=(1, 1000), live=False
    )


@dataclass(frozen=True)
class FlightRecording:
    seconds: float = setting(
        30.0, "s", "Length of a flight recording; 0 turns the recorder off", within=(0, 600)
    )
    folder: str = setting("", "", "Where recordings are saved; `$ROS_HOME/nmpc_flights` if empty")
    disk: float = setting(
        500.0, "MB", "Disk space for recordings; beyond it the oldest are deleted", within=(1, 1e6)
    )


@dataclass(frozen=True)
class ControllerSettings(NavigationSettings):
    obstacle_penalty: float = setting(
        100.0,
        "1/m",
        "Cost per metre of violating an obstacle's margin, at each step of the horizon",
        within=(1, 1e6),
    )
    potential: Potential = Potential()

    estimator: Estimation = Estimation()
    delay: float = setting(
        0.0, "s", "Latency from sending a command until it takes effect", within=(0, 2)
    )
    odometry_timeout: float = setting(
        0.3, "s", "The robot stops if the last odometry is older than this", within=(0.02, 10)
    )
    obstacle_timeout: float = setting(
        0.5,
        "s",
        "The robot stops if obstacle data is older than this; 0 drives without an obstacle node",
        within=(0, 60),
    )

    damping: float = setting(
        2.0,
        "",
        "Levenberg-Marquardt damping, which keeps each plan near the last. Used by one-step "
        "solvers and when choosing a side to pass on",
        within=(0, 1e6),
    )
    solver: str = setting(
        "rti", "", "The optimal control solver", choices=tuple(SOLVERS), live=False
    )
    qp: str = setting(
        "riccati", "", "The solver for the QP subproblems", choices=tuple(QP_METHODS), live=False
    )
    control_rate: float = setting(
        0.0, "Hz", "Rate of commands; 0 sends one per `step`", within=(0, 2000), live=False
    )
    trigger: str = setting(
        "timer",
        "",
        "What starts a control cycle: a timer, or the arrival of a measurement",
        choices=("timer", "odometry"),
        live=False,
    )
    integrator: str = setting(
        "radau", "", "Integration method for the model", choices=INTEGRATORS, live=False
    )
    points: int = setting(
        3, "", "Number of collocation points for `radau` or `gauss`", within=(1, 6), live=False
    )
    lifted: bool = setting(
        False, "", "Use the lifted Newton form of an implicit integrator", live=False
    )
    substeps: int = setting(
        1, "", "Integrator steps per step of the horizon", within=(1, 1000), live=False
    )
    max_obstacles: int = setting(
        8,
        "",
        "Number of elliptical obstacles in the optimisation; the nearest to the plan are chosen",
        within=(1, 100),
        live=False,
    )
    threads: str = setting(
        "auto",
        "",
        "Threads that share the work across the horizon's steps",
        choices=("auto",),
        within=(1, 256),
        live=False,
    )

    flight_recorder: FlightRecording = FlightRecording()
    frame: str = setting("odom", "", "The frame of odometry, goals and obstacles", live=False)
    cmd_vel_type: str = setting(
        "twist",
        "",
        "Message type of `cmd_vel`",
        choices=("twist", "twist_stamped", "ackermann"),
        live=False,
    )
    priority: int = setting(
        0, "", "Real-time (FIFO) priority while active; 0 for none", within=(0, 99), live=False
    )
    cpus: tuple[float, ...] = setting(
        (),
        "",
        "CPU cores to run on; any if empty",
        columns=("cpu",),
        rows=256,
        within=(0, 4095),
        live=False,
    )
    autostart: bool = setting(
        False, "", "Configure and activate the lifecycle node at start-up", live=False
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.control_rate * self.step < 1 - 1e-6:
            raise InputError(f"control_rate must be at least once a step: {1 / self.step:g} Hz")

    @property
    def integration(self) -> Integrator:
        return Integrator(self.integrator, self.points, self.substeps, self.lifted)

    @property
    def has_goal(self) -> bool:
        """A user's system has no `goal` parameter, since its problem always defines one."""
        return bool(self.goal) or self.varied.get("goal", {}) is None

    @property
    def period(self) -> float:
        """The duration of one control cycle."""
        is_step = self.control_rate == 0 or math.isclose(self.control_rate * self.step, 1)
        return self.step if is_step else 1 / self.control_rate


def default_settings(given: Mapping[str, object]) -> ControllerSettings:
    """The defaults for the robot that `given` names, which decides what other parameters exist."""
    name = str(given.get("robot", "summit"))
    robot = find_system(name)
    return ControllerSettings(robot.default_tuning, robot.variations, name, **robot.defaults)

"""What the controller needs to know of a robot."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.controlled_system import ControlledSystem
from nmpc_ros.robots.odometry import Joint, Odometry

_MAX_PLAUSIBLE = 30.0  # m/s or rad/s


class Reference(NamedTuple):
    """The reference: the pose and speed that the optimiser tracks at each stage."""

    points: Array
    headings: Array  # of the body, which points backwards along the path in reverse
    speeds: Array  # negative in reverse
    curvatures: Array  # yaw rate over speed
    nearness: Array  # to the goal: from 0 a metre before it to 1 at it
    cruise: float  # the speed away from the goal; negative in reverse
    heights: Array | float = 0.0
    facing: float = 0.0  # the yaw of a robot that flies, for which `headings` are the path's
    may_creep: bool = True  # whether it may move a little against the path's direction


class Situation(NamedTuple):
    """What a plan starts from."""

    start: float
    state: Array
    last_command: Array
    steps_since_rest: int


class Mobility(NamedTuple):
    """The robot's motion limits, as far as planning depends on them."""

    slowest: float  # above zero, only the supervisor can stop it
    fastest: float
    reverse: float
    acceleration: float
    yaw_rate: float
    turning_radius: float = 0.0
    holonomic: bool = False
    braking: float = math.inf
    lateral_acceleration: float = math.inf

    @property
    def slowing(self) -> float:
        """The deceleration that a reference may use, with a reserve below both limits."""
        return 0.8 * min(self.acceleration, self.braking)


class Robot(ControlledSystem):
    """A robot's measurements and commands. `build` adds its problem, without the obstacles."""

    summary: str
    input_units: tuple[str, ...]
    joints: Mapping[str, Joint] = {}  # with these it is measured on joint_states instead of odom
    angles: tuple[str, ...] = ("yaw",)  # the states that are unwrapped angles
    is_mobile = has_spikes = True

    mobility: Mobility
    first_limits: tuple[Array, Array]  # views of the bounds on the first input

    def __init__(self) -> None:
        names = self.model.state_names
        self.position = [names.index(name) for name in "xy" if name in names]
        self.angle_states = [names.index(name) for name in self.angles]
        self.pose = np.array([*self.position, *self.angle_states])
        # Encoders do not jump as localisation does, so an outlier there is a real disturbance.
        if not self.joints:
            self.pose_states = [i for i, name in enumerate(names) if name in ("x", "y", "z", "yaw")]
            self.max_plausible = _MAX_PLAUSIBLE
        self.rest = np.zeros(len(self.model.input_names))
        self.deadband: Array | None = None  # the motors ignore a smaller input
        self.offset = 0.0

    def poses(self, states: Array) -> Array:
        """x, y and yaw, for a state or for rows of them."""
        return states.take(self.pose, -1)

    def heights(self, states: Array) -> Array:
        return np.zeros(states.shape[:-1])

    def assume_offset(self, offset: float) -> None:
        self.offsets[:] = self.offset = offset

    def _new_problem(
        self, horizon: int, step: float, integrator: Integrator, guess: Any
    ) -> Problem:
        model, offset = self.model, ca.SX.sym("offset")
        if self.offset_input is not None:
            given = model.inputs[self.offset_input]
            dynamics = ca.substitute(model.dynamics, given, given + offset)
            model = Model(model.states, model.inputs, dynamics)
        self.problem = Problem(
            model, horizon=horizon, step=step, integrator=integrator, input_guess=guess
        )
        self.offsets = self.problem.add_parameter(offset, 0).value
        return self.problem

    @abstractmethod
    def build(self, horizon: int, step: float, integrator: Integrator) -> None: ...

    @abstractmethod
    def aim(self, reference: Reference, situation: Situation) -> None:
        """Set the references and input bounds for the next plan."""

    def guess(self, state: Array, last_command: Array, points: Array, speeds: Array) -> Array:
        """Inputs that roughly follow `points`, for the solver to start from."""
        return np.tile(self.rest, (len(speeds), 1))

    @abstractmethod
    def brake(self, last_command: Array, planned: Array | None, state: Array | None) -> Array:
        """The safe action's next command. `planned` is from the last plan that was checked."""

    def unattended(self, odometry: Odometry) -> Array:
        return self.rest

    @abstractmethod
    def measure(self, odometry: Odometry) -> list[float]:
        """The measured states."""

    def state_of(self, odometry: Odometry, tuning: Any) -> list[float]:
        return self.measure(odometry)


class GroundRobot(Robot):
    """A robot that follows a path to its end, and stays there without control."""

    variations: Mapping[str, Any] = dict.fromkeys(("schedule", "step_within", "control_rate"))

    @abstractmethod
    def twist(self, command: Array) -> tuple[float, float, float]:
        """Forward speed, sideways speed and yaw rate."""

    def front_wheel_angle(self, steering: float) -> float:
        """The steering angle that gives a front-steered car of this wheelbase the same
        curvature."""
        return steering

    def braking(self, inputs: Array) -> Array:
        """The commands that bring it to rest after the first of a plan's inputs, steering as the
        plan does. `rest` follows them."""
        commands = [inputs[0]]
        while commands[-1] is not self.rest:
            planned = inputs[min(len(commands), len(inputs) - 1)]
            commands.append(self.brake(commands[-1], planned, None))
        return np.reshape(commands[1:-1], (-1, len(self.rest)))


class HoldingRobot(Robot):
    """A robot that stays at its goal only while it is controlled."""

    tracked: tuple[str, ...]  # the states to watch in a report

    @abstractmethod
    def residual_motion(self, state: Array) -> float:
        """How much it is still moving, scaled so that 1 or less counts as still."""

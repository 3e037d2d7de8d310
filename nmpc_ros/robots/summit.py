"""The SUMMIT car as a robot to control."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import symbols
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots import summit_model as summit
from nmpc_ros.robots.controlled_system import Sensing
from nmpc_ros.robots.estimator_tuning import EstimatorTuning, offset_setting
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.pure_pursuit import Agility, pursue
from nmpc_ros.robots.robot import GroundRobot, Mobility, Reference, Situation

_WEIGHT = {"within": (0, 1e4)}


@dataclass(frozen=True)
class Weights:
    along: float = setting(
        0.25,
        "1/s²",
        "Weight on error along the path, measured in seconds at the cruise speed",
        **_WEIGHT,
    )
    across: float = setting(0.5, "1/m²", "Weight on cross-track error", **_WEIGHT)
    heading: float = setting(0.2, "1/rad²", "Weight on heading error", **_WEIGHT)
    terminal: float = setting(
        4.0, "", "Multiplies `along`, `across` and `heading` at the end of the horizon", **_WEIGHT
    )
    goal: float = setting(
        2.0, "1/m²", "Extra weight on cross-track error within a metre of the goal", **_WEIGHT
    )
    speed: float = setting(
        0.7, "", "Weight on speed error, relative to the cruise speed", **_WEIGHT
    )
    steering: float = setting(0.05, "1/rad²", "Weight on steering angle", **_WEIGHT)
    acceleration: float = setting(0.01, "s⁴/m²", "Weight on acceleration", **_WEIGHT)
    steering_rate: float = setting(1.0, "s²/rad²", "Weight on steering rate", **_WEIGHT)


@dataclass(frozen=True)
class Limits:
    speed: float = setting(summit.MAX_SPEED, "m/s", "Maximum forward speed", within=(0.1, 3))
    min_speed: float = setting(
        summit.MIN_SPEED,
        "m/s",
        "Motor deadband: the slowest speed command that moves the robot",
        within=(0.05, 1),
    )
    first_speed: float = setting(
        summit.STARTUP_SPEEDS[0], "m/s", "Speed limit in the first step from rest", within=(0.1, 3)
    )
    second_speed: float = setting(
        summit.STARTUP_SPEEDS[1], "m/s", "Speed limit in the second step from rest", within=(0.1, 3)
    )
    acceleration: float = setting(
        2.0, "m/s²", "Maximum acceleration and deceleration in normal driving", within=(0.1, 50)
    )
    braking: float = setting(
        4.0,
        "m/s²",
        "Deceleration when the controller brakes: in an emergency, on a cancel or at the goal",
        within=(0.5, 50),
    )
    steering: float = setting(
        summit.MAX_STEERING, "rad", "Maximum steering angle", within=(0.01, 0.15)
    )
    steering_rate: float = setting(0.4, "rad/s", "Maximum steering rate", within=(0.01, 10))
    yaw_rate: float = setting(
        summit.MAX_YAW_RATE, "rad/s", "Maximum yaw rate (a soft constraint)", within=(0.05, 5)
    )
    lateral_acceleration: float = setting(
        0.0,
        "m/s²",
        "Maximum lateral acceleration (a soft constraint); 0 for no limit",
        within=(0, 100),
    )
    slip: float = setting(
        summit.MAX_SLIP, "rad", "Maximum side-slip angle (a soft constraint)", within=(0.01, 1)
    )

    def __post_init__(self) -> None:
        for name in ("speed", "first_speed", "second_speed"):
            if getattr(self, name) < self.min_speed:
                raise InputError(
                    f"limits.{name} ({getattr(self, name)}) must not be below "
                    f"limits.min_speed ({self.min_speed})"
                )


@dataclass(frozen=True)
class Estimator(EstimatorTuning):
    most_offset: float = offset_setting(0.05, "rad", "steering offset")


@dataclass(frozen=True)
class Tuning:
    weights: Weights = Weights()
    limits: Limits = Limits()
    estimator: Estimator = Estimator()


_BEST_LOCK = 0.12  # rad; beyond it the tyres lose more grip than the angle gains
_PROCESS_NOISE = np.array([0.05, 0.03, 0.5, 0.05, 0.05])


class Summit(GroundRobot):
    summary = "a car that steers both axles and cannot reverse (Correa)"
    default_tuning = Tuning()
    model = summit.summit_model()
    input_units = "m/s", "rad"
    offset_input = 1

    def build(self, horizon: int, step: float, integrator: Integrator) -> None:
        slip, yaw, yaw_rate, x, y = self.model.states.nonzeros()
        problem = self._new_problem(horizon, step, integrator, [summit.MIN_SPEED, 0])
        x_ref, y_ref, cos, sin = target = symbols("x_ref y_ref cos_heading sin_heading")
        self._target = problem.add_parameter(target, 0)
        along = cos * (x - x_ref) + sin * (y - y_ref)
        across = cos * (y - y_ref) - sin * (x - x_ref)
        later = range(1, horizon + 1)
        self._pose_cost = problem.add_least_squares([along, across, yaw], stages=later)
        self._input_cost = problem.add_least_squares(self.model.inputs)
        self._rate_cost = problem.add_least_squares(problem.input_rate)
        self._input_limits = problem.add_constraint(self.model.inputs)
        self.first_limits = self._input_limits.lower[0], self._input_limits.upper[0]
        self._rate_limits = problem.add_constraint(problem.input_rate)
        # Soft, so that a state already over a limit leaves the problem feasible.
        self._state_limits = problem.add_constraint([slip, yaw_rate], l1=10.0, l2=100.0)
        self._elapsed = step * np.arange(1, horizon + 1)[:, None]

    def tune(self, tuning: Tuning) -> None:
        weights, limits, noise = tuning.weights, tuning.limits, tuning.estimator
        self._weights, self._limits = weights, limits
        self._rate_cost.weight = [weights.acceleration, weights.steering_rate]
        self._rates = np.array([limits.acceleration, limits.steering_rate])
        self._rate_limits.lower, self._rate_limits.upper = -self._rates, self._rates
        self._state_limits.upper = [limits.slip, limits.yaw_rate]
        self._state_limits.lower = -self._state_limits.upper
        radius = summit.WHEELBASE / (2 * min(limits.steering, _BEST_LOCK))
        self.mobility = Mobility(
            limits.min_speed, limits.speed, 0.0, limits.acceleration, limits.yaw_rate, radius
        )._replace(
            braking=limits.braking, lateral_acceleration=limits.lateral_acceleration or math.inf
        )
        measurement_noise = [noise.yaw_noise, noise.yaw_rate_noise, *[noise.position_noise] * 2]
        self.sensing = Sensing(
            [1, 2, 3, 4],
            np.array(measurement_noise),
            noise.model_error * _PROCESS_NOISE,
            noise.most_offset,
            (0.01, 0.002),
            0.005,
        )

    def aim(self, reference: Reference, situation: Situation) -> None:
        _, _, last_command, steps_since_rest = situation
        limits, target = self._limits, self._target.value
        target[:, :2] = reference.points
        target[:, 2], target[:, 3] = np.cos(reference.headings), np.sin(reference.headings)
        self._pose_cost.reference[:, 2] = reference.headings[1:]
        self._input_cost.reference[:, 0] = reference.speeds[:-1]
        self._input_cost.reference[:, 1] = -self.offset
        # Relative to the cruise speed, or a slow robot would rather wait than go round.
        weights, pace, pose = self._weights, reference.cruise**2, self._pose_cost.weight
        pose[:] = weights.along / pace, weights.across, weights.heading
        pose[-1] *= weights.terminal
        pose[:, 1] += weights.goal * reference.nearness[1:]
        self._input_cost.weight[:] = weights.speed / pace, weights.steering

        if limits.lateral_acceleration:
            speeds = np.maximum(reference.speeds[1:], last_command[0])
            turning = np.minimum(limits.lateral_acceleration / speeds, limits.yaw_rate)
            self._state_limits.lower[:, 1], self._state_limits.upper[:, 1] = -turning, turning

        # A bound that was just tightened past the last command is approached within the rate
        # limit: the command does not jump, and the problem stays feasible.
        reach = 0.9 * self._rates * self._elapsed
        lower, upper = self._input_limits.lower, self._input_limits.upper
        lower[:] = np.minimum([limits.min_speed, -limits.steering], last_command + reach)
        upper[:] = np.maximum([limits.speed, limits.steering], last_command - reach)
        self._rate_limits.upper[0, 0] = limits.acceleration
        if steps_since_rest == 0:
            # The wheels do not turn below the floor, so the first step may jump to it.
            lower[:, 0] = limits.min_speed
            self._rate_limits.upper[0, 0] += limits.min_speed / self.problem.step
        startup = [limits.first_speed, limits.second_speed][steps_since_rest:]
        for k, most in enumerate(startup[: len(upper)]):
            upper[k, 0] = min(upper[k, 0], max(most, last_command[0] - reach[k, 0]))

    def guess(self, state: Array, last_command: Array, points: Array, speeds: Array) -> Array:
        limits, bend = self._limits, 2 / summit.WHEELBASE  # curvature for each radian of steering
        agility = Agility(
            curvature=bend * min(limits.steering, _BEST_LOCK),
            curvature_rate=bend * limits.steering_rate,
            yaw_rate=limits.yaw_rate,
            acceleration=limits.acceleration,
            look_ahead=1.0,
        )
        pose, motion = (
            (state[3], state[4], state[1]),
            (last_command[0], bend * (last_command[1] + self.offset)),
        )
        rows = pursue(pose, motion, points, speeds, agility, self.problem.step)
        return rows / (1, bend) - (0, self.offset)

    def brake(self, last_command: Array, planned: Array | None, state: Array | None) -> Array:
        limits, step = self._limits, self.problem.step
        speed = last_command[0] - limits.braking * step
        if speed < limits.min_speed:
            return self.rest
        turn = 0.0 if planned is None else planned[1] - last_command[1]
        most = limits.steering_rate * step
        return np.array([speed, last_command[1] + min(max(turn, -most), most)])

    def measure(self, odometry: Odometry) -> list[float]:
        return [odometry.yaw, odometry.yaw_rate, odometry.x, odometry.y]

    def state_of(self, odometry: Odometry, tuning: Tuning) -> list[float]:
        slip = math.atan2(odometry.sideways, abs(odometry.forward))
        return [slip, *self.measure(odometry)]

    def twist(self, command: Array) -> tuple[float, float, float]:
        speed, steering = command.tolist()
        return speed, 0.0, 2 * speed * math.tan(steering) / summit.WHEELBASE

    def front_wheel_angle(self, steering: float) -> float:
        return math.atan(2 * math.tan(steering))

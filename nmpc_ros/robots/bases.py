"""The three usual wheeled bases. Each actuator follows its command with a first-order lag."""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca
import numpy as np

from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.estimator_tuning import offset_setting
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.wheeled import Estimator, Limits, Tuning, Wheeled
from nmpc_ros.robots.wheeled_base import WheeledBase

_RATE = {"within": (0.01, 100)}
_LAG = {"within": (0.005, 2)}


@dataclass(frozen=True)
class DriveLimits(Limits):
    speed: float = setting(1.0, "m/s", "Maximum forward speed", within=(0.02, 20))
    reverse: float = setting(
        0.4, "m/s", "Maximum reverse speed; 0 forbids reversing", within=(0, 20)
    )
    acceleration: float = setting(
        1.5, "m/s²", "Maximum acceleration and deceleration in normal driving", **_RATE
    )
    min_speed: float = setting(
        0.0, "m/s", "Motor deadband: the slowest speed command that moves the robot", within=(0, 20)
    )

    def __post_init__(self) -> None:
        self._require_above("min_speed", "speed")
        if self.reverse:
            self._require_above("min_speed", "reverse")

    def _require_above(self, least: str, most: str) -> None:
        if getattr(self, most) < getattr(self, least):
            raise InputError(
                f"limits.{most} ({getattr(self, most)}) must not be below "
                f"limits.{least} ({getattr(self, least)})"
            )


@dataclass(frozen=True)
class TurnLimits(DriveLimits):
    yaw_rate: float = setting(1.5, "rad/s", "Maximum yaw rate", within=(0.05, 20))
    yaw_acceleration: float = setting(4.0, "rad/s²", "Maximum yaw acceleration", **_RATE)
    min_yaw_rate: float = setting(
        0.0,
        "rad/s",
        "Motor deadband: the slowest yaw rate command that turns the robot",
        within=(0, 20),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_above("min_yaw_rate", "yaw_rate")


@dataclass(frozen=True)
class OmniLimits(TurnLimits):
    sideways: float = setting(0.5, "m/s", "Maximum sideways speed", within=(0.02, 20))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_above("min_speed", "sideways")


@dataclass(frozen=True)
class SteeringLimits(DriveLimits):
    steering: float = setting(0.55, "rad", "Maximum steering angle", within=(0.05, 1.4))
    steering_rate: float = setting(2.0, "rad/s", "Maximum steering rate", **_RATE)


@dataclass(frozen=True)
class DriveTuning(Tuning):
    lag: float = setting(0.1, "s", "Time constant of the wheels' response to a command", **_LAG)


@dataclass(frozen=True)
class CarEstimator(Estimator):
    most_offset: float = offset_setting(0.1, "rad", "steering offset")


@dataclass(frozen=True)
class CarTuning(DriveTuning):
    steering_lag: float = setting(0.1, "s", "Time constant of the steering's response", **_LAG)
    wheelbase: float = setting(
        0.4,
        "m",
        "Distance between the axles. The robot's pose is that of the rear axle",
        within=(0.05, 10),
    )


def _model(names: str, lags: str) -> Model:
    """The pose and then the actuators: speed, and steering or the other velocities."""
    _, _, yaw, *actuators = states = symbols(f"x y yaw {names}")
    commands = symbols(" ".join(f"{name}_command" for name in names.split()))
    constants = {symbol.name(): symbol for symbol in symbols("lag steering_lag wheelbase")}
    motion = dict(zip(names.split(), actuators, strict=True))
    speed, sideways = motion["speed"], motion.get("sideways_speed", 0)
    turning = (
        motion["yaw_rate"]
        if "yaw_rate" in motion
        else speed * ca.tan(motion["steering"]) / constants["wheelbase"]
    )
    following = [
        (u - a) / constants[lag]
        for u, a, lag in zip(commands, actuators, lags.split(), strict=True)
    ]
    cos, sin = ca.cos(yaw), ca.sin(yaw)
    return Model(
        states,
        commands,
        [speed * cos - sideways * sin, speed * sin + sideways * cos, turning, *following],
    )


class DiffDrive(Wheeled):
    summary = "a base that drives and turns on the spot"
    default_tuning = DriveTuning(limits=TurnLimits())
    input_units = "m/s", "rad/s"
    model = _model("speed yaw_rate", "lag lag")

    def least_inputs(self, tuning: DriveTuning) -> list[float]:
        return [tuning.limits.min_speed, tuning.limits.min_yaw_rate]

    def describe(self, tuning: DriveTuning) -> WheeledBase:
        limits = tuning.limits
        return WheeledBase(
            model=self.model,
            twist=lambda speed, yaw_rate: (speed, 0.0, yaw_rate),
            inputs_for=lambda speed, curvature: (speed, speed * curvature),
            lower=(-limits.reverse, -limits.yaw_rate),
            upper=(limits.speed, limits.yaw_rate),
            rates=(limits.acceleration, limits.yaw_acceleration),
        )


class Omni(Wheeled):
    summary = "a base that also moves sideways"
    default_tuning = DriveTuning(limits=OmniLimits())
    input_units = "m/s", "m/s", "rad/s"
    model = _model("speed sideways_speed yaw_rate", "lag lag lag")

    def least_inputs(self, tuning: DriveTuning) -> list[float]:
        return [tuning.limits.min_speed, tuning.limits.min_speed, tuning.limits.min_yaw_rate]

    def describe(self, tuning: DriveTuning) -> WheeledBase:
        limits = tuning.limits
        return WheeledBase(
            model=self.model,
            twist=lambda *velocities: velocities,
            inputs_for=lambda speed, curvature: (speed, 0.0 * speed, speed * curvature),
            lower=(-limits.reverse, -limits.sideways, -limits.yaw_rate),
            upper=(limits.speed, limits.sideways, limits.yaw_rate),
            rates=(limits.acceleration, limits.acceleration, limits.yaw_acceleration),
        )


class Ackermann(Wheeled):
    summary = "a car that steers its front wheels and can reverse"
    default_tuning = CarTuning(limits=SteeringLimits(), estimator=CarEstimator())
    defaults = {**Wheeled.defaults, "footprint": (0.05, 0.0, 0.35, 0.0)}  # noqa: RUF012
    input_units = "m/s", "rad"
    offset_input = 1
    model = _model("speed steering", "lag steering_lag")

    def least_inputs(self, tuning: DriveTuning) -> list[float]:
        return [tuning.limits.min_speed, 0.0]

    def describe(self, tuning: CarTuning) -> WheeledBase:
        limits, wheelbase = tuning.limits, tuning.wheelbase
        return WheeledBase(
            model=self.model,
            twist=lambda speed, steering: (speed, 0.0, speed * math.tan(steering) / wheelbase),
            inputs_for=lambda speed, curvature: (speed, np.arctan(wheelbase * curvature)),
            lower=(-limits.reverse, -limits.steering),
            upper=(limits.speed, limits.steering),
            rates=(limits.acceleration, limits.steering_rate),
            turning_radius=wheelbase / math.tan(limits.steering),
        )

    def state_of(self, odometry: Odometry, tuning: CarTuning) -> list[float]:
        curvature = odometry.yaw_rate / odometry.forward if abs(odometry.forward) > 1e-9 else 0.0
        return [*self.measure(odometry), math.atan(tuning.wheelbase * curvature)]

"""Any wheeled base that can stand still, as a robot to control."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Any

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import symbols
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.controlled_system import Sensing
from nmpc_ros.robots.estimator_tuning import EstimatorTuning
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.pure_pursuit import Agility, pursue
from nmpc_ros.robots.robot import GroundRobot, Mobility, Reference, Situation
from nmpc_ros.robots.wheeled_base import WheeledBase

_WEIGHT = {"within": (0, 1e4)}
_CREEP = 0.1  # m/s against the direction of the path, to settle on a goal
_BRISK = 0.5  # m/s, and twice that in rad/s: the weights are for robots this fast or faster
# The odometry's field for each state that it measures.
_MEASURED = {
    "x": "x",
    "y": "y",
    "yaw": "yaw",
    "speed": "forward",
    "sideways_speed": "sideways",
    "yaw_rate": "yaw_rate",
}


@dataclass(frozen=True)
class Weights:
    along: float = setting(2.0, "1/m²", "Weight on position error along the path", **_WEIGHT)
    across: float = setting(6.0, "1/m²", "Weight on cross-track error", **_WEIGHT)
    heading: float = setting(1.5, "1/rad²", "Weight on heading error", **_WEIGHT)
    terminal: float = setting(
        4.0, "", "Multiplies `along`, `across` and `heading` at the end of the horizon", **_WEIGHT
    )
    inputs: float = setting(
        0.3,
        "",
        "Weight on the inputs' deviation from the feedforward, relative to their limits",
        **_WEIGHT,
    )
    input_rates: float = setting(
        0.1, "", "Weight on the inputs' rates of change, relative to the rate limits", **_WEIGHT
    )


@dataclass(frozen=True)
class Estimator(EstimatorTuning):
    speed_noise: float = setting(
        0.05, "m/s", "Standard deviation of the measured speed", within=(1e-5, 10)
    )


@dataclass(frozen=True)
class Limits:
    braking: float = setting(
        5.0,
        "m/s²",
        "Deceleration when the controller brakes: in an emergency, on a cancel or at the goal",
        within=(0.1, 50),
    )
    lateral_acceleration: float = setting(
        0.0, "m/s²", "Maximum lateral acceleration; 0 for no limit", within=(0, 100)
    )


@dataclass(frozen=True)
class Tuning:
    weights: Weights = Weights()
    limits: Any = Limits()
    estimator: Estimator = Estimator()


class Wheeled(GroundRobot):
    defaults = {  # noqa: RUF012
        "radius": 0.25,
        "step": 0.05,
        "horizon": 40,
        "points": 2,
        "damping": 0.2,
        "max_obstacles": 10,
        "odometry_timeout": 0.28,
    }

    def __init__(self) -> None:
        self.model = self.describe(self.default_tuning).model
        super().__init__()
        names = self.model.state_names
        self._measured = [index for index, name in enumerate(names) if name in _MEASURED]
        self._fields = [Odometry._fields.index(_MEASURED[names[i]]) for i in self._measured]
        self._base = self.describe(self.default_tuning)

    @abstractmethod
    def describe(self, tuning: Any) -> WheeledBase:
        """The model must not depend on `tuning`. Its free symbols take tuning values by name."""

    def least_inputs(self, tuning: Any) -> list[float]:
        """The deadband of each input."""
        return [0.0] * len(self.rest)

    def build(self, horizon: int, step: float, integrator: Integrator) -> None:
        problem = self._new_problem(horizon, step, integrator, 0.0)
        self._constants = {
            s.name(): problem.add_parameter(s, 1) for s in self._base.unknown_symbols
        }
        x, y, yaw = self.model.states[self.pose.tolist()].nonzeros()
        x_ref, y_ref, cos, sin = target = symbols("x_ref y_ref cos_heading sin_heading")
        self._target = problem.add_parameter(target, 0).value
        along, across = cos * (x - x_ref) + sin * (y - y_ref), cos * (y - y_ref) - sin * (x - x_ref)
        self._pose_cost = problem.add_least_squares(
            [along, across, yaw], stages=range(1, horizon + 1)
        )
        self._input_cost = problem.add_least_squares(self.model.inputs)
        self._rate_cost = problem.add_least_squares(problem.input_rate)
        self._wanted_yaws = self._pose_cost.reference[:, 2]
        self._wanted_inputs = self._input_cost.reference
        limits = problem.add_constraint(self.model.inputs)
        self._input_bounds = limits.lower, limits.upper
        self.first_limits = limits.lower[0], limits.upper[0]
        self._rate_limits = problem.add_constraint(problem.input_rate)
        x_rate, y_rate, yaw_rate = problem.model.dynamics[self.pose.tolist()].nonzeros()
        lateral = (ca.cos(yaw) * x_rate + ca.sin(yaw) * y_rate) * yaw_rate
        self._lateral_limit = problem.add_constraint(lateral, l1=20.0, l2=20.0)

    def tune(self, tuning: Any) -> None:
        self._base = base = self.describe(tuning)
        weights, noise, problem = tuning.weights, tuning.estimator, self.problem
        for name, parameter in self._constants.items():
            parameter.value = getattr(tuning, name)
        lower, upper, rates = (np.array(v, float) for v in (base.lower, base.upper, base.rates))
        self._pose_weights = np.tile(
            [weights.along, weights.across, weights.heading], (problem.horizon, 1)
        )
        self._pose_weights[-1] *= weights.terminal
        lateral = tuning.limits.lateral_acceleration or math.inf
        self._lateral_limit.lower, self._lateral_limit.upper = -lateral, lateral
        self._input_cost.weight = weights.inputs / np.maximum(upper, -lower) ** 2
        self._rate_cost.weight = weights.input_rates / rates**2
        self._rate_limits.lower, self._rate_limits.upper = -rates, rates
        self._reach = 0.9 * rates * problem.step * np.arange(1, problem.horizon + 1)[:, None]

        ahead = np.array(base.inputs_for(1.0, 0.0), float)  # for each m/s
        self._moves = np.array([any(base.twist(*unit)) for unit in np.diag(0.1 * (upper - lower))])
        self.mobility = _mobility(base, ahead, lower, upper, rates)._replace(
            braking=tuning.limits.braking, lateral_acceleration=lateral
        )
        self.deadband = np.array(least) if any(least := self.least_inputs(tuning)) else None
        self._braking = tuning.limits.braking / self.mobility.acceleration * rates * problem.step
        self._steps_per_unit, self._scales = self._moves / self._braking, (math.nan, math.nan)
        self._bounds = {}
        for sign, may_creep in product((1, -1), (False, True)):  # it keeps to its leg's direction
            against = -sign * _CREEP * may_creep * ahead
            is_held = (ahead != 0) & (not (self.mobility.holonomic and may_creep))
            self._bounds[sign, may_creep] = (
                np.where(is_held & (sign * ahead > 0), np.maximum(lower, against), lower),
                np.where(is_held & (sign * ahead < 0), np.minimum(upper, against), upper),
            )

        sigma = {"x": noise.position_noise, "y": noise.position_noise, "yaw": noise.yaw_noise}
        sigma["yaw_rate"], names = noise.yaw_rate_noise, self.model.state_names
        self.sensing = Sensing(
            self._measured,
            np.array([sigma.get(names[index], noise.speed_noise) for index in self._measured]),
            noise.model_error * np.array([0.05 if n in ("x", "y", "yaw") else 0.3 for n in names]),
            0.0 if self.offset_input is None else noise.most_offset,
            (0.03, 0.01),
            0.01,
        )

    def aim(self, reference: Reference, situation: Situation) -> None:
        target, headings, last_command = self._target, reference.headings, situation.last_command
        target[:, :2] = reference.points
        np.cos(headings, out=target[:, 2])
        np.sin(headings, out=target[:, 3])
        self._wanted_yaws[:] = headings[1:]
        # A slow robot covers little in a plan, so each centimetre and degree must count for more.
        mobility = self.mobility
        pace = min(max((abs(reference.cruise) or mobility.fastest) / _BRISK, 0.2), 1.0)
        turn = (
            1.0 if mobility.turning_radius else min(max(mobility.yaw_rate / 2 / _BRISK, 0.1), 1.0)
        )
        if (pace, turn) != self._scales:
            self._scales = pace, turn
            self._pose_cost.weight = self._pose_weights / (pace**2, pace**2, turn**2)
        wanted, (least, most) = self._wanted_inputs, self._input_bounds
        for index, values in enumerate(
            self._base.inputs_for(reference.speeds[:-1], reference.curvatures[:-1])
        ):
            wanted[:, index] = values - self.offset if index == self.offset_input else values
        # A bound that was just tightened past the last command is approached within the rate limit.
        lower, upper = self._bounds[1 if reference.cruise >= 0 else -1, reference.may_creep]
        np.minimum(lower, last_command + self._reach, out=least)
        np.maximum(upper, last_command - self._reach, out=most)

    def guess(self, state: Array, last_command: Array, points: Array, speeds: Array) -> Array:
        mobility, (speed, _, yaw_rate) = self.mobility, self.twist(last_command)
        agility = Agility(
            1 / max(mobility.turning_radius, 0.2),
            6.0,
            mobility.yaw_rate,
            mobility.acceleration,
            0.5,
        )
        sign = -1.0 if speeds.sum() < 0 else 1.0  # in reverse it pursues with its back
        x, y, yaw = state[self.pose].tolist()
        motion = sign * speed, yaw_rate / max(sign * speed, 0.2)
        rows = pursue(
            (x, y, yaw + math.pi * (sign < 0)),
            motion,
            points,
            sign * speeds,
            agility,
            self.problem.step,
        )
        return np.column_stack(np.broadcast_arrays(*self._base.inputs_for(*(sign * rows.T))))

    def brake(self, last_command: Array, planned: Array | None, state: Array | None) -> Array:
        """Brake along the same arc: the speeds shrink in proportion, and the steering stays."""
        share = (1 - self._braking / np.maximum(np.abs(last_command), 1e-9))[self._moves].max()
        return (
            self.rest if share < 1e-6 else np.where(self._moves, share * last_command, last_command)
        )

    def braking(self, inputs: Array) -> Array:
        """Brake along the plan's own path, by slowing its time down."""
        steps_to_rest = np.maximum.reduce(np.abs(inputs) * self._steps_per_unit, 1).tolist()
        left, share, time, stages, shares = steps_to_rest[0], 1.0, 0.0, [], []
        while left > 1 + 1e-6:
            time += share
            stages.append(min(round(time), len(inputs) - 1))
            planned = steps_to_rest[stages[-1]]
            left = min(left - 1, planned)
            shares.append(share := left / planned if planned else 1.0)
        commands = inputs.take(stages, 0)
        np.multiply(commands, np.array(shares)[:, None], commands, where=self._moves)
        return commands

    def measure(self, odometry: Odometry) -> list[float]:
        return [odometry[field] for field in self._fields]

    def state_of(self, odometry: Odometry, tuning: Any) -> list[float]:
        known = dict(zip(self._measured, self.measure(odometry), strict=True))
        return [known.get(index, math.nan) for index in range(len(self.model.state_names))]

    def twist(self, command: Array) -> tuple[float, float, float]:
        forward, sideways, yaw_rate = self._base.twist(*command.tolist())
        return float(forward), float(sideways), float(yaw_rate)


def _mobility(
    base: WheeledBase, ahead: Array, lower: Array, upper: Array, rates: Array
) -> Mobility:
    drives = ahead != 0
    forward, backward = np.where(ahead > 0, upper, lower), np.where(ahead > 0, lower, upper)
    fastest, reverse, acceleration = (
        float(np.abs(limits[drives] / ahead[drives]).min()) for limits in (forward, backward, rates)
    )
    corners = np.array(np.meshgrid(*zip(lower, upper, strict=True))).reshape(len(lower), -1).T
    _, sideways, yaw_rate = np.abs([base.twist(*corner) for corner in corners]).max(axis=0).tolist()
    is_holonomic = sideways > 0 and base.turning_radius == 0
    return Mobility(
        0.0, fastest, reverse, acceleration, yaw_rate, base.turning_radius, is_holonomic
    )

"""The quadrotor as a robot to control. The defaults are those of Deng and Ohtsuka (2018), 5.1."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.controlled_system import Sensing
from nmpc_ros.robots.estimator_tuning import noise_setting, offset_setting
from nmpc_ros.robots.odometry import Odometry
from nmpc_ros.robots.quadrotor_model import GRAVITY, quadrotor_model
from nmpc_ros.robots.robot import HoldingRobot, Mobility, Reference, Situation

_WEIGHT = {"within": (0, 1e4)}
_BLIND_THRUST = 0.98 * GRAVITY  # with no state estimate, it sinks slowly rather than climb away
_LANDING = 0.3  # m/s
# The safe action's gains in 1/s, and its greatest tilt.
_SLOWING, _LEVELLING, _CLIMBING, _LEAN = 1.5, 5.0, 4.0, 0.35
_PROCESS_NOISE = np.array([0.02, 0.2, 0.02, 0.2, 0.02, 0.1, 0.1, 0.1, 0.1])


@dataclass(frozen=True)
class Weights:
    x: float = setting(10.0, "1/m²", "Weight on error in x", **_WEIGHT)
    y: float = setting(2.0, "1/m²", "Weight on error in y", **_WEIGHT)
    z: float = setting(10.0, "1/m²", "Weight on error in height", **_WEIGHT)
    velocity: float = setting(1.0, "s²/m²", "Weight on velocity error", **_WEIGHT)
    attitude: float = setting(1.0, "1/rad²", "Weight on roll, pitch and yaw error", **_WEIGHT)
    thrust: float = setting(
        1.0, "s⁴/m²", "Weight on deviation from hover thrust", within=(1e-4, 1e4)
    )
    rates: float = setting(1.0, "s²/rad²", "Weight on the three rate commands", within=(1e-4, 1e4))


@dataclass(frozen=True)
class Limits:
    thrust: float = setting(
        11.0,
        "m/s²",
        "Maximum thrust per unit of true mass, after the estimated thrust error",
        within=(10, 50),
    )
    rate: float = setting(
        1.0, "rad/s", "Limit on each of the three rate commands", within=(0.05, 20)
    )
    tilt: float = setting(
        0.7, "rad", "Maximum roll and pitch (a soft constraint)", within=(0.05, 1.3)
    )


@dataclass(frozen=True)
class Estimator:
    position_noise: float = noise_setting(0.02, "m", "Standard deviation of the measured position")
    speed_noise: float = noise_setting(0.05, "m/s", "Standard deviation of the measured velocity")
    angle_noise: float = noise_setting(0.01, "rad", "Standard deviation of the measured attitude")
    model_error: float = setting(
        1.0,
        "",
        "Scales the process noise; raise it to trust odometry more than the model",
        within=(0.01, 100),
    )
    most_offset: float = offset_setting(4.0, "m/s²", "thrust error (as from a wrong mass)")


@dataclass(frozen=True)
class Tuning:
    weights: Weights = Weights()
    limits: Limits = Limits()
    estimator: Estimator = Estimator()


class Quadrotor(HoldingRobot):
    summary = "a quadrotor that takes thrust and three rates (Deng and Ohtsuka)"
    default_tuning = Tuning()
    model = quadrotor_model()
    input_units = "m/s²", "rad/s", "rad/s", "rad/s"
    offset_input = 0
    tracked = "x", "y", "z"
    defaults = {  # noqa: RUF012
        **{
            "horizon": 24,
            "step": 1 / 24,
            "control_rate": 100.0,
            "integrator": "rk4",
            "damping": 0.0,
        },
        **{"radius": 0.3, "max_obstacles": 3, "goal_tolerance": 0.05, "odometry_timeout": 0.15},
        **{"cruise_speed": 1.0, "obstacle_penalty": 20.0},
    }
    variations = {  # noqa: RUF012
        "goal": {
            "columns": ("x", "y", "z", "yaw"),
            "description": "The goal position; without a yaw, the present yaw is kept",
        },
        "schedule": {"columns": ("t", "x", "y", "z")},
        **dict.fromkeys(("waypoints", "stall_time", "footprint", "polygon", "cmd_vel_type")),
    }

    def __init__(self) -> None:
        super().__init__()
        self.rest[0], self._limits = _BLIND_THRUST, Limits()
        self.mobility = Mobility(0.0, 2.5, 0.0, 2.0, 1.5)

    def heights(self, states: Array) -> Array:
        return states[..., 4]

    def assume_offset(self, offset: float) -> None:
        super().assume_offset(offset)
        self.rest[0] = _BLIND_THRUST - offset

    def build(self, horizon: int, step: float, integrator: Integrator) -> None:
        problem = self._new_problem(horizon, step, integrator, [GRAVITY, 0, 0, 0])
        states = self.model.states
        self._state_cost = problem.add_least_squares(states, stages=range(1, horizon + 1))
        self._input_cost = problem.add_least_squares(self.model.inputs)
        self._input_limits = problem.add_constraint(self.model.inputs)
        self.first_limits = self._input_limits.lower[0], self._input_limits.upper[0]
        self._tilt_limits = problem.add_constraint(states[6:8], l1=20.0, l2=100.0)

    def tune(self, tuning: Tuning) -> None:
        w, limits, noise, half_step = (
            tuning.weights,
            tuning.limits,
            tuning.estimator,
            self.problem.step / 2,
        )
        pairs = [weight for place in (w.x, w.y, w.z) for weight in (place, w.velocity)]
        self._state_cost.weight = half_step * np.array(pairs + [w.attitude] * 3)
        self._input_cost.weight = half_step * np.array([w.thrust] + [w.rates] * 3)
        self._limits = limits
        self._input_limits.lower = [0] + [-limits.rate] * 3
        self._input_limits.upper = [limits.thrust] + [limits.rate] * 3
        self._tilt_limits.lower, self._tilt_limits.upper = -limits.tilt, limits.tilt
        self.sensing = Sensing(
            list(range(9)),
            np.array([noise.position_noise, noise.speed_noise] * 3 + [noise.angle_noise] * 3),
            noise.model_error * _PROCESS_NOISE,
            noise.most_offset,
            (1.5, 0.1),
        )

    def aim(self, reference: Reference, situation: Situation) -> None:
        wanted = self._state_cost.storage["reference"]
        wanted[:, 0:3:2], wanted[:, 4], wanted[:, 8] = (
            reference.points,
            reference.heights,
            reference.facing,
        )
        wanted[:, 1] = reference.speeds * np.cos(reference.headings)
        wanted[:, 3] = reference.speeds * np.sin(reference.headings)
        self._input_cost.reference[:, 0] = GRAVITY - self.offset
        self._input_limits.upper[:, 0] = self._limits.thrust - self.offset

    def guess(self, state: Array, last_command: Array, points: Array, speeds: Array) -> Array:
        """The safe action's own law, towards each point in turn, on a small-angle model."""
        x, vx, y, vy, _, vz, roll, pitch, yaw = state.tolist()
        position, velocity, step, rows = complex(x, y), complex(vx, vy), self.problem.step, []
        for point in points[1:].tolist():
            offset = complex(*point) - position
            wanted = 2 * offset / max(abs(offset), 1.0)
            rows.append(self._steady(velocity - wanted, vz, roll, pitch, yaw))
            position += step * velocity
            velocity += step * GRAVITY * complex(pitch, -roll) * cmath.exp(1j * yaw)
            vz += step * (rows[-1][0] + self.offset - GRAVITY)
            roll, pitch = roll + step * rows[-1][1], pitch + step * rows[-1][2]
        return np.array(rows)

    def brake(self, last_command: Array, planned: Array | None, state: Array | None) -> Array:
        """It levels out and hovers."""
        if state is None:
            return self.rest
        _, vx, _, vy, _, vz, *angles = state.tolist()
        return np.array(self._steady(complex(vx, vy), vz, *angles))

    def unattended(self, odometry: Odometry) -> Array:
        """It levels out and lands."""
        _, vx, _, vy, _, vz, *angles = self.measure(odometry)
        return np.array(self._steady(complex(vx, vy), vz + _LANDING, *angles))

    def measure(self, odometry: Odometry) -> list[float]:
        (vx, vy, vz), at = odometry.world_velocity, odometry
        return [at.x, vx, at.y, vy, at.z, vz, at.roll, at.pitch, at.yaw]

    def residual_motion(self, state: Array) -> float:
        return math.hypot(*state[1:6:2].tolist()) / 0.1

    def _steady(
        self, drift: complex, climb: float, roll: float, pitch: float, yaw: float
    ) -> list[float]:
        lean, limits = -_SLOWING / GRAVITY * drift * cmath.exp(-1j * yaw), self._limits
        lean /= max(abs(lean) / min(_LEAN, limits.tilt), 1.0)
        lift = (GRAVITY - _CLIMBING * climb) / max(math.cos(roll) * math.cos(pitch), 0.5)
        rates = _LEVELLING * (-lean.imag - roll), _LEVELLING * (lean.real - pitch)
        return [
            min(max(lift, 0.6 * GRAVITY), limits.thrust) - self.offset,
            *(min(max(rate, -limits.rate), limits.rate) for rate in rates),
            0.0,
        ]

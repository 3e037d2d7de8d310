"""The pendulum on a cart as a robot to control. Its defaults are Verheijen et al.'s, IV-A."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.settings.declare import setting
from nmpc_ros.robots.cart_pendulum_model import CART_MASS, cart_pendulum_model
from nmpc_ros.robots.controlled_system import Sensing
from nmpc_ros.robots.estimator_tuning import noise_setting, offset_setting
from nmpc_ros.robots.odometry import Joint, Odometry, wrapped
from nmpc_ros.robots.robot import HoldingRobot, Mobility, Reference, Situation

_WEIGHT = {"within": (0, 1e5)}
_SLOWING = 8.0  # 1/s
_PROCESS_NOISE = np.array([0.5, 10.0, 0.2, 3.0])
_OF_MOBILE_ROBOTS = (
    *("waypoints", "step_within", "heading_tolerance", "stall_time", "cruise_speed", "approach"),
    *(
        "radius",
        "footprint",
        "polygon",
        "unseen_speed",
        "margin",
        "obstacle_penalty",
        "potential",
        "obstacle_timeout",
    ),
    *("max_obstacles", "cmd_vel_type"),
)


@dataclass(frozen=True)
class Weights:
    angle: float = setting(100.0, "1/rad²", "Weight on the pole's angle from upright", **_WEIGHT)
    angle_rate: float = setting(0.1, "s²/rad²", "Weight on the pole's angular velocity", **_WEIGHT)
    x: float = setting(500.0, "1/m²", "Weight on the cart's position error", **_WEIGHT)
    speed: float = setting(0.1, "s²/m²", "Weight on the cart's speed", **_WEIGHT)
    force: float = setting(0.001, "1/N²", "Weight on the force", within=(1e-8, 1e4))
    terminal_angle: float = setting(
        1000.0, "1/rad²", "Weight on the pole's angle at the end of the horizon", **_WEIGHT
    )
    terminal_rates: float = setting(
        10.0, "", "Weight on both velocities at the end of the horizon", **_WEIGHT
    )


@dataclass(frozen=True)
class Limits:
    force: float = setting(500.0, "N", "Maximum force on the cart", within=(1, 1e4))
    travel: float = setting(
        10.0,
        "m",
        "Maximum travel of the cart in each direction (a soft constraint)",
        within=(0.05, 1e3),
    )


@dataclass(frozen=True)
class Estimator:
    position_noise: float = noise_setting(
        0.002, "m, rad", "Standard deviation of the measured joint positions"
    )
    speed_noise: float = noise_setting(
        0.02, "m/s, rad/s", "Standard deviation of the measured joint velocities"
    )
    model_error: float = setting(
        1.0,
        "",
        "Scales the process noise; raise it to trust the encoders more than the model",
        within=(0.01, 100),
    )
    most_offset: float = offset_setting(10.0, "N", "constant force (as from a sloping rail)")


@dataclass(frozen=True)
class Tuning:
    weights: Weights = Weights()
    limits: Limits = Limits()
    estimator: Estimator = Estimator()


class CartPendulum(HoldingRobot):
    """Its `Odometry` describes the pole, which moves along x with the cart and pitches."""

    summary = "a pendulum on a cart that takes a force (Verheijen et al.)"
    default_tuning = Tuning()
    model = cart_pendulum_model()
    input_units = ("N",)
    # An encoder starts from zero with the pole hanging; the model's angle is zero upright.
    joints = {"cart": Joint("x", "forward"), "pole": Joint("pitch", "pitch_rate", -math.pi)}  # noqa: RUF012
    angles = ("angle",)
    offset_input = 0
    is_mobile = False
    tracked = "x", "angle"
    defaults = {  # noqa: RUF012
        **{"horizon": 40, "step": 0.02, "integrator": "rk4", "damping": 6000.0},
        **{"goal_tolerance": 0.05, "odometry_timeout": 0.1, "obstacle_timeout": 0.0},
        "trigger": "odometry",
    }
    variations = {  # noqa: RUF012
        "goal": {
            "columns": ("x",),
            "optional": 0,
            "unit": "m",
            "description": "The cart position to balance at",
        },
        "schedule": {"columns": ("t", "x")},
        **dict.fromkeys(_OF_MOBILE_ROBOTS),
    }

    def __init__(self) -> None:
        super().__init__()
        self._limits, self.mobility = Limits(), Mobility(0.0, 0.0, 0.0, 0.0, 0.0)

    def poses(self, states: Array) -> Array:
        result: Array = states[..., 2:3] * np.array([1.0, 0.0, 0.0])
        return result

    def build(self, horizon: int, step: float, integrator: Integrator) -> None:
        problem = self._new_problem(horizon, step, integrator, 0.0)
        self._state_cost = problem.add_least_squares(self.model.states)
        self._force_cost = problem.add_least_squares(self.model.inputs)
        self._force_limits = problem.add_constraint(self.model.inputs)
        self.first_limits = self._force_limits.lower[0], self._force_limits.upper[0]
        self._travel_limits = problem.add_constraint(self.model.states[2], l1=1e4, l2=1e4)

    def tune(self, tuning: Tuning) -> None:
        w, limits, noise = tuning.weights, tuning.limits, tuning.estimator
        self._state_cost.weight = w.angle, w.angle_rate, w.x, w.speed
        self._state_cost.weight[-1] = w.terminal_angle, w.terminal_rates, w.x, w.terminal_rates
        self._force_cost.weight, self._limits = w.force, limits
        self._force_limits.lower, self._force_limits.upper = -limits.force, limits.force
        self._travel_limits.lower, self._travel_limits.upper = -limits.travel, limits.travel
        self.sensing = Sensing(
            list(range(4)),
            np.array([noise.position_noise, noise.speed_noise] * 2),
            noise.model_error * _PROCESS_NOISE,
            noise.most_offset,
            (1.0, 0.5),
            20.0,
        )

    def aim(self, reference: Reference, situation: Situation) -> None:
        wanted, angle = self._state_cost.reference, float(situation.state[0])
        if abs(angle - wanted[0, 0]) > math.tau or situation.steps_since_rest == 0:
            wanted[:, 0] = angle - wrapped(angle)  # the nearest upright, not to unwind whole turns
        wanted[:, 2] = reference.points[:, 0]
        self._force_cost.reference[:] = -self.offset

    def brake(self, last_command: Array, planned: Array | None, state: Array | None) -> Array:
        """It stops the cart, and lets the pole swing."""
        if state is None:
            return self.rest
        most = self._limits.force
        return np.array([min(max(-_SLOWING * CART_MASS * state[3], -most), most)])

    def unattended(self, odometry: Odometry) -> Array:
        return self.brake(self.rest, None, np.array(self.measure(odometry)))

    def measure(self, odometry: Odometry) -> list[float]:
        return [odometry.pitch, odometry.pitch_rate, odometry.x, odometry.forward]

    def residual_motion(self, state: Array) -> float:
        angle, rate, _, speed = state.tolist()
        return float(max(abs(wrapped(angle)) / 0.05, abs(rate) / 0.5, abs(speed) / 0.2))

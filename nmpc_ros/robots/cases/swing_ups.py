"""Iacob et al., section IV: one second of a swing-up, on a grid as fine as wanted."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem

_GRAVITY = 9.81


def torque_pendulum(horizon: int = 100, integrator: Integrator | str = "euler") -> Problem:
    """A pendulum with too little torque to rise directly (Iacob et al.)."""
    angle, rate, torque = symbols("angle angle_rate torque")
    model = Model([angle, rate], torque, [rate, -_GRAVITY * ca.sin(angle) + torque - 0.001 * rate])
    problem = Problem(
        model, horizon=horizon, step=1 / horizon, integrator=integrator, initial_state=[0.1, -0.1]
    )
    return _with_costs(problem, [1, 0.1], [math.pi, 0], 5)


def cart_pole(horizon: int = 100, integrator: Integrator | str = "euler") -> Problem:
    """A cart-pole with limited force (Iacob et al.)."""
    _, angle, speed, rate = states = symbols("x angle speed angle_rate")
    force, sin, cos = symbols("force")[0], ca.sin(angle), ca.cos(angle)
    inertia = 10 + sin**2
    acceleration = (force + sin * (0.5 * rate**2 + _GRAVITY * cos)) / inertia
    turning = -(force * cos + 0.5 * rate**2 * cos * sin + 11 * _GRAVITY * sin) / (0.5 * inertia)
    problem = Problem(
        Model(states, force, [speed, rate, acceleration, turning]),
        horizon=horizon,
        step=1 / horizon,
        integrator=integrator,
        initial_state=[0.01, 2 * math.pi - 0.01, 0.01, -0.01],
    )
    return _with_costs(problem, [1, 10, 0.1, 0.1], [0, math.pi, 0, 0], 50)


def _with_costs(
    problem: Problem, weights: list[float], target: list[float], limit: float
) -> Problem:
    problem.add_least_squares(problem.model.states, np.divide(weights, 2), target)
    problem.add_least_squares(problem.model.inputs, 0.001 / 2)
    problem.add_constraint(problem.model.inputs, -limit, limit)
    return problem

"""The cart with a rod of Correa (2016), table 6.1: hanging as a crane, and upright."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.solvers.lqr import add_lqr_cost
from nmpc_ros.robots.cases.loop import Loop

_CART, _ROD, _FRICTION, _ARM, _INERTIA, _GRAVITY = 0.5, 0.2, 0.1, 0.3, 0.006, 9.81


def _model(upright: bool) -> Model:
    """The angle is measured from hanging, or from upright."""
    _, speed, angle, rate = states = symbols("x speed angle angle_rate")
    force, sign = symbols("force")[0], -1 if upright else 1
    sin, cos = sign * ca.sin(angle), sign * ca.cos(angle)
    mass, inertia, moment = _CART + _ROD, _INERTIA + _ROD * _ARM**2, _ROD * _ARM
    push, weight = force - _FRICTION * speed + moment * rate**2 * sin, moment * _GRAVITY * sin
    determinant = mass * inertia - (moment * cos) ** 2
    acceleration = (inertia * push + moment * cos * weight) / determinant
    turning = -(mass * weight + moment * cos * push) / determinant
    return Model(states, force, [speed, acceleration, rate, turning])


def crane(horizon: int = 20, integrator: Integrator | str = "radau") -> Problem:
    """Move a hanging load by half a metre while it barely swings (Correa)."""
    model = _model(upright=False)
    problem = Problem(
        model, horizon=horizon, step=0.1, integrator=integrator, initial_state=[0, 0, 0.01, 0]
    )
    weights = 0.1 * np.array([2, 0.5, 2, 0.5])
    problem.add_least_squares(model.states, weights, [0.5, 0, 0, 0], stages=range(1, horizon + 1))
    problem.add_least_squares(model.inputs, 0.1 * 0.01)
    problem.add_constraint(model.states[[0, 2]], [0, -0.015], [0.6, 0.015])
    problem.add_constraint(model.inputs, -1, 1)
    return problem


def linear_pendulum(horizon: int = 20, integrator: Integrator | str = "euler") -> Problem:
    """Balance a linearised pendulum, with a Riccati terminal weight (Correa)."""
    model = _model(upright=True).linearized([0, 0, 0, 0], [0])
    problem = Problem(
        model, horizon=horizon, step=0.01, integrator=integrator, initial_state=[0.1, 0, 0.08, 0]
    )
    problem.add_least_squares([model.states, model.inputs], np.array([1, 0.01, 1, 0.01, 0.01]) / 2)
    add_lqr_cost(problem)
    problem.add_constraint(model.inputs, -1, 1)
    return problem


CARRY = Loop(8.0)
BALANCE = Loop(4.0, plant=lambda: _model(upright=True))

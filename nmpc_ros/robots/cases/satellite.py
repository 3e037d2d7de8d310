"""Correa (2016), (9.5) to (9.10): turn a tumbling satellite to a given attitude in 100 s."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem

_INERTIAS = ca.DM([1e6, 833333, 916667])
_TARGET = np.array([0.70106, 0.0923, 0.56098, 0.43043, 0, 0, 0])


def satellite(horizon: int = 60, integrator: Integrator | str = "radau") -> Problem:
    """A satellite, with a cost on its final attitude (Correa)."""
    problem = _least_effort(horizon, integrator, [550, 50, 550])
    problem.add_least_squares(problem.model.states, 1, _TARGET, stages="terminal")
    return problem


def satellite_rest(horizon: int = 60, integrator: Integrator | str = "radau") -> Problem:
    """The satellite, brought exactly to rest; torques in kN m (Correa)."""
    problem = _least_effort(horizon, integrator, [1000, 1000, 1000])
    fixed = [0, 1, 2, 4, 5, 6]  # the quaternion's length settles its last entry
    problem.add_constraint(
        problem.model.states[fixed], _TARGET[fixed], _TARGET[fixed], stages="terminal"
    )
    return problem


def _least_effort(horizon: int, integrator: Integrator | str, torques: list[float]) -> Problem:
    states, inputs = symbols("e1 e2 e3 e4 w1 w2 w3"), symbols("u1 u2 u3")
    axis, scalar, rates = ca.vertcat(*states[:3]), states[3], ca.vertcat(*states[4:])
    torque = ca.DM(torques) * ca.vertcat(*inputs) - ca.cross(rates, _INERTIAS * rates)
    dynamics = [
        (scalar * rates + ca.cross(axis, rates)) / 2,
        -ca.dot(axis, rates) / 2,
        torque / _INERTIAS,
    ]
    problem = Problem(
        Model(states, inputs, dynamics),
        horizon=horizon,
        step=100 / horizon,
        integrator=integrator,
        initial_state=[0, 0, 0, 1, 0.01, 0.005, 0.001],
    )
    problem.add_least_squares(inputs, problem.step)
    return problem

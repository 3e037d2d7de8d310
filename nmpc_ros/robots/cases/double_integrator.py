"""Correa (2016), section 6.2: a unit mass on a line."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.core.solvers.lqr import add_lqr_cost
from nmpc_ros.robots.cases.loop import Loop


def double_integrator(horizon: int = 20, integrator: Integrator | str = "euler") -> Problem:
    """Bring a mass to rest, with a Riccati terminal weight (Correa)."""
    x, speed, force = variables = symbols("x speed force")
    model = Model([x, speed], force, [speed, force])
    problem = Problem(
        model, horizon=horizon, step=0.05, integrator=integrator, initial_state=[0.6, 0]
    )
    problem.add_least_squares(variables, np.array([1, 0.1, 0.01]) / 2)
    add_lqr_cost(problem)
    problem.add_constraint([x, speed], -1, 1)
    problem.add_constraint(force, -1, 1)
    return problem


def _aim(problem: Problem, time: float) -> None:
    times = time + problem.step * np.arange(problem.horizon + 1)
    positions = np.select([times < 5, times < 10, times < 15], [0, -0.6, 0.8], 0.3)
    problem.least_squares[0].reference[:, 0] = positions[:-1]
    problem.parameters[-1].value[:, 0] = positions


STEPS = Loop(20.0, _aim)

"""Correa (2016), (9.1) to (9.3): the most profit from four reactions in 0.2 units of time."""

from __future__ import annotations

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem


def stirred_tank(horizon: int = 60, integrator: Integrator | str = "radau") -> Problem:
    """A stirred tank reactor with an economic cost and several local optima (Correa)."""
    x1, x2, x3, x4, x5, x6, x7, profit = states = symbols("x1 x2 x3 x4 x5 x6 x7 profit")
    u1, u2, u3, u4 = inputs = symbols("u1 u2 u3 u4")
    flow = u1 + u2 + u4
    r1, r2, r3, r4 = 17.6 * x1 * x2, 73 * x2 * x3, 51.3 * x4 * x5, 23 * x1 * x6 * u3
    sales = flow * (5.8 * x1 + 23 * x4 + 11 * x5 + 28 * x6 + 35 * x7)
    dynamics = [
        u4 - flow * x1 - r1 - r4,
        u1 - flow * x2 - r1 - 2 * r2,
        u2 - flow * x3 - r2,
        -flow * x4 + 2 * r1 - r3,
        -flow * x5 + 3 * r2 - r3,
        -flow * x6 + 2 * r3 - r4,
        -flow * x7 + 2 * r4,
        sales - 3.7 * u1 - 4.1 * u2 - 5 * u3**2 - 5.8 * u4 - 0.09,
    ]
    problem = Problem(
        Model(states, inputs, dynamics),
        horizon=horizon,
        step=0.2 / horizon,
        integrator=integrator,
        initial_state=[0.1883, 0.2507, 0.0467, 0.0899, 0.1804, 0.1394, 0.1046, 0],
    )
    problem.add_cost(-profit, stages="terminal")
    problem.add_constraint(inputs, 0, [20, 6, 4, 20])
    return problem

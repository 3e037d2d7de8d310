"""Small problems that several test files use, and the known optima of the cases."""

import json
from pathlib import Path

import casadi as ca
import numpy as np

from nmpc_ros import Model, Problem, symbols

# From IPOPT at a tolerance of 1e-10.
OPTIMA = json.loads(Path(__file__).with_name("optima.json").read_text())


def unicycle(integrator="rk4", equality=True):
    """Every kind of term at once."""
    x, y, yaw, speed, turn, wind = symbols("x y yaw speed turn wind")
    dynamics = [speed * ca.cos(yaw), speed * ca.sin(yaw) + wind, turn]
    model = Model([x, y, yaw], [speed, turn], dynamics)
    problem = Problem(model, horizon=15, step=0.2, integrator=integrator, input_guess=[0.5, 0])
    problem.add_parameter(wind, np.linspace(0, 0.1, 16))
    problem.add_least_squares([x, y], [1, 2], np.linspace([0, 0], [2.5, 0.4], 16))
    problem.add_least_squares(problem.input_rate, 0.02)
    problem.add_cost(ca.cosh(turn) + 0.1 * speed**2, 0.3)
    problem.add_constraint(model.inputs, [0, -1], [1, 1])
    problem.add_constraint(problem.input_rate[0], -0.6, 0.6)
    problem.add_constraint(speed * turn, upper=0.25)
    problem.add_constraint((x - 1.2) ** 2 + (y + 0.1) ** 2, 0.25, l1=0.5, l2=3)
    problem.add_constraint(y, upper=0.3, l2=2)
    problem.add_constraint(ca.sin(yaw), 0.1, 0.1 if equality else 0.2, stages="terminal")
    problem.add_constraint(x**2 + y**2, upper=5.5, stages="terminal")
    return problem


def integrator_chain(integrator="rk4"):
    x, v, u = symbols("x v u")
    problem = Problem(
        Model([x, v], u, [v, u]), horizon=10, step=0.1, integrator=integrator, input_guess=0.1
    )
    square, linear = problem.add_least_squares([x, v, u]), problem.add_cost(u, 0)
    limits = problem.add_constraint(u, -1, 1), problem.add_constraint(x, stages="terminal")
    return problem, square, linear, *limits

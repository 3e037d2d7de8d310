"""Verheijen et al., section IV-A: move the cart by 3 m with the pendulum upright."""

from __future__ import annotations

import math

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cart_pendulum_model import cart_pendulum_model
from nmpc_ros.robots.cases.loop import Loop

WEIGHTS, TERMINAL_WEIGHTS = (100, 0.1, 500, 0.1), (1000, 10, 500, 10)


def cart_pendulum(horizon: int = 40, integrator: Integrator | str = "implicit_euler") -> Problem:
    """A pendulum on a cart, with a step in the cart's set-point (Verheijen et al.)."""
    model = cart_pendulum_model()
    problem = Problem(model, horizon=horizon, step=0.02, integrator=integrator)
    problem.add_least_squares(model.states, WEIGHTS, [0, 0, 3, 0]).weight[-1] = TERMINAL_WEIGHTS
    problem.add_least_squares(model.inputs, 0.001)
    problem.add_constraint(model.inputs, -500, 500)
    problem.add_constraint(model.states[2], -10, 10)
    return problem


def _aim(problem: Problem, time: float) -> None:
    problem.least_squares[0].reference[:, 2] = 3.0 if time % 10 < 5 else -3.0


SWING_UP = Loop(10.0, _aim, tolerance=3e-3, start=(math.pi, 0, 0, 0))

"""Deng and Ohtsuka (2018), section 5.1: fly from (1, 1, 1) to the origin."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases.loop import Loop
from nmpc_ros.robots.quadrotor_model import GRAVITY, quadrotor_model

STATE_WEIGHTS = np.array([10.0, 1, 2, 1, 10, 1, 1, 1, 1])
HOVER = (GRAVITY, 0, 0, 0)
LOWER, UPPER = (0, -1, -1, -1), (11, 1, 1, 1)


def quadrotor(horizon: int = 24, integrator: Integrator | str = "implicit_euler") -> Problem:
    """A quadrotor's flight to the origin (Deng and Ohtsuka)."""
    model, step = quadrotor_model(), 1 / horizon
    problem = Problem(
        model,
        horizon=horizon,
        step=step,
        integrator=integrator,
        initial_state=[1, 0, 1, 0, 1, 0, 0, 0, 0],
        input_guess=HOVER,
    )
    problem.add_least_squares(model.states, step / 2 * STATE_WEIGHTS, stages=range(1, horizon + 1))
    problem.add_least_squares(model.inputs, step / 2, HOVER)
    problem.add_constraint(model.inputs, LOWER, UPPER)
    return problem


def _aim(problem: Problem, time: float) -> None:
    problem.least_squares[0].reference[:, [0, 2, 4]] = 0.0 if time < 10 else 1.5


FLIGHT = Loop(20.0, _aim, period=0.01, tolerance=5e-3)

"""Correa (2016), equation (10.13): from half a metre aside, follow a point moving at 1 m/s."""

from __future__ import annotations

import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots import summit_model as summit
from nmpc_ros.robots.cases.loop import Loop


def summit_tracking(horizon: int = 20, integrator: Integrator | str = "radau") -> Problem:
    """The SUMMIT car joins a straight reference (Correa)."""
    model = summit.summit_model()
    problem = Problem(
        model,
        horizon=horizon,
        step=0.1,
        integrator=integrator,
        initial_state=[0, 0, 0, 0, -0.5],
        input_guess=[summit.STARTUP_SPEEDS[0], 0],
    )
    position = problem.add_least_squares(model.states[3:], stages=range(1, horizon + 1))
    position.reference[:, 0] = 0.1 * np.arange(1, horizon + 1)
    position.weight[-1] = 2.0
    problem.add_least_squares(model.inputs, 0.1)

    inputs = problem.add_constraint(
        model.inputs,
        [summit.MIN_SPEED, -summit.MAX_STEERING],
        [summit.MAX_SPEED, summit.MAX_STEERING],
    )
    inputs.upper[:2, 0] = summit.STARTUP_SPEEDS[:horizon]
    limits = np.array([summit.MAX_SLIP, summit.MAX_YAW_RATE])
    problem.add_constraint(model.states[[0, 2]], -limits, limits)
    return problem


def _aim(problem: Problem, time: float) -> None:
    """A step at 4 m and a ramp from 8 m."""
    x = time + problem.step * np.arange(1, problem.horizon + 1)
    y = np.interp(x, [4, 4, 8, 12], [0, 0.5, 0.5, 2])
    problem.least_squares[0].reference = np.column_stack([x, y])
    startup = [*summit.STARTUP_SPEEDS[round(time / problem.step) :], *[summit.MAX_SPEED] * 2]
    problem.constraints[0].upper[:2, 0] = startup[: min(2, problem.horizon)]


STEP_AND_RAMP = Loop(15.0, _aim, tolerance=1e-3, damping=5.0)

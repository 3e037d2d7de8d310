"""Formulations that several of the public problems share."""

from __future__ import annotations

import math

import casadi as ca
from numpy.typing import ArrayLike

from nmpc_ros import Model, Problem
from nmpc_ros.core.ocp.model import Expression


def with_free_time(
    model: Model,
    *,
    horizon: int,
    initial_state: ArrayLike,
    input_guess: list[float],
    duration_guess: float,
    duration_limits: tuple[float, float] = (0.0, math.inf),
) -> tuple[Problem, ca.SX]:
    """The problem on a clock from 0 to 1, and its duration: a last input that is held constant."""
    duration = ca.SX.sym("duration")
    problem = Problem(
        Model(model.states, [model.inputs, duration], duration * model.dynamics),
        horizon=horizon,
        step=1 / horizon,
        initial_state=initial_state,
        input_guess=[*input_guess, duration_guess],
    )
    problem.add_constraint(problem.input_rate[-1], 0, 0, stages=range(1, horizon))
    problem.add_constraint(duration, *duration_limits, stages=range(1))
    return problem, duration


def add_duration_cost(problem: Problem, duration: ca.SX, weight: float = 1.0) -> None:
    problem.add_cost(duration, weight, stages=range(1))


def add_move_cost(problem: Problem, weight: ArrayLike) -> None:
    """Σ weight (uₖ − uₖ₋₁)²."""
    problem.add_least_squares(problem.input_rate * problem.step, weight)


def require_at_end(problem: Problem, expression: Expression, value: ArrayLike) -> None:
    problem.add_constraint(expression, value, value, stages="terminal")

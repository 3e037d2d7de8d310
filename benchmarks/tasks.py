"""The closed loops that are timed. acados's Python imports this too, so it needs no numba."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots import summit_model
from nmpc_ros.robots.cases.cart_pendulum import cart_pendulum
from nmpc_ros.robots.cases.chain import CALM, chain
from nmpc_ros.robots.cases.loop import Loop
from nmpc_ros.robots.cases.quadrotor import FLIGHT, quadrotor


@dataclass(frozen=True)
class Task:
    problem: Problem
    period: float  # of the control cycle; the plan is shifted when this is the problem's step
    cycles: int
    aim: Callable[[float], None]  # sets the references for a time
    damping: float = 0.0
    plant: Model | None = None  # where it is not the problem's model

    @property
    def shifts(self) -> bool:
        return self.period == self.problem.step


def quadrotor_flight(horizon: int) -> Task:
    return from_case(quadrotor(horizon, "rk4"), FLIGHT)


def shipped_quadrotor() -> Task:
    """The problem of the scenario quadrotor_tracking, less its empty obstacle slots."""
    problem = quadrotor(24, "rk4")
    problem.add_constraint(problem.model.states[6:8], -0.7, 0.7, l1=20.0, l2=100.0)
    return from_case(problem, FLIGHT)


def from_case(problem: Problem, loop: Loop) -> Task:
    period, aim = loop.period or problem.step, loop.aim or (lambda problem, time: None)
    return Task(
        problem,
        period,
        round(loop.duration / period),
        partial(aim, problem),
        plant=loop.plant() if loop.plant else None,
    )


def summit_swerve() -> Task:
    """The obstacle is a little to the right of the line, so the side to pass on is clear."""
    model = summit_model.summit_model()
    problem = Problem(model, horizon=32, step=0.1, integrator="radau", input_guess=[0.4, 0])
    x, y = position = model.states[3], model.states[4]
    track = problem.add_least_squares(position, [0.1, 0.5], stages=range(1, 33))
    problem.add_least_squares(model.inputs, [0.3, 10], [1.5, 0])
    problem.add_constraint(model.inputs, [0.1, -0.15], [1.5, 0.15])
    problem.add_constraint(model.states[[0, 2]], [-0.3, -0.8], [0.3, 0.8])
    problem.add_constraint(ca.sqrt((x - 6) ** 2 + ((y + 0.3) / 0.6) ** 2), 1, l1=20, l2=20)

    def aim(time: float) -> None:
        track.reference[:, 0] = 1.5 * (time + 0.1 * np.arange(1, 33))

    return Task(problem, 0.1, 100, aim, damping=2.0)


def pendulum_steps() -> Task:
    """Upright, with steps of 0.5 m: a larger one makes the two closed loops diverge by chance."""
    problem = cart_pendulum(integrator="rk4")

    def aim(time: float) -> None:
        problem.least_squares[0].reference[:, 2] = 0.5 if time % 4 < 2 else 0.0

    return Task(problem, problem.step, 400, aim)


def ship_docking() -> Task:
    """A surface vessel with three thrusts. No kernel was tuned on this model."""
    _, _, yaw, surge, sway, turn = states = symbols("x y yaw surge sway turn")
    ahead, aside, torque = inputs = symbols("ahead aside torque")
    speed = ca.sqrt(surge**2 + sway**2 + 1e-2)
    dynamics = [
        surge * ca.cos(yaw) - sway * ca.sin(yaw),
        surge * ca.sin(yaw) + sway * ca.cos(yaw),
        turn,
        (ahead + 34 * sway * turn - (0.7 + 1.5 * speed) * surge) / 26,
        (aside - 26 * surge * turn - (0.9 + 36 * speed) * sway) / 34,
        (torque - 8 * surge * sway - 1.9 * turn - 0.8 * turn**3) / 2.8,
    ]
    problem = Problem(Model(states, inputs, dynamics), horizon=50, step=0.2)
    berth = problem.add_least_squares(states, [2, 2, 4, 1, 1, 1], stages=range(1, 51))
    problem.add_least_squares(inputs, 0.05)
    problem.add_constraint(inputs, [-2, -2, -1.5], [4, 2, 1.5])

    def aim(time: float) -> None:
        berth.reference[:, [0, 1, 2]] = (3, 1, 0.5) if time < 30 else (4, 3, 1.5)

    return Task(problem, 0.2, 300, aim)


SHIPPED = "shipped quadrotor"
TASKS: dict[str, Callable[[], Task]] = {
    "quadrotor N 24": partial(quadrotor_flight, 24),
    "quadrotor N 96": partial(quadrotor_flight, 96),
    SHIPPED: shipped_quadrotor,
    "pendulum": pendulum_steps,
    "SUMMIT": summit_swerve,
    "chain, 33 states": lambda: from_case(chain(masses=6), CALM),
    "ship": ship_docking,
}

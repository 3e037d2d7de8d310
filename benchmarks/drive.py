"""One closed loop of a task, the same for us and for a peer."""

from __future__ import annotations

import math
import time
from typing import NamedTuple, Protocol

import casadi as ca
import numpy as np

from benchmarks.tasks import Task
from nmpc_ros.core.arrays import Array

_PLANT_STEP = 1e-3  # s
_PACED_SECONDS = 3.0


class Stepped(Protocol):
    def restart(self) -> None: ...

    def step(self, state: Array, shift: bool) -> tuple[Array, float, float]:
        """The input, NaN on failure, and the seconds of preparation and of feedback."""


class Lap(NamedTuple):
    preparation_us: list[float]
    feedback_us: list[float]
    cost: float  # of the states and inputs that really occurred

    @property
    def steps_us(self) -> Array:
        result: Array = np.add(self.preparation_us, self.feedback_us)
        return result


def drive(task: Task, controller: Stepped, *, paced: bool = False) -> Lap:
    """`paced` sleeps between cycles as a robot does, for the first few seconds of the task."""
    problem = task.problem
    plant, terms = _plant(task), _terms(task)
    state, cost, rows = problem.initial_state, 0.0, []
    task.aim(0.0)
    controller.restart()
    for cycle in range(math.ceil(_PACED_SECONDS / task.period) if paced else task.cycles):
        task.aim(cycle * task.period)
        if paced:
            time.sleep(task.period)
        command, *seconds = controller.step(state, task.shifts and cycle > 0)
        rows.append(seconds)
        if not np.isfinite(command).all():
            cost = math.inf
            break
        state = plant(state, command).full().ravel()
        cost += _stage_cost(task, [value.full().ravel() for value in terms(state, command)])
    preparation, feedback = (1e6 * np.array(rows)).T.tolist()
    return Lap(preparation, feedback, cost)


def _plant(task: Task) -> ca.Function:
    """RK4 in steps far finer than the controller's."""
    model = task.plant or task.problem.model
    f = ca.Function("f", [model.states, model.inputs], [model.dynamics])
    count = math.ceil(task.period / _PLANT_STEP)
    x, u, h = (
        ca.MX.sym("x", model.states.numel()),
        ca.MX.sym("u", f.numel_in(1)),
        task.period / count,
    )
    end = x
    for _ in range(count):
        k1 = f(end, u)
        k2 = f(end + h / 2 * k1, u)
        k3 = f(end + h / 2 * k2, u)
        end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + f(end + h * k3, u))
    return ca.Function("plant", [x, u], [end])


def _terms(task: Task) -> ca.Function:
    problem = task.problem
    squares = [term for term in problem.least_squares if 1 in term.stages]
    expressions = [term.expression for term in (*squares, *problem.constraints)]
    return ca.Function("terms", [problem.model.states, problem.model.inputs], expressions)


def _stage_cost(task: Task, values: list[Array]) -> float:
    """With the numbers of stage 1, which is where the plant now stands."""
    squares, total = [term for term in task.problem.least_squares if 1 in term.stages], 0.0
    for square, value in zip(squares, values, strict=False):
        total += square.storage["weight"][1] @ (value - square.storage["reference"][1]) ** 2
    for constraint, value in zip(task.problem.constraints, values[len(squares) :], strict=True):
        lower, upper, l1, l2 = (constraint.storage[n][1] for n in ("lower", "upper", "l1", "l2"))
        excess = np.abs(value - np.clip(value, lower, upper))
        total += excess @ (np.where(np.isfinite(l1), l1, 0) + l2 * excess)
    return float(total)

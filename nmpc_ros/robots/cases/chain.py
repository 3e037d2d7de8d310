"""Hespanhol and Quirynen (2018), section V-A: calm a chain of masses by moving its free end."""

from __future__ import annotations

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.errors import InputError
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases.loop import Loop

_MASS, _STIFFNESS, _REST_LENGTH, _GRAVITY = 0.033, 1.0, 0.033, 9.81
_STEP, _WALL = 0.2, -0.05
_RK4 = Integrator("rk4", substeps=10)


def chain(horizon: int = 40, integrator: Integrator | str = _RK4, masses: int = 4) -> Problem:
    """A chain of masses on springs beside a wall (Hespanhol and Quirynen).

    The last of the `masses` is the end that the input moves, so there are 6 masses - 3 states.
    """
    if masses not in range(2, 9):
        raise InputError(f"masses must be a whole number from 2 to 8, not {masses!r}")
    model = _model(masses)
    rest, start = _rest_and_start(model, masses)
    problem = Problem(
        model, horizon=horizon, step=_STEP, integrator=integrator, initial_state=start
    )
    weights = np.repeat([0.1, 2.5, 0.25], [3 * masses - 3, 3, 3 * masses - 3])
    problem.add_least_squares(model.states, weights, rest)
    problem.add_least_squares(model.inputs, 0.01)
    problem.add_constraint(model.inputs, -1, 1)
    problem.add_constraint(model.states[1 : 3 * masses : 3], _WALL, l1=10, l2=100)
    return problem


def _model(masses: int) -> Model:
    def vectors(prefix: str, count: int) -> list[ca.SX]:
        names = (" ".join(f"{prefix}{axis}{i + 1}" for axis in "xyz") for i in range(count))
        return [ca.vertcat(*symbols(words)) for words in names]

    positions, velocities = vectors("", masses), vectors("v", masses - 1)
    inputs = ca.vertcat(*symbols("end_vx end_vy end_vz"))
    links = [end - start for start, end in zip([0, *positions], positions, strict=False)]
    pulls = [_STIFFNESS / _MASS * (1 - _REST_LENGTH / ca.norm_2(link)) * link for link in links]
    accelerations = [pulls[i + 1] - pulls[i] - ca.DM([0, 0, _GRAVITY]) for i in range(masses - 1)]
    return Model(positions + velocities, inputs, [*velocities, inputs, *accelerations])


def _rest_and_start(model: Model, masses: int) -> tuple[Array, Array]:
    """The start is where five steps of the input (-1, 1, 1) take the chain from rest."""
    from scipy.integrate import odeint
    from scipy.optimize import fsolve

    f = ca.Function("f", [model.states, model.inputs], [model.dynamics])
    rest, free = np.zeros(6 * masses - 3), 3 * masses - 3
    rest[: 3 * masses : 3] = (6 * _REST_LENGTH + 1 / masses) * np.arange(1, masses + 1)

    def accelerations(positions: Array) -> Array:
        result: Array = f(np.concatenate([positions, rest[free:]]), 0).full().ravel()[-free:]
        return result

    rest[:free] = fsolve(accelerations, rest[:free], xtol=1e-10)
    shaken = odeint(
        lambda x, _: f(x, [-1, 1, 1]).full().ravel(), rest, [0, 5 * _STEP], rtol=1e-10, atol=1e-12
    )
    return rest, shaken[-1]


CALM = Loop(10.0)

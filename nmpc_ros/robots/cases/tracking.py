"""Correa (2016), section 6.3: two cars, each linearised along a reference that it can drive."""

from __future__ import annotations

import math
from functools import cache

import casadi as ca
import numpy as np

from nmpc_ros.core.arrays import Array
from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases.loop import Loop

_STEP = 0.01


def _car() -> Model:
    _, _, yaw = states = symbols("x y yaw")
    speed, yaw_rate = inputs = symbols("speed yaw_rate")
    return Model(states, inputs, [speed * ca.cos(yaw), speed * ca.sin(yaw), yaw_rate])


def _single_track() -> Model:
    mass, inertia, to_front, to_rear = 1723, 4175, 1.232, 1.468
    slip, yaw, yaw_rate, _, _ = states = symbols("slip yaw yaw_rate x y")
    speed, steering = inputs = symbols("speed steering")
    front = 2 * 66900 * (steering - slip - to_front * yaw_rate / speed)
    rear = 2 * 62700 * (to_rear * yaw_rate / speed - slip)
    dynamics = [
        (front + rear) / (mass * speed) - yaw_rate,
        yaw_rate,
        (to_front * front - to_rear * rear) / inertia,
        speed * (ca.cos(yaw) - ca.tan(slip) * ca.sin(yaw)),
        speed * (ca.sin(yaw) + ca.tan(slip) * ca.cos(yaw)),
    ]
    return Model(states, inputs, dynamics)


@cache
def _reference(is_car: bool, seconds: int) -> Array:
    """States and inputs: a slalom for the car, and left and right turns for the single track."""
    model, times = _car() if is_car else _single_track(), _STEP * np.arange(round(seconds / _STEP))
    turning = np.sin(2 * math.pi * times / 8)
    inputs = (
        [0.8 + 0 * times, 0.6 * turning] if is_car else [3 + 0 * times, 0.2 * np.round(turning)]
    )
    euler = ca.Function(
        "euler", [model.states, model.inputs], [model.states + _STEP * model.dynamics]
    )
    states = euler.mapaccum(len(times))(0, np.array(inputs)).full()
    return np.vstack([np.pad(states[:, :-1], ((0, 0), (1, 0))), inputs]).T


def _aim(problem: Problem, time: float) -> None:
    first, nx = round(time / _STEP), problem.model.states.numel()
    last = first + problem.horizon + 1
    rows = _reference(nx == 3, 20 * math.ceil(last * _STEP / 20))[first:last]
    problem.parameters[0].value = rows
    problem.least_squares[0].reference, problem.least_squares[1].reference = (
        rows[:, :nx],
        rows[:-1, nx:],
    )


def _follow(
    model: Model, horizon: int, integrator: Integrator | str, weights: list[float]
) -> Problem:
    nx = model.states.numel()
    point = ca.SX.sym("reference", nx + 2)
    linear = model.linearized(point[:nx], point[nx:])
    problem = Problem(linear, horizon=horizon, step=_STEP, integrator=integrator)
    problem.add_parameter(point, 0)
    problem.add_least_squares(model.states, np.divide(weights, 2))
    problem.add_least_squares(model.inputs, 0.01 / 2)
    _aim(problem, 0.0)
    return problem


def car_tracking(horizon: int = 20, integrator: Integrator | str = "euler") -> Problem:
    """A kinematic car, linearised along its reference (Correa)."""
    problem = _follow(_car(), horizon, integrator, [1, 1, 0.01])
    problem.initial_state[:2] = -0.1, -0.2
    problem.add_constraint(problem.model.states[2], -math.pi, math.pi)
    problem.add_constraint(problem.model.inputs, [-1, -0.8], [1, 0.8])
    return problem


def single_track(horizon: int = 20, integrator: Integrator | str = "euler") -> Problem:
    """A car with tyre slip, linearised along its reference (Correa)."""
    problem = _follow(_single_track(), horizon, integrator, [0.1, 0.1, 0.01, 1, 1])
    problem.initial_state[3:] = -0.1
    problem.add_constraint(problem.model.states[:2], [-0.3, -math.pi], [0.3, math.pi])
    problem.add_constraint(problem.model.inputs, [-3.2, -0.3], [3.2, 0.3])
    return problem


SLALOM = Loop(12.0, _aim, plant=_car)
TURNS = Loop(10.0, _aim, plant=_single_track)

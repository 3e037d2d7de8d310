"""Hespanhol and Quirynen (2018), section V-B: two double lane changes on snow.

The paper gives no numbers. The car and tyres are those attributed to Berntorp et al. (2014); speed,
manoeuvre, weights and limits are ours. The wheels make the model stiff.
"""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from nmpc_ros.core.ocp.integrator import Integrator
from nmpc_ros.core.ocp.model import Model, symbols
from nmpc_ros.core.ocp.problem import Problem
from nmpc_ros.robots.cases.loop import Loop

_MASS, _INERTIA, _TO_FRONT, _TO_REAR, _GRAVITY = 2100, 3900, 1.3, 1.5, 9.81
_WHEEL_RADIUS, _WHEEL_INERTIA = 0.3, 4.0
# Pacejka's μ, B, C and E, along the wheel and across it.
_FRONT = (0.407, 10.2, 1.96, 0.651), (0.383, 19.1, 0.55, -2.10)
_REAR = (0.409, 9.71, 1.96, 0.624), (0.394, 20.0, 0.55, -1.93)
_SPEED, _LANE, _CHANGE = 10.0, 3.5, 35.0  # m/s; m; m of road for one change of lane
_GAUSS = Integrator("gauss", points=4)


def snow_lane_change(horizon: int = 20, integrator: Integrator | str = _GAUSS) -> Problem:
    """A car with Pacejka tyres and wheel speeds changes lanes on snow (Hespanhol and Quirynen)."""
    model, wheel = _model(), _SPEED / _WHEEL_RADIUS
    start = [0, 0, 0, _SPEED, 0, 0, wheel, wheel]
    problem = Problem(model, horizon=horizon, step=0.1, integrator=integrator, initial_state=start)
    problem.add_least_squares(model.states[1:6], [1, 10, 1, 0.1, 1])
    problem.add_least_squares(model.inputs, [10, 2, 2])
    problem.add_constraint(model.inputs, [-0.3, -1, -1], [0.3, 1, 1])
    _aim(problem, 0.0)
    return problem


def _tyre(
    load: float, curves: tuple[tuple[float, ...], ...], along: ca.SX, across: ca.SX, wheel: ca.SX
) -> ca.SX:
    """The forces along and across a wheel that moves so; they share the grip as an ellipse."""
    slips = (_WHEEL_RADIUS * wheel - along) / along, -ca.atan(across / along)
    shares = [
        ca.sin(C * ca.atan(B * (1 - E) * slip + E * ca.atan(B * slip)))
        for slip, (_, B, C, E) in zip(slips, curves, strict=True)
    ]
    left = ca.sqrt(1 - 0.99 * shares[0] ** 2)
    return load * ca.vertcat(curves[0][0] * shares[0], curves[1][0] * shares[1] * left)


def _model() -> Model:
    states = symbols("x y yaw vx vy yaw_rate front_wheel rear_wheel")
    steering, front_torque, rear_torque = inputs = symbols("steering front_torque rear_torque")
    _, _, yaw, vx, vy, yaw_rate, front_wheel, rear_wheel = states
    load, sin, cos = _MASS * _GRAVITY / (_TO_FRONT + _TO_REAR), ca.sin(steering), ca.cos(steering)
    sway = vy + _TO_FRONT * yaw_rate
    front = _tyre(
        load * _TO_REAR, _FRONT, vx * cos + sway * sin, sway * cos - vx * sin, front_wheel
    )
    rear = _tyre(load * _TO_FRONT, _REAR, vx, vy - _TO_REAR * yaw_rate, rear_wheel)
    sideways = front[0] * sin + front[1] * cos
    dynamics = [
        vx * ca.cos(yaw) - vy * ca.sin(yaw),
        vx * ca.sin(yaw) + vy * ca.cos(yaw),
        yaw_rate,
        (front[0] * cos - front[1] * sin + rear[0]) / _MASS + vy * yaw_rate,
        (sideways + rear[1]) / _MASS - vx * yaw_rate,
        (_TO_FRONT * sideways - _TO_REAR * rear[1]) / _INERTIA,
        (1000 * front_torque - _WHEEL_RADIUS * front[0]) / _WHEEL_INERTIA,  # torques in kN m
        (1000 * rear_torque - _WHEEL_RADIUS * rear[0]) / _WHEEL_INERTIA,
    ]
    return Model(states, inputs, dynamics)


def _aim(problem: Problem, time: float) -> None:
    """Out and back twice, with 15 m of straight road before each change."""
    road = _SPEED * (time + problem.step * np.arange(problem.horizon + 1))
    changes = np.clip((road[:, None] - 5 - (_CHANGE + 15) * np.arange(4)) / _CHANGE, 0, 1)
    signs = _LANE / 2 * np.array([1, -1, 1, -1])
    y = (1 - np.cos(math.pi * changes)) @ signs
    yaw = np.arctan(math.pi / _CHANGE * np.sin(math.pi * changes) @ signs)
    problem.least_squares[0].reference[:, :3] = np.column_stack([y, yaw, _SPEED + 0 * y])


LANE_CHANGES = Loop(22.0, _aim)

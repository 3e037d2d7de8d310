"""The pendulum on a cart of Verheijen et al., equation (14). The angle is zero when upright."""

from __future__ import annotations

import casadi as ca

from nmpc_ros.core.ocp.model import Model, symbols

CART_MASS, BOB_MASS, LENGTH, GRAVITY = 2.4, 0.23, 0.36, 9.81


def cart_pendulum_model() -> Model:
    angle, rate, _, speed = states = symbols("angle angle_rate x speed")
    (force,) = inputs = symbols("force")
    sin, cos, mass = ca.sin(angle), ca.cos(angle), CART_MASS + BOB_MASS
    push = force + BOB_MASS * LENGTH * sin * rate**2
    inertia = mass - BOB_MASS * cos**2
    turning = (mass * GRAVITY * sin - push * cos) / (LENGTH * inertia)
    return Model(
        states, inputs, [rate, turning, speed, (push - BOB_MASS * GRAVITY * cos * sin) / inertia]
    )

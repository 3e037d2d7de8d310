"""The SUMMIT car, which steers both axles: Correa (2016), equations (10.5) to (10.12)."""

from __future__ import annotations

import casadi as ca

from nmpc_ros.core.ocp.model import Model, symbols

MASS = 14.695  # kg
INERTIA = 0.5024  # kg m²
TO_FRONT, TO_REAR = 0.1924, 0.1776  # m, from the centre of mass to each axle
WHEELBASE = TO_FRONT + TO_REAR
STIFFNESS = 384.0  # N/rad, when not steering
STIFFNESS_FALLOFF = 0.00805  # rad²

MAX_SLIP, MAX_YAW_RATE, MAX_STEERING = 0.3, 0.8, 0.15
MIN_SPEED, MAX_SPEED = 0.1, 1.5
STARTUP_SPEEDS = (0.4, 0.8)  # the most for the first two steps from rest

_CREEP = 0.02  # m/s


def summit_model() -> Model:
    slip, yaw, yaw_rate, _, _ = states = symbols("slip yaw yaw_rate x y")
    speed, steering = inputs = symbols("speed steering")
    # The thesis divides by the speed. Below a creep this form lets slip and yaw rate die away
    # instead, so that the estimator can use the model at rest.
    rolling = ca.fmax(speed, _CREEP)
    grip = STIFFNESS * ca.exp(-(steering**2) / STIFFNESS_FALLOFF) * ca.cos(steering)
    side_force = grip * (-2 * slip + yaw_rate / rolling * (TO_REAR - TO_FRONT))
    turn = steering * WHEELBASE * speed - yaw_rate * (TO_REAR**2 + TO_FRONT**2)
    moment = grip * (turn / rolling + slip * (TO_REAR - TO_FRONT))
    dynamics = [
        side_force / (MASS * rolling * ca.cos(slip)) - yaw_rate,
        yaw_rate,
        moment / INERTIA,
        speed * ca.cos(slip + yaw),
        speed * ca.sin(slip + yaw),
    ]
    return Model(states, inputs, dynamics)

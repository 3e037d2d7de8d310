"""The quadrotor of Deng and Ohtsuka (2018), section 5.1: thrust per mass and three rates."""

from __future__ import annotations

from casadi import cos, sin

from nmpc_ros.core.ocp.model import Model, symbols

GRAVITY = 9.81


def quadrotor_model() -> Model:
    states = symbols("x vx y vy z vz roll pitch yaw")
    thrust, rate_x, rate_y, rate_z = inputs = symbols("thrust rate_x rate_y rate_z")
    _, vx, _, vy, _, vz, roll, pitch, yaw = states
    roll_rate = (rate_x * cos(roll) + rate_y * sin(roll)) / cos(pitch)
    dynamics = [
        vx,
        thrust * (cos(roll) * sin(pitch) * cos(yaw) + sin(roll) * sin(yaw)),
        vy,
        thrust * (cos(roll) * sin(pitch) * sin(yaw) - sin(roll) * cos(yaw)),
        vz,
        thrust * cos(roll) * cos(pitch) - GRAVITY,
        roll_rate,
        -rate_x * sin(roll) + rate_y * cos(roll),
        roll_rate * sin(pitch) + rate_z,
    ]
    return Model(states, inputs, dynamics)

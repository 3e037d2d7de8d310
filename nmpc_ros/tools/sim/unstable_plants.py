"""The simulated quadrotor and pendulum, each derived afresh and integrated by LSODA."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.integrate import odeint

from nmpc_ros.core.arrays import Array
from nmpc_ros.robots.odometry import Odometry, wrapped

_GRAVITY = 9.81


class QuadrotorPlant:
    """Deng and Ohtsuka (2018), 5.1. The thrust is for the nominal mass."""

    def __init__(self, start: Odometry, mass_factor: float) -> None:
        self._state = np.array([start.x, start.y, start.z, 0, 0, 0, 0, 0, start.yaw])
        self._mass_factor, self._rates = mass_factor, [0.0] * 3

    def advance(self, command: Sequence[float], duration: float) -> None:
        thrust, *self._rates = command
        lift = (max(thrust, 0.0) / self._mass_factor,)
        self._state = odeint(self._slope, self._state, [0, duration], lift, rtol=1e-8, atol=1e-9)[
            -1
        ]

    def odometry(self, stamp: float) -> Odometry:
        x, y, z, *_, roll, pitch, yaw = self._state.tolist()
        at = Odometry(stamp, x, y, wrapped(yaw), z=z, roll=roll, pitch=pitch)
        forward, sideways, upwards = (self._state[3:6] @ at.axes).tolist()
        rates = dict(zip(("roll_rate", "pitch_rate", "yaw_rate"), self._rates, strict=True))
        return at._replace(forward=forward, sideways=sideways, upwards=upwards, **rates)

    def _slope(self, state: Array, _: float, lift: float) -> list[float]:
        *_, vx, vy, vz, gamma, beta, alpha = state.tolist()
        (wx, wy, wz), up = self._rates, Odometry(0, 0, 0, alpha, roll=gamma, pitch=beta).axes
        about = wx * math.cos(gamma) + wy * math.sin(gamma)
        return [
            *(vx, vy, vz, lift * up[0][2], lift * up[1][2], lift * up[2][2] - _GRAVITY),
            about / math.cos(beta),
            wy * math.cos(gamma) - wx * math.sin(gamma),
            about * math.tan(beta) + wz,
        ]


class PendulumPlant:
    """Lagrange's equations for the cart and the bob, solved for their two accelerations."""

    _CART, _BOB, _LENGTH = 2.4, 0.23, 0.36

    def __init__(self, start: Odometry, mass_factor: float) -> None:
        self._state, self._mass_factor = np.array([start.x, start.pitch, 0.0, 0.0]), mass_factor

    def advance(self, command: Sequence[float], duration: float) -> None:
        force = (command[0] / self._mass_factor,)
        self._state = odeint(self._slope, self._state, [0, duration], force, rtol=1e-9, atol=1e-9)[
            -1
        ]

    def odometry(self, stamp: float) -> Odometry:
        x, angle, speed, rate = self._state.tolist()
        return Odometry(stamp, x, 0.0, 0.0, speed, pitch=angle, pitch_rate=rate)

    def _slope(self, state: Array, _: float, force: float) -> list[float]:
        (_, angle, speed, rate), arm = state.tolist(), self._BOB * self._LENGTH
        mass, coupling, inertia = self._CART + self._BOB, arm * math.cos(angle), arm * self._LENGTH
        push, torque = force + arm * rate**2 * math.sin(angle), arm * _GRAVITY * math.sin(angle)
        determinant = mass * inertia - coupling**2
        return [
            speed,
            rate,
            (inertia * push - coupling * torque) / determinant,
            (mass * torque - coupling * push) / determinant,
        ]
